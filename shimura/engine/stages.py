"""From a domain to newforms. Each stored piece names, by a hash, the basis or the splitting that it is written in.

In weight 2 a splitting holds its few integer matrices, and images are the integer vectors T_p(probe). In higher weight
there are no integer matrices: a splitting holds polynomials only, and images are the eigenvalues' exact numerators.
"""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from shimura import arrays
from shimura.eigenforms.combinations import good_primes, splitting_candidates
from shimura.eigenforms.newform import NewformSpace, fill
from shimura.eigenforms.spectrum import Spectrum
from shimura.eigenforms.splitting import NeedPrimes, Splitting
from shimura.engine.planning import Space
from shimura.errors import CheckError
from shimura.fields.conjugate_weights import conjugate_weights
from shimura.fields.ideals import Prime
from shimura.typing import Big, Floats

if TYPE_CHECKING:
    from shimura.eigenforms.krylov import Batches
    from shimura.eigenforms.numerators import ModularNumerators

_latest: dict[str, tuple[Splitting, Batches]] = {}
"""The modular work behind the last splitting, which its next stages would otherwise repeat."""


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    import shimura.brandt.exploration
    import shimura.eigenforms.numerators
    import shimura.engine.modules  # noqa: F401


def _digest(blob: bytes) -> str:
    return hashlib.blake2b(blob, digest_size=8).hexdigest()


def _name(space: Space) -> list[Any]:
    return [list(space.field.polynomial), space.level.label, list(space.weight)]


def _open(blob: bytes, what: str, **expected: Any) -> tuple[dict[str, Any], dict[str, Big]]:
    header, parts = arrays.unpack(blob)
    for key, value in expected.items():
        if header.get(key) != value:
            raise CheckError(f"the stored {what} belongs to another {key}")
    return header, parts


def _primes(space: Space, header: dict[str, Any]) -> list[Prime]:
    above = {prime.label: prime for prime in space.field.primes_up_to(header["largest"])}
    return [above[label] for label in header["primes"]]


def _listing(primes: Sequence[Prime]) -> dict[str, Any]:
    return {"primes": [prime.label for prime in primes], "largest": max((prime.norm for prime in primes), default=1)}


def _silent(message: str) -> None:
    pass


def first_primes(space: Space) -> list[Prime]:
    """Those whose matrices `split` will ask for first."""
    candidates = splitting_candidates(space.level, space.dimensions.new)
    return [prime for prime, _ in next(candidates)] if space.is_integral else []


def hecke_matrices(space: Space, domain: bytes, primes: Sequence[Prime]) -> bytes:
    """In parallel weight 2, at primes that do not divide the level."""
    from shimura.engine.modules import hecke_module
    from shimura.hecke.weight_two import IntegralModule
    from shimura.quaternions.ideals import Degree

    module, _ = hecke_module(space, domain)
    assert isinstance(module, IntegralModule)
    parts = {key: array for p in primes for key, array in module.matrix(Degree(p)).dump(p.label).items()}
    return arrays.pack(
        {"space": _name(space), "domain": _digest(domain), "basis": module.basis_hash, **_listing(primes)}, parts
    )


def split(space: Space, domain: bytes, matrices: Sequence[bytes], complete: bool = False) -> bytes:
    """Raises NeedPrimes if the matrices do not suffice, unless it is to `complete` them itself."""
    from shimura.eigenforms.decomposition import decompose
    from shimura.engine.modules import dump_operators, hecke_module
    from shimura.hecke.operators import Operator
    from shimura.hecke.weight_two import IntegralModule
    from shimura.quaternions.ideals import Degree

    module, expected = hecke_module(space, domain)
    given: set[Prime] = set()
    if isinstance(module, IntegralModule):
        for blob in matrices:
            header, parts = _open(blob, "matrix", space=_name(space), domain=_digest(domain), basis=module.basis_hash)
            given.update(primes := _primes(space, header))
            module.matrices |= {Degree(prime): Operator.load(module.size, prime.label, parts) for prime in primes}
    splitting, batches = decompose(module, expected, _silent, None if complete or not space.is_integral else given)
    header, parts = splitting.dump()
    if isinstance(module, IntegralModule):
        more_header, more_parts = dump_operators(module, splitting)
        header, parts = header | more_header, parts | more_parts
    blob = arrays.pack({**header, "space": _name(space), "domain": _digest(domain)}, parts)
    _latest.clear()
    _latest[_digest(blob)] = splitting, batches
    return blob


