"""Text files as people and spreadsheets save them: any usual encoding and separator, a title above the header."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator

from shimura.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = ",;\t|"
_MOST_ROWS_ABOVE_HEADER = 100
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# Not #N/A, #REF! or #NAME?, which a spreadsheet writes where a formula failed.
_COMMENT = re.compile(r"#(?!(?:N/?[AVD]|[A-Z\xc0-\xde/0]+[!?])$)")

Rows = Iterator[tuple[int, list[str]]]


def decode(data: bytes, name: str) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{name} is a workbook or an archive: save the sheet as CSV")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} begins as {encoding}, but byte {error.start} is not: save it as UTF-8") from None
        # A value is ASCII but for dashes, spaces and superscripts, which Windows's code pages put in the same places.
        # Any other letter is refused where it stands, so a wrong guess cannot change a value.
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file: it holds a zero byte")
    return _FENCE.sub("", re.sub(r"\r*\n|\r", "\n", text).replace("\xa0", " ")), guessed


def read_table(text: str, name: str, is_header: Callable[[list[str]], bool]) -> tuple[int, list[str], Rows] | None:
    """The header's row number and cells, and the rows below it. None if no row is a header."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_MOST_ROWS_ABOVE_HEADER], 1):
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
            try:
                header = [
                    cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                ]
            except csv.Error:
                continue
            if is_header(header):
                # With one column there is no separator, and a comma belongs to its value.
                used = separator if len(header) > 1 else "\t"
                return number, header, _rows("\n".join(lines[number:]), name, used, number)
    return None


def _rows(text: str, name: str, separator: str, above: int) -> Rows:
    lines = list(io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number, start = above + 1, 0
    try:
        for row in reader:
            if reader.line_num > start + 1:
                # A quotation mark that is left open in a note would swallow the rows below it without a word.
                list(
                    csv.reader(lines[start : reader.line_num], delimiter=separator, skipinitialspace=True, strict=True)
                )
            start = reader.line_num
            cells = [cell.strip() for cell in row]
            if any(cells) and not _COMMENT.match(cells[0]):
                yield number, cells
            number += 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}; is a quotation mark left open?") from None
