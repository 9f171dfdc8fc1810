"""From the engine's spectrum of a space to its sorted and labelled newforms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from shimura import engine
from shimura.api.character_forms import CharacterSpace
from shimura.api.newform import NewformSpace
from shimura.api.pickling import PortableSpectrum
from shimura.eigenforms.hecke_field import lists_eigenvalues
from shimura.eigenforms.spectrum import Spectrum
from shimura.errors import CheckError
from shimura.fields.characters import letters

FARTHEST_TIE = 1 << 14
"""Forms that agree at all primes up to this norm are a sign of a fault, and no more primes are tried."""


def empty(space: engine.Space, bound: int, exact_up_to: int | None = 20) -> NewformSpace:
    """The space with no newforms in it."""
    if space.character:
        return CharacterSpace(space, space.field.primes_up_to(bound), exact_up_to)
    return NewformSpace(space.level, space.weight, space.field.primes_up_to(bound), space.dimensions, exact_up_to)


def assemble(
    space: engine.Space,
    splitting: bytes,
    images: Sequence[bytes],
    bound: int,
    exact_up_to: int | None = 20,
    domain: bytes = b"",
) -> NewformSpace:
    """The newforms from stored pieces: see `engine.stored_spectrum`. Raises NeedPrimes if images are lacking."""
    result, recipe = empty(space, bound, exact_up_to), partial(engine.stored_spectrum, space, splitting, images, domain)
    return fill(result, PortableSpectrum(recipe(), recipe, result._primes))


def compute(
    space: engine.Space,
    domain: bytes,
    bound: int,
    exact_up_to: int | None = 20,
    progress: Callable[[str], None] | None = None,
    threads: int | None = 1,
    max_degree: int | None = None,
    any_algebra: bool = False,
) -> NewformSpace:
    """The newforms with nothing stored. They go on past the bound on request: on `any_algebra`, or on the domain's."""
    result = empty(space, bound, exact_up_to)
    recipe = partial(
        engine.computed_spectrum, space, domain, threads=threads, max_degree=max_degree, any_algebra=any_algebra
    )
    spectrum = PortableSpectrum(recipe(progress=progress), recipe, result._primes)
    if progress:
        progress(f"computing eigenvalues at the primes of norm up to {bound}")
    return fill(result, spectrum)


def fill(space: NewformSpace, spectrum: Spectrum) -> NewformSpace:
    """Give a space its newforms, sorted and labelled. Traces past its bound are asked for if it takes them."""
    count, most = space._weights.count, space.exact_up_to
    small = [i for i, orbit in enumerate(spectrum.orbits) if lists_eigenvalues(orbit.polynomial, count, most)]
    spectrum.require([*space._primes, *([None] if count > 1 else [])], small)
    primes, bound = space._primes, max((prime.norm for prime in space._primes), default=4)
    while True:
        keys = [(orbit.degree, *spectrum.traces(i, primes)) for i, orbit in enumerate(spectrum.orbits)]
        if len(set(keys)) == len(keys):
            break
        if bound > FARTHEST_TIE:
            raise CheckError(f"two orbits of {space.label} have the same traces at all primes of norm up to {bound}")
        primes = space._level.field.primes_up_to(bound := 2 * bound)
    space.max_degree = spectrum.max_degree
    order = sorted(range(len(keys)), key=keys.__getitem__)
    space.newforms = [space._form(spectrum, i, letters(position)) for position, i in enumerate(order)]
    return space
