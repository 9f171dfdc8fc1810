"""The commonest command lines, read without Typer's parser, which takes as long to set up as a small space to compute.

A line is plain if it asks for `newforms` or `dimension`, and has only arguments and options that need no conversion.
Every other line is left to Typer, and so is every mistake.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import partial

_COMMANDS = ("newforms", "dimension")
_ARGUMENTS = ("field", "level")
_TEXTS = ("--weight", "--character", "--primes", "--discriminant", "--method", "--exact-up-to")
_FLAGS = {"--json": "as_json", "--include-old": "include_old"}


def read(line: Sequence[str]) -> partial[None] | None:
    """The call that a plain line asks for, and None for any other line."""
    if not line or line[0] not in _COMMANDS or not all(word and word.isascii() for word in line):
        return None
    given, words, arguments = dict[str, str | bool](), iter(line[1:]), iter(_ARGUMENTS)
    for word in words:
        if word in _FLAGS:
            given[_FLAGS[word]] = True
            continue
        name, text = (word[2:].replace("-", "_"), next(words, "-")) if word in _TEXTS else (next(arguments, ""), word)
        if not name or text.startswith("-"):
            return None
        given[name] = text
    from shimura.cli import spaces

    command = getattr(spaces, line[0])
    known = inspect.signature(command).parameters
    return partial(command, **given) if "field" in given and given.keys() <= known.keys() else None
