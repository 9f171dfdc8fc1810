"""Conjugate levels, which are split only once.

An automorphism s of F carries the newforms of a level N to those of the level s(N). So the Hecke module of s(N), the
origin, serves for N too, with T at s(p) in the part of T at p. A splitting that is carried over from the origin names
s, and keeps the origin's primes and blocks.

Only the generators of the Hecke fields are found anew. They go by the labels of the primes, and so the records are
those that the level's own module would give.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from shimura import arrays
from shimura.eigenforms.combinations import generator_candidates
from shimura.eigenforms.splitting import Expectation, Splitting
from shimura.engine.pieces import digest, latest, listed_primes, listing, opened, space_name
from shimura.engine.spaces import Space
from shimura.errors import CheckError
from shimura.fields.automorphisms import Automorphism, automorphism_named, automorphisms
from shimura.fields.ideals import Ideal, Prime
from shimura.progress import silent

if TYPE_CHECKING:
    from shimura.hecke.module import Combination

_KEY = "automorphism"


@dataclasses.dataclass(frozen=True)
class Transport:
    """The way from a space to the one whose module its splitting stands on. With no automorphism that is itself."""

    space: Space
    automorphism: Automorphism | None = None

    @classmethod
    def of(cls, space: Space, header: Mapping[str, Any]) -> Transport:
        """That of a stored splitting."""
        return cls(space, automorphism_named(space.field, header[_KEY]) if _KEY in header else None)

    @classmethod
    def between(cls, space: Space, origin: Space) -> Transport | None:
        """None unless both are of parallel weight 2 with trivial character, at conjugate levels."""
        if not (space.is_integral and origin.is_integral and space.field == origin.field):
            return None
        return next((cls(space, s) for s in automorphisms(space.field) if s.ideal(space.level) == origin.level), None)

    @property
    def header(self) -> dict[str, Any]:
        return {_KEY: self.automorphism.name} if self.automorphism else {}

    @property
    def origin(self) -> Space:
        s = self.automorphism
        return dataclasses.replace(self.space, level=s.ideal(self.space.level)) if s else self.space

    def there(self, primes: Sequence[Prime]) -> Sequence[Prime]:
        """The primes of the origin that stand for these."""
        return list(map(self.automorphism.prime, primes)) if self.automorphism else primes

    def here(self, splitting: Splitting) -> Splitting:
        """The splitting with the signs and the generators of its orbits in terms of the space's own primes."""
        if (s := self.automorphism) is None:
            return splitting
        theirs = [prime for prime, _ in self.origin.level.factors]
        bits = [theirs.index(s.prime(prime)) for prime, _ in self.space.level.factors]
        orbits = (
            dataclasses.replace(
                orbit,
                block=sum((orbit.block >> bit & 1) << i for i, bit in enumerate(bits)),
                generator=tuple((s.preimage(prime), c) for prime, c in orbit.generator),
            )
            for orbit in splitting.orbits
        )
        return dataclasses.replace(splitting, orbits=tuple(orbits))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ConjugateExpectation(Expectation):
    """What is expected of the origin's module, whose Hecke fields get the generators of the level `own`."""

    own: Ideal
    automorphism: Automorphism

    def generator_candidates(self) -> Iterator[Combination]:
        for combination in generator_candidates(self.own, self.new):
            yield tuple((self.automorphism.prime(prime), c) for prime, c in combination)


def are_conjugate(space: Space, origin: Space) -> bool:
    """Whether `carried_splitting` can go from the one space to the other."""
    return Transport.between(space, origin) is not None


def carried_splitting(space: Space, origin: Space, domain: bytes, splitting: bytes) -> bytes | None:
    """The splitting of a space from that of a conjugate; None unless that is lean, and the origin's own."""
    from shimura.eigenforms.generators import with_generators
    from shimura.engine.modules import hecke_module, rebuilt
    from shimura.linalg.modular import one_blas_thread

    header, parts = opened(splitting, "splitting", space=space_name(origin), domain=digest(domain))
    transport = Transport.between(space, origin)
    if not (transport and transport.automorphism) or "left_out" not in header or Transport.of(origin, header).header:
        return None
    if space.dimensions != origin.dimensions:
        raise CheckError(f"the conjugate levels {space.level.label} and {origin.level.label} differ in dimension")
    theirs, batches = latest.get(digest(splitting)) or rebuilt(origin, domain, header, parts)
    counts = vars(hecke_module(origin, domain)[1])
    expected = ConjugateExpectation(**counts, own=space.level, automorphism=transport.automorphism)
    with one_blas_thread():
        ours = with_generators(batches, expected, theirs, lambda _: None, silent, None)
    more_header, more_parts = ours.dump()
    blob = arrays.pack(header | more_header | transport.header | {"space": space_name(space)}, parts | more_parts)
    if digest(splitting) in latest:
        latest[digest(blob)] = ours, batches
    return blob


def carried_images(space: Space, splitting: bytes, origin_splitting: bytes, images: bytes) -> tuple[list[Prime], bytes]:
    """The origin's images as those of a `carried_splitting`, after the primes that they are at."""
    transport = Transport.of(space, opened(splitting, "splitting", space=space_name(space))[0])
    header, parts = opened(images, "image", splitting=digest(origin_splitting))
    rows = {prime: row for row, prime in enumerate(listed_primes(space, header))}
    every = space.field.primes_up_to(header["largest"])
    ours = {prime: rows[theirs] for prime, theirs in zip(every, transport.there(every), strict=True) if theirs in rows}
    header = {"splitting": digest(splitting), **listing(list(ours))}
    return list(ours), arrays.pack(header, {"images": parts["images"][list(ours.values())]})
