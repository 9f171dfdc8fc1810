"""Compact JSON, with integers of any length."""

import contextlib
import json
import sys
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def long_integers() -> Iterator[None]:
    """Python refuses to print or read an integer of over 4300 digits, and a large Hecke polynomial has them."""
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(before)


def to_json(value: object) -> str:
    try:
        return json.dumps(value, separators=(",", ":"))
    except ValueError:
        with long_integers():
            return json.dumps(value, separators=(",", ":"))


def from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        with long_integers():
            return json.loads(text)
