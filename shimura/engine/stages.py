"""From a domain to newforms.

In weight 2 a splitting holds its few integer matrices, and images are the integer vectors T_p c, for the test vector c.
In higher weight there are no integer matrices: a splitting holds polynomials only, and images are the exact numerators
of the eigenvalues.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from shimura import arrays
from shimura.cores import core_count
from shimura.eigenforms.combinations import good_primes, splitting_candidates
from shimura.eigenforms.spectrum import Spectrum
from shimura.eigenforms.splitting import Expectation, NeedPrimes, Splitting
from shimura.engine import sharing
from shimura.engine.pieces import digest, latest, listed_primes, listing, opened, space_name
from shimura.engine.spaces import Space
from shimura.engine.transport import Transport
from shimura.errors import CheckError
from shimura.fields.ideals import Prime
from shimura.progress import silent
from shimura.typing import Big, Floats

if TYPE_CHECKING:
    from shimura.eigenforms.krylov import Batch, Batches
    from shimura.eigenforms.numerators import ModularNumerators
    from shimura.hecke.module import Module


def warm_up() -> None:
    """Compile every compiled function, or load it from the cache."""
    from shimura import jit

    jit.compile_all()


def first_primes(space: Space) -> list[Prime]:
    """The primes whose matrices `split` will ask for first."""
    candidates = splitting_candidates(space.level, space.dimensions.new)
    return [prime for prime, _ in next(candidates)] if space.is_integral else []


def hecke_matrices(space: Space, domain: bytes, primes: Sequence[Prime]) -> bytes:
    """The matrices of T_p in parallel weight 2, at primes that do not divide the level."""
    from shimura.engine.modules import hecke_module
    from shimura.hecke.weight_two import WeightTwoModule
    from shimura.quaternions.ideals import Degree

    module, _ = hecke_module(space, domain)
    assert isinstance(module, WeightTwoModule)
    parts = {key: array for p in primes for key, array in module.matrix(Degree(p)).dump(p.label).items()}
    return arrays.pack(
        {"space": space_name(space), "domain": digest(domain), "basis": module.basis_hash, **listing(primes)}, parts
    )


def _with_matrices(space: Space, domain: bytes, matrices: Sequence[bytes]) -> tuple[Module, Expectation, set[Prime]]:
    from shimura.engine.modules import hecke_module
    from shimura.hecke.weight_two import WeightTwoModule
    from shimura.linalg.operators import Operator
    from shimura.quaternions.ideals import Degree

    module, expected = hecke_module(space, domain)
    given: set[Prime] = set()
    if isinstance(module, WeightTwoModule):
        module.keeps_matrices = bool(matrices)
        for blob in matrices:
            header, parts = opened(
                blob, "matrix", space=space_name(space), domain=digest(domain), basis=module.basis_hash
            )
            given.update(primes := listed_primes(space, header))
            module.matrices |= {Degree(prime): Operator.load(module.size, prime.label, parts) for prime in primes}
    return module, expected, given


def split(
    space: Space,
    domain: bytes,
    matrices: Sequence[bytes],
    complete: bool = False,
    residues: Sequence[bytes] | None = None,
    max_degree: int | None = None,
    largest_kept: int | None = None,
) -> bytes:
    """The splitting of a space into Galois orbits of newforms: all of them, or those up to `max_degree`.

    Raises NeedPrimes if the matrices do not suffice, unless it is to `complete` them itself. If it is given a list of
    `residues`, and many more are lacking, it raises NeedResidues. If the module has more coordinates than
    `largest_kept`, the splitting is lean: it leaves out its matrices, and `stored_spectrum` then needs the domain.
    """
    from shimura.eigenforms.decomposition import decompose
    from shimura.engine.modules import dump_module
    from shimura.hecke.weight_two import WeightTwoModule

    module, expected, given = _with_matrices(space, domain, matrices)
    lean = largest_kept is not None and module.size > largest_kept
    if isinstance(module, WeightTwoModule) and not lean:
        module.keeps_matrices = True
    origin = {"space": space_name(space), "domain": digest(domain)}
    share = None if residues is None else partial(sharing.exchange, origin, residues)
    by_blocks = None if residues is None else partial(sharing.exchange_blocks, origin, residues)
    available = None if complete or not space.is_integral else given
    splitting, batches = decompose(
        module, expected, silent, available, share=share, max_degree=max_degree, share_blocks=by_blocks
    )
    header, parts = splitting.dump()
    if isinstance(module, WeightTwoModule):
        more_header, more_parts = dump_module(module, splitting, lean)
        header, parts = header | more_header, parts | more_parts
    blob = arrays.pack(header | origin, parts)
    latest.clear()
    latest[digest(blob)] = splitting, batches
    return blob


def max_degree_of(splitting: bytes) -> int | None:
    """The `max_degree` with which a space was split; None if the splitting has all orbits."""
    most: int | None = arrays.unpack(splitting)[0].get("max_degree")
    return most


def split_residues(space: Space, domain: bytes, matrices: Sequence[bytes], draft: bytes, positions: range) -> bytes:
    """The residues that NeedResidues asks for, at a part of its positions cut at multiples of `RESIDUE_UNIT`."""
    from shimura.eigenforms.decomposition import residues, residues_by_blocks

    module, expected, _ = _with_matrices(space, domain, matrices)
    header, parts = opened(draft, "draft", space=space_name(space), domain=digest(domain))
    loaded = Splitting.load(space.field, header, parts)
    if header.get("by_blocks"):
        return sharing.pack(draft, positions, residues_by_blocks(module, loaded, sharing.blocks_at(positions)))
    moduli = list(islice(module.moduli(), positions.start, positions.stop))
    return sharing.pack(draft, positions, residues(module, expected, loaded, moduli))


def primes_needed(space: Space, splitting: bytes, bound: int) -> list[Prime]:
    """The primes whose images `stored_spectrum` needs. It asks for more only if two orbits agree at all of them."""
    primes = [prime for prime in space.field.primes_up_to(bound) if space.character or not space.level.valuation(prime)]
    return primes or good_primes(space.level, 1)


def _numerators(
    space: Space,
    splitting: Splitting,
    batches: Batches[Batch],
    images: Callable[[Sequence[Prime]], Floats] | None = None,
) -> ModularNumerators:
    from shimura.eigenforms.numerators import ModularNumerators

    return ModularNumerators(splitting, batches, space.weight, space.conjugates.bound, images)


def _keys(space: Space, primes: Sequence[Prime]) -> list[Prime | None]:
    return [*primes, *([None] if space.conjugates.count > 1 else [])]


def hecke_images(space: Space, domain: bytes, splitting: bytes, primes: Sequence[Prime]) -> bytes:
    """What `stored_spectrum` needs to give the eigenvalues at these primes."""
    from shimura.eigenforms.eigenspaces import batches_of
    from shimura.eigenforms.functionals import choose_test_vector
    from shimura.engine.modules import hecke_module
    from shimura.hecke.weight_two import WeightTwoModule
    from shimura.linalg.modular import one_blas_thread

    header, parts = opened(splitting, "splitting", space=space_name(space), domain=digest(domain))
    transport = Transport.of(space, header)
    module, _ = hecke_module(transport.origin, domain)
    if isinstance(module, WeightTwoModule):
        if header["basis"] != module.basis_hash:
            raise CheckError("the stored splitting belongs to another basis")
        with one_blas_thread():
            parts = {
                "images": module.images(dict(header["weights"]), transport.there(primes))[:, :, 0].astype(np.int64)
            }
    else:
        loaded = Splitting.load(space.field, header, parts)
        if (found := latest.get(digest(splitting))) is None:
            # Numerators do not depend on the test vector, and the stored one may be on another release's basis.
            batches = batches_of(module, loaded)
            found = dataclasses.replace(loaded, test_vector=choose_test_vector(batches, loaded.orbits)), batches
        lifted = _numerators(space, *found).lift(_keys(space, primes), range(len(loaded.orbits)))
        parts = {f"orbit{i}": array for i, array in enumerate(lifted)}
    return arrays.pack({"splitting": digest(splitting), **listing(primes)}, parts)


def stored_spectrum(space: Space, splitting: bytes, images: Sequence[bytes], domain: bytes = b"") -> Spectrum:
    """The eigenvalues, from the images alone. The spectrum raises NeedPrimes where those are lacking.

    No Hecke operator is computed, but for the few that the splitting may have left out.
    """
    header, parts = opened(splitting, "splitting", space=space_name(space))
    key, transport = digest(splitting), Transport.of(space, header)
    loaded = latest[key][0] if key in latest else Splitting.load(space.field, header, parts)
    pieces = [opened(blob, "image", splitting=key) for blob in images]
    rows: dict[Prime, Big] = {}

    def stored_images(primes: Sequence[Prime]) -> Floats:
        if lacking := [prime for prime in primes if prime not in rows]:
            raise NeedPrimes(lacking)
        return np.array([rows[prime] for prime in primes], np.float64).reshape(len(primes), len(parts["probe"]), 1)

    def source() -> ModularNumerators:
        from shimura.eigenforms.eigenspaces import batches_of
        from shimura.engine.modules import StoredModule, rebuilt

        if key in latest:
            return _numerators(space, *latest[key], stored_images)
        if "left_out" in header:
            return _numerators(space, *rebuilt(transport.origin, domain, header, parts), stored_images)
        batches = batches_of(StoredModule(space, loaded, parts), loaded)
        return _numerators(space, dataclasses.replace(loaded, test_vector=((0, 1),)), batches, stored_images)

    shown, has_signs = transport.here(loaded), not space.character
    spectrum = Spectrum(space.level, space.weight, shown, source if space.is_integral else None, has_signs)
    for listed, data in pieces:
        if space.is_integral:
            rows.update(zip(listed_primes(space, listed), data["images"], strict=True))
        else:
            spectrum.add(
                _keys(space, listed_primes(space, listed)), [data[f"orbit{i}"] for i in range(len(loaded.orbits))]
            )
    return spectrum


def computed_spectrum(
    space: Space,
    domain: bytes,
    progress: Callable[[str], None] | None = None,
    threads: int | None = 1,
    max_degree: int | None = None,
    any_algebra: bool = False,
) -> Spectrum:
    """All stages at once, with nothing stored. The spectrum computes the eigenvalue at any prime on request.

    With `any_algebra`, it may use another algebra than that of the domain for far primes.
    """
    from shimura.eigenforms.decomposition import decompose
    from shimura.engine.far_primes import FarNumerators
    from shimura.engine.modules import hecke_module

    progress = progress or silent
    progress("building the Hecke module")
    threads = threads or core_count()

    def split_on(domain: bytes, progress: Callable[[str], None] = silent) -> tuple[Splitting, Batches[Batch]]:
        return decompose(*hecke_module(space, domain), progress, threads=threads, max_degree=max_degree)

    found = split_on(domain, progress)
    source = FarNumerators(space, domain, found, threads, split_on if any_algebra else None)
    return Spectrum(space.level, space.weight, found[0], lambda: source, not space.character)