def primes_needed(space: Space, splitting: bytes, bound: int) -> list[Prime]:
    """Those whose images `assemble` needs. It asks for more only if two orbits agree at all of them."""
    primes = [prime for prime in space.field.primes_up_to(bound) if not space.level.valuation(prime)]
    return primes or good_primes(space.level, 1)


def _numerators(
    space: Space, splitting: Splitting, batches: Batches, images: Callable[[Sequence[Prime]], Floats] | None = None
) -> ModularNumerators:
    from shimura.eigenforms.numerators import ModularNumerators

    return ModularNumerators(
        splitting, batches, space.weight, conjugate_weights(space.field, space.weight).bound, images
    )


def _keys(space: Space, primes: Sequence[Prime]) -> list[Prime | None]:
    return [*primes, *([None] if conjugate_weights(space.field, space.weight).count > 1 else [])]


def hecke_images(space: Space, domain: bytes, splitting: bytes, primes: Sequence[Prime]) -> bytes:
    from shimura.eigenforms.krylov import Batches
    from shimura.engine.modules import hecke_module
    from shimura.hecke.operators import one_blas_thread
    from shimura.hecke.weight_two import IntegralModule

    module, _ = hecke_module(space, domain)
    header, parts = _open(splitting, "splitting", space=_name(space), domain=_digest(domain))
    if isinstance(module, IntegralModule):
        if header["basis"] != module.basis_hash:
            raise CheckError("the stored splitting belongs to another basis")
        with one_blas_thread():
            parts = {"images": module.images(dict(header["weights"]), primes)[:, :, 0].astype(np.int64)}
    else:
        loaded = Splitting.load(space.field, header, parts)
        found = _latest.get(_digest(splitting)) or (
            loaded,
            Batches(module, loaded.combination, loaded.total, loaded.longest),
        )
        lifted = _numerators(space, *found).lift(_keys(space, primes), range(len(loaded.orbits)))
        parts = {f"orbit{i}": array for i, array in enumerate(lifted)}
    return arrays.pack({"splitting": _digest(splitting), **_listing(primes)}, parts)


def empty(space: Space, bound: int, exact_up_to: int | None = 20) -> NewformSpace:
    return NewformSpace(space.level, space.weight, space.field.primes_up_to(bound), space.dimensions, exact_up_to)


def assemble(
    space: Space, splitting: bytes, images: Sequence[bytes], bound: int, exact_up_to: int | None = 20
) -> NewformSpace:
    """The newforms, with no Hecke operator computed. Raises NeedPrimes if images are lacking."""
    header, parts = _open(splitting, "splitting", space=_name(space))
    loaded, digest = Splitting.load(space.field, header, parts), _digest(splitting)
    opened = [_open(blob, "image", splitting=digest) for blob in images]
    rows: dict[Prime, Big] = {}

    def stored_images(primes: Sequence[Prime]) -> Floats:
        if lacking := [prime for prime in primes if prime not in rows]:
            raise NeedPrimes(lacking)
        return np.array([rows[prime] for prime in primes], np.float64).reshape(len(primes), len(parts["probe"]), 1)

    def source() -> ModularNumerators:
        from shimura.eigenforms.krylov import Batches
        from shimura.engine.modules import StoredModule

        if digest in _latest:
            return _numerators(space, *_latest[digest], stored_images)
        batches = Batches(StoredModule(space, loaded, parts), loaded.combination, loaded.total, loaded.longest)
        return _numerators(space, dataclasses.replace(loaded, weights=((0, 1),)), batches, stored_images)

    spectrum = Spectrum(space.level, space.weight, loaded, source if space.is_integral else None)
    for listing, data in opened:
        if space.is_integral:
            rows.update(zip(_primes(space, listing), data["images"], strict=True))
        else:
            spectrum.add(_keys(space, _primes(space, listing)), [data[f"orbit{i}"] for i in range(len(loaded.orbits))])
    return fill(empty(space, bound, exact_up_to), spectrum)


def compute(
    space: Space,
    domain: bytes,
    bound: int,
    exact_up_to: int | None = 20,
    progress: Callable[[str], None] | None = None,
    threads: int | None = 1,
) -> NewformSpace:
    """All stages at once, with nothing stored. The forms can go on to compute eigenvalues past the bound."""
    from shimura.eigenforms.decomposition import decompose
    from shimura.engine.modules import hecke_module

    progress = progress or _silent
    progress("building the Hecke module")
    threads = threads or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
    splitting, batches = decompose(*hecke_module(space, domain), progress, threads=threads)
    progress(f"computing eigenvalues at the primes of norm up to {bound}")
    spectrum = Spectrum(space.level, space.weight, splitting, lambda: _numerators(space, splitting, batches))
    return fill(empty(space, bound, exact_up_to), spectrum)
