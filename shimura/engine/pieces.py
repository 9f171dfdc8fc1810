"""The headers of stored pieces. Each names its space, and by a hash the piece that it is written in terms of."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from shimura import arrays
from shimura.engine.spaces import Space
from shimura.errors import CheckError
from shimura.fields.ideals import Prime
from shimura.typing import Big

if TYPE_CHECKING:
    from shimura.eigenforms.krylov import Batch, Batches
    from shimura.eigenforms.splitting import Splitting

latest: dict[str, tuple[Splitting, Batches[Batch]]] = {}
"""By the hash of the last splitting, the modular work behind it, which its next stages would otherwise repeat."""


def digest(blob: bytes) -> str:
    return hashlib.blake2b(blob, digest_size=8).hexdigest()


def space_name(space: Space) -> list[Any]:
    character = [space.character.label] if space.character else []
    return [list(space.field.polynomial), space.level.label, list(space.weight), *character]


def opened(blob: bytes, what: str, **expected: Any) -> tuple[dict[str, Any], dict[str, Big]]:
    header, parts = arrays.unpack(blob)
    for key, value in expected.items():
        if header.get(key) != value:
            raise CheckError(f"the stored {what} belongs to another {key}")
    return header, parts


def listed_primes(space: Space, header: dict[str, Any]) -> list[Prime]:
    primes = space.field.primes_up_to(header["largest"])
    if "all_but" in header:
        return [prime for prime in primes if prime.label not in header["all_but"]]
    above = {prime.label: prime for prime in primes}
    return [above[label] for label in header["primes"]]


def listing(primes: Sequence[Prime]) -> dict[str, Any]:
    """The primes of a piece. Mostly they are nearly all those up to a norm, in order, and the others are named."""
    labels, largest = [prime.label for prime in primes], max((prime.norm for prime in primes), default=1)
    if len(labels) > largest // 16:
        ours, every = set(labels), [prime.label for prime in primes[0].field.primes_up_to(largest)]
        if 2 * len(labels) > len(every) and labels == [label for label in every if label in ours]:
            return {"all_but": [label for label in every if label not in ours], "largest": largest}
    return {"primes": labels, "largest": largest}
