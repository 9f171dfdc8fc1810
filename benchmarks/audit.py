"""An estimate of the CPU time of `shimura verify` on a whole campaign, from a stratified sample of its spaces.

    python benchmarks/audit.py CAMPAIGN.csv [--db sample.db] [--fields 16] [--levels 3]

The file has the columns field, norms, weight and primes. Fields are drawn at even steps through it, so each degree has
its share, and then levels within each field, each with a conjugate. A draw is likelier where spaces are larger, and
each time is divided by the chance of its draw. The sample is computed into the database, unless it is there already.

A field's sample is audited twice. The second pass gives the cost of a space, after the caches of Hecke fields are
emptied. What the first pass takes beyond that is counted once for the field. That is too little, since a whole field
has more domains and primes of levels than its sample, and since each process repeats it. The scheduler is left out too.
"""

import argparse
import csv
import gc
import math
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import select

from shimura import engine
from shimura.audit.conjugates import automorphisms
from shimura.audit.outcome import Outcome
from shimura.fields.labels import space_label
from shimura.models.store import Store
from shimura.models.tables import spaces
from shimura.notation.reading import read_field, read_range, read_weight
from shimura.scheduler import control
from shimura.scheduler.embedded import run_here
from shimura.scheduler.spec import read_requests
from shimura.worker import audit, audited_rows

ONCE = "once a field"


class Stratum(NamedTuple):
    """A row of the campaign, with the number of fields, and of spaces, that each of its sampled levels stands for."""

    row: dict[str, str]
    fields: float
    levels: dict[str, float]


def size(field: str, norm: Any) -> Any:
    """A guess at the cost of a space. Its dimension is about the norm times Eichler's mass."""
    degree, _, discriminant, _ = map(int, field.split("."))
    return 1 + norm * 2 * discriminant**1.5 / (2 * math.pi) ** (2 * degree) / 30


def drawn(sizes: Sequence[float], count: int) -> Iterator[tuple[int, float]]:
    """Positions at even steps through the sizes, each with the number of entries that it stands for."""
    ends = np.cumsum(sizes)
    for position, times in Counter(np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)).items():
        yield int(position), float(times * ends[-1] / count / sizes[position])


def sample(rows: list[dict[str, str]], field_count: int, level_count: int) -> Iterator[Stratum]:
    ranges = [range(low, high + 1) for low, high in (read_range(row["norms"]) for row in rows)]
    totals = np.array([size(row["field"], np.array(norms)).sum() for row, norms in zip(rows, ranges, strict=True)])
    for position, fields in drawn(totals + totals.mean(), field_count):
        row, levels = rows[position], defaultdict(float)
        field = read_field(row["field"]).field
        listed = [level for norm in ranges[position] for level in field.ideals_of_norm(norm)]
        for i, count in drawn([size(row["field"], level.norm) for level in listed], level_count):
            pair = [listed[i], *(each.ideal(listed[i]) for each in automorphisms(field)[:1])]
            for level in pair:
                levels[level.label] += fields * count / len(pair)
        yield Stratum(row, fields, levels)


def tabulate(store: Store, strata: list[Stratum]) -> None:
    columns = ("field", "weight", "primes")
    rows = [{**{key: each.row[key] for key in columns}, "level": list(each.levels)} for each in strata]
    run_here(store, control.submit(store, [request for row in rows for request in read_requests(row)]), jobs=1)


def timed_checks() -> Counter[str]:
    """Make every check add its CPU time to the counter that is returned."""
    seconds: Counter[str] = Counter()
    plain = Outcome.run

    def run(outcome: Outcome, name: str, faults: Callable[[], Any]) -> bool:
        start = time.process_time()
        passed = plain(outcome, name, faults)
        seconds[name] += time.process_time() - start
        return passed

    Outcome.run = run
    return seconds


def estimate(store: Store, strata: list[Stratum]) -> Counter[tuple[int, str]]:
    """The CPU seconds of the whole campaign, by the degree of the field and the check."""

    def read(query: Any) -> Any:
        with store.read() as connection:
            return query(connection)

    ids = dict(read(lambda connection: connection.execute(select(spaces.c.label, spaces.c.id)).all()))
    total: Counter[tuple[int, str]] = Counter()
    seconds = timed_checks()

    def spent(label: str, reader: Any) -> Counter[str]:
        seconds.clear()
        start = time.process_time()
        if not (outcome := audit.audit_space(reader, ids[label], {"seed": 1}))["passed"]:
            raise SystemExit(f"{label} failed: {outcome['problems']}")
        return Counter({**seconds, "reading": time.process_time() - start - seconds.total()})

    for row, fields, levels in strata:
        field = read_field(row["field"]).field
        counts = {space_label(field.name, level, read_weight(field, row["weight"])): n for level, n in levels.items()}
        first = sum(spent(label, read).total() for label in counts)
        forget_hecke_fields()
        audited_rows._decoded.cache_clear()
        gc.freeze()  # as a worker does with all that it has loaded
        another = partial(read)  # which has read no conjugate level yet
        second = {label: spent(label, another) for label in counts}
        total[field.degree, ONCE] += fields * (first - sum(map(Counter.total, second.values())))
        for label, checks in second.items():
            total.update({(field.degree, name): counts[label] * each for name, each in checks.items()})
    return total


def forget_hecke_fields() -> None:
    for name, module in list(sys.modules.items()):
        if name.startswith(("shimura.eigenforms.", "shimura.audit.orbits", "shimura.models.hecke_key")):
            for value in vars(module).values():
                if hasattr(value, "cache_clear") and value.__module__ == name:
                    value.cache_clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", type=Path)
    parser.add_argument("--db", help="where the sample is kept, for the next time")
    parser.add_argument("--fields", type=int, default=16)
    parser.add_argument("--levels", type=int, default=3)
    arguments = parser.parse_args()
    with arguments.campaign.open(newline="") as file:
        strata = list(sample(list(csv.DictReader(file)), arguments.fields, arguments.levels))
    with tempfile.TemporaryDirectory() as folder, Store(arguments.db or f"{folder}/sample.db", "create") as store:
        tabulate(store, strata)
        engine.warm_up()
        total = estimate(store, strata)
    degrees = sorted({degree for degree, _ in total})
    print(f"{'CPU seconds in degree':22}", *(f"{degree:7}" for degree in degrees), f"{'all':>7}")
    for name in dict.fromkeys(name for _, name in total):
        row = [total[degree, name] for degree in degrees]
        print(f"{name:22}", *(f"{seconds:7.0f}" for seconds in [*row, sum(row)]))
    counts = [count for each in strata for count in each.levels.values()]
    print(f"{total.total():,.0f} s in all, from {len(counts)} spaces that stand for {sum(counts):,.0f}")


if __name__ == "__main__":
    main()
