"""Time queries and pages over HTTP on PostgreSQL, and watch the memory of an export. The rows are synthetic.

    python benchmarks/queries.py [--forms 400000] [--repeats 40] [--db URL] [--only times|memory]

Without --db it starts a PostgreSQL of its own. A database that is given is filled if it is empty, and then kept.
The exit status is 1 if an indexed query or a page misses its target, or if an export's memory grows with its size.
"""

import argparse
import contextlib
import math
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import psutil
from sqlalchemy import func, select
from synthetic import fill

from shimura.models.store import Store
from shimura.models.tables import newforms

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from servers import Postgres

TARGET_MS = 100
SHIMURA = [sys.executable, "-m", "shimura"]

INDEXED = [
    "",
    "field={field}",
    "field={field}&level_norm=1..100&dimension=1",
    "field={field}&level={level}",
    "label={label}",
    "degree=3&discriminant=1..1000",
    "level_norm={norm}",
    "level_norm=100..500&sort=-level_norm",
    "weight=2&dimension=2..4",
    "dimension=1&sort=discriminant",
    "sort=-dimension",
    "root_number=-1&dimension=1",
    "cm=true",
    "base_change=true&cm=false",
    "field={field}&level_primes=7",
    "field={field}&signs=--",
    "hecke_field=x^2-5",
    "field={field}&dimension=1..20&eigenvalues={prime}=-2",  # a larger synthetic orbit has no eigenvalues
]
PAGES = [
    "/",
    "/campaigns/1",
    "/fields",
    "/fields/{field}",
    "/spaces/{space}",
    "/newforms",
    "/newforms?field={field}&dimension=1",
    "/newforms/{label}",
    "/api/newforms/{label}",
    "/metrics",
]
SCANS = [
    "offset=200000",
    "level_primes=7",
    "coprime_to=2,3",
    "field={field}&dimension=1..20&eigenvalues={prime}=1&modulo=7",
]


def samples(store: Store, client: httpx.Client, repeats: int) -> list[dict[str, object]]:
    """Values for the addresses, spread over the table so that no one answer is cached."""
    with store.read() as connection:
        last = connection.execute(select(func.max(newforms.c.space_id))).scalar_one()
        first_from = select(newforms.c.label).order_by(newforms.c.space_id, newforms.c.number.desc()).limit(1)
        starts = (last * (2 * i + 1) // (2 * repeats) for i in range(repeats))
        labels = [connection.scalar(first_from.where(newforms.c.space_id >= start)) for start in starts]
    forms = [client.get(f"/api/newforms/{label}").json() for label in labels]
    return [
        {
            "label": form["label"],
            "space": form["space"],
            "field": form["field"]["label"],
            "level": form["level"]["label"],
            "norm": form["level"]["norm"],
            "prime": form["primes"][3],
        }
        for form in forms
    ]


def report(client: httpx.Client, title: str, addresses: list[str], values: list[dict[str, object]]) -> float:
    """Print the times, and return the worst 95th percentile."""
    print(f"\n{title}\n{'median':>8} {'p95':>8}  (ms)")
    worst = 0.0
    for address in addresses:
        times = []
        for value in [values[0], *values]:
            start = time.perf_counter()
            client.get(address.format(**value)).raise_for_status()
            times.append(1000 * (time.perf_counter() - start))
        times = sorted(times[1:])
        p95 = times[math.ceil(0.95 * len(times)) - 1]
        print(f"{times[len(times) // 2]:8.1f} {p95:8.1f}  {address}", flush=True)
        worst = max(worst, p95)
    return worst


def export_memory(url: str, *filters: str) -> int:
    """Print the size and the peak memory of an export, and return the memory."""
    start, size, peak = time.perf_counter(), 0, 0
    with subprocess.Popen(
        [*SHIMURA, "export", "--db", url, *filters], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdout
        process = psutil.Process(child.pid)
        while part := child.stdout.read(1 << 18):
            size, peak = size + len(part), max(peak, process.memory_info().rss)
    if child.returncode:
        raise SystemExit("the export failed")
    seconds = time.perf_counter() - start
    print(f"{size / 1e6:8.1f} MB in {seconds:5.1f} s, peak {peak >> 20} MB  export {' '.join(filters)}")
    return peak


@contextlib.contextmanager
def serving(url: str) -> Iterator[httpx.Client]:
    with subprocess.Popen([*SHIMURA, "serve", "--port", "0", "--db", url], stderr=subprocess.PIPE, text=True) as server:
        try:
            assert server.stderr
            line = server.stderr.readline()
            if not (address := re.search(r"at (http://\S+)", line)):
                raise SystemExit(line)
            threading.Thread(target=sys.stderr.writelines, args=(server.stderr,), daemon=True).start()
            with httpx.Client(base_url=address[1], timeout=60, trust_env=False) as client:
                yield client
        finally:
            server.terminate()


def times_are_met(store: Store, url: str, repeats: int) -> bool:
    with serving(url) as client:
        print(f"{client.get('/api/newforms').json()['total']:,} synthetic forms, {repeats} requests a line")
        values = samples(store, client, repeats)
        worst = report(client, "Indexed queries", [f"/api/newforms?{query}" for query in INDEXED], values)
        worst = max(worst, report(client, "Pages", PAGES, values))
        report(client, "Queries that scan, with no target", [f"/api/newforms?{query}" for query in SCANS], values)
    print(f"\nThe worst 95th percentile is {worst:.0f} ms, against a target of {TARGET_MS} ms.\n", flush=True)
    return worst < TARGET_MS


def memory_is_flat(store: Store, url: str) -> bool:
    """Whether an export of the whole table needs little more memory than an export of one field."""
    with store.read() as connection:
        field = connection.execute(select(func.min(newforms.c.field_label))).scalar_one()
    small, whole = export_memory(url, "--field", field), export_memory(url)
    return whole <= 1.5 * small


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--forms", type=int, default=400_000)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--db", metavar="URL")
    parser.add_argument("--only", choices=("times", "memory"), help="run one part; the export of all rows is slow")
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        url = options.db or stack.enter_context(Postgres()).new_database()
        store = stack.enter_context(Store(url, "upgrade"))
        with store.read() as connection:
            empty = connection.scalar(select(newforms.c.label).limit(1)) is None
        if empty:
            fill(store, options.forms)
        fast = options.only == "memory" or times_are_met(store, url, options.repeats)
        flat = options.only == "times" or memory_is_flat(store, url)
    return int(not (fast and flat))


if __name__ == "__main__":
    sys.exit(main())
