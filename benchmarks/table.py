"""A whole campaign and then its audit, each timed as one command, children included.

    python benchmarks/table.py NEW.db [--no-verify] ARGUMENTS OF tabulate...

The database is kept, for `census.py` and `filters.py`. Compiling is done beforehand.
"""

import sys
from pathlib import Path

from run import command

from shimura import engine


def main(database: Path, arguments: list[str]) -> None:
    if database.exists():
        raise SystemExit(f"{database} exists, and would be resumed")
    engine.warm_up()
    # The commands run in folders of their own.
    given = [str(Path(each).resolve()) if Path(each).is_file() else each for each in arguments if each != "--no-verify"]
    for line in [["tabulate", *given], *([] if "--no-verify" in arguments else [["verify"]])]:
        title, wall, cpu, memory, note = command(*line, "--db", str(database.resolve()))
        size = database.stat().st_size / 1e6
        print(f"{title}: {wall:.0f} s, {cpu:.0f} s of CPU, {memory:.0f} MB, database {size:.0f} MB {note}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
