"""The order of long rows in an SQLite file."""

import contextlib
import random
import sqlite3

from shimura.models.paging import in_page_order
from shimura.models.sqlite_file import PAGE_BYTES


def pages(rows):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        connection.execute("CREATE TABLE pieces (data BLOB)")
        connection.executemany("INSERT INTO pieces VALUES (:data)", rows)
        return connection.execute("PRAGMA page_count").fetchone()[0]


def test_the_same_rows_take_fewer_pages():
    rng = random.Random(1)
    rows = [{"number": n, "data": bytes(int(rng.expovariate(1 / 7000)))} for n in range(1000)]
    ordered = in_page_order(rows, overhead=12)
    assert sorted(ordered, key=lambda row: row["number"]) == rows
    full = sum(len(row["data"]) for row in rows) / PAGE_BYTES
    assert pages(ordered) < 1.04 * full < 1.15 * full < pages(rows)
