"""A command line that is read without Typer's parser means what it would mean to Typer."""

import functools
import inspect
import random
import subprocess
import sys

import typer

from shimura.cli import plain, spaces

WORDS = ["Q", "11", "2..4", "(41, w + 14)", " ", "", "-", "--", "-3", "é", "--primes=5", "--jobs", "--prim", "--field"]


def _parser(command):
    """Typer's parser for a command, which returns the arguments that it would pass."""
    app = typer.Typer(add_completion=False)
    app.command()(functools.wraps(command)(lambda **arguments: arguments))
    return functools.partial(typer.main.get_command(app).main, standalone_mode=False)


def test_a_plain_line_is_read_as_typer_reads_it():
    chance, accepted = random.Random(1), []
    parsers = {name: _parser(getattr(spaces, name)) for name in plain._COMMANDS}
    for _ in range(8000):
        words = chance.choices([*WORDS[:4] * 3, *WORDS, *plain._TEXTS, *plain._FLAGS], k=chance.randrange(7))
        name = chance.choice(plain._COMMANDS)
        if call := plain.read([name, *words]):
            ours = inspect.signature(call.func).bind(**call.keywords)
            ours.apply_defaults()
            assert (call.func.__name__, ours.arguments) == (name, parsers[name](words))
            accepted += words
    assert {*plain._TEXTS, *plain._FLAGS} <= set(accepted)


def test_a_small_space_imports_neither_the_compiler_nor_the_service():
    line = [sys.executable, "-X", "importtime", "-m", "shimura", "newforms", "Q", "14", "--primes", "5"]
    subprocess.run(line, check=True, capture_output=True)  # This compiles what is not stored yet.
    done = subprocess.run(line, check=True, capture_output=True, text=True)
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "1.1.1.1-14.1-a" in done.stdout
    assert imported & {"numpy", "numba", "pydantic", "sqlalchemy", "scipy", "rich"} == {"numpy"}
