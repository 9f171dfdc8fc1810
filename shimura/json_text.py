"""Compact JSON, with integers of any length."""

import contextlib
import json
import sys
import threading
from collections.abc import Iterator
from typing import Any

# No record holds itself, and looking out for that is a third of the work on a list of short rows.
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class _Unlimited:
    """The limit on digits belongs to the whole process, so it is put back only when its last user has finished."""

    lock = threading.Lock()
    users = 0
    limit = 0


@contextlib.contextmanager
def long_integers() -> Iterator[None]:
    """Python refuses to print or read an integer of over 4300 digits, and a large Hecke polynomial has them."""
    with _Unlimited.lock:
        if not _Unlimited.users:
            _Unlimited.limit = sys.get_int_max_str_digits()
            sys.set_int_max_str_digits(0)
        _Unlimited.users += 1
    try:
        yield
    finally:
        with _Unlimited.lock:
            _Unlimited.users -= 1
            if not _Unlimited.users:
                sys.set_int_max_str_digits(_Unlimited.limit)


def to_json(value: object) -> str:
    try:
        return _encode(value)
    except ValueError:
        with long_integers():
            return _encode(value)


def from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        with long_integers():
            return json.loads(text)
