"""The order in which long rows fill the pages of an SQLite file best.

SQLite appends rows to its last page, and begins another when one does not fit. Rows of some kilobytes, in the order in
which they are made, leave a seventh of the file empty. No reader depends on their order.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from shimura.models.sqlite_file import PAGE_BYTES

Row = TypeVar("Row", bound=Mapping[str, Any])

_NEIGHBOURS = 128
"""Only so many consecutive rows change places, so that those of one space stay close together."""


def in_page_order(rows: Sequence[Row], overhead: int) -> list[Row]:
    """The rows, grouped into full pages by first fit, longest first. Each has `overhead` bytes beside its blobs."""
    ordered: list[Row] = []
    for first in range(0, len(rows), _NEIGHBOURS):
        sized = [(_bytes_on_page(row, overhead), row) for row in rows[first : first + _NEIGHBOURS]]
        rooms, pages = list[int](), list[list[Row]]()
        for size, row in sorted(sized, key=lambda pair: -pair[0]):
            page = next((i for i, room in enumerate(rooms) if size <= room), len(pages))
            if page == len(pages):
                rooms.append(PAGE_BYTES - 8)
                pages.append([])
            rooms[page] -= size
            pages[page].append(row)
        ordered += [row for page in pages for row in page]
    return ordered


def _bytes_on_page(row: Mapping[str, Any], overhead: int) -> int:
    """What a row keeps on its own page, by section 1.6 of SQLite's file format. The rest fills overflow pages."""
    size = overhead + sum(len(value) for value in row.values() if isinstance(value, bytes))
    most, least = PAGE_BYTES - 35, (PAGE_BYTES - 12) * 32 // 255 - 23
    if size <= most:
        return size
    kept = least + (size - least) % (PAGE_BYTES - 4)
    return kept if kept <= most else least
