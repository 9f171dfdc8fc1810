"""The Hecke module of a space: built on a domain, or standing on stored matrices alone."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from shimura.brandt.class_set import ClassSet
from shimura.eigenforms.eigenspaces import batches_of
from shimura.eigenforms.krylov import Batch, Batches, test_vector_of
from shimura.eigenforms.splitting import Expectation, NeedPrimes, Splitting
from shimura.engine.domains import load_domain
from shimura.engine.pieces import digest
from shimura.engine.spaces import Space
from shimura.engine.weight_modules import weight_module
from shimura.errors import CheckError
from shimura.fields.dimension import component_count, quaternionic_dimension, signed_systems
from shimura.fields.ideals import Ideal, Prime
from shimura.hecke.higher_weight import WeightModule
from shimura.hecke.levels import BrandtLevel, CurveLevel
from shimura.hecke.module import Combination, IntegerModule
from shimura.hecke.weight_two import BrandtModule, Homology, WeightTwoModule
from shimura.linalg.operators import Operator
from shimura.typing import Big, Floats, Ints

_last_batches: list[tuple[object, Batches[Batch]]] = []


@lru_cache(maxsize=1)
def hecke_module(space: Space, domain: bytes) -> tuple[WeightTwoModule | WeightModule, Expectation]:
    """The module of a space on the algebra of a stored domain, and what the dimension formula says of it."""
    base = load_domain(space.field, domain)
    discriminant = base.representatives.order.discriminant
    if any(space.level.valuation(prime) != 1 for prime, _ in discriminant.factors):
        raise CheckError(
            f"the domain of discriminant {discriminant.label} does not serve the level {space.level.label}"
        )
    if not space.is_integral:
        return weight_module(space, base)
    level = BrandtLevel(base, space.level) if isinstance(base, ClassSet) else CurveLevel(base, space.level)
    dimension = quaternionic_dimension(space.level, discriminant, space.weight)
    systems = signed_systems(space.level, discriminant, space.weight)
    expected = Expectation(space.level, space.weight, space.dimensions.new, systems)
    module = BrandtModule(level) if isinstance(level, BrandtLevel) else Homology(level)
    found = module.size - component_count(space.field) if isinstance(level, BrandtLevel) else module.size / 2
    if found != dimension:
        raise CheckError(f"the Hecke module has dimension {found:g}, and the dimension formula says {dimension}")
    if isinstance(module, BrandtModule):
        expected = dataclasses.replace(expected, starting=partial(_starting_systems, space, module))
    return module, expected


def _starting_systems(space: Space, module: BrandtModule) -> tuple[int, int]:
    """See `Expectation.starting`. The formula counts forms that are new at any ideal as it does at a discriminant."""
    factors, eichler = space.level.factors, module.level.eichler
    is_old = [bool(eichler.valuation(prime)) and prime not in module.projections for prime, _ in factors]
    new_at = Ideal.from_factors(space.field, [(p, 1) for (p, _), old in zip(factors, is_old, strict=True) if not old])
    return signed_systems(space.level, new_at, space.weight), sum(old << bit for bit, old in enumerate(is_old))


def _signs(module: WeightTwoModule) -> dict[str, Operator]:
    """The involutions and the conjugation, by the names under which they are stored."""
    named = {f"W{i}": involution for i, involution in enumerate(module.involutions())}
    return named | {"C": conjugation} if (conjugation := module.conjugation()) else named


def _checksums(named: Mapping[str, Operator]) -> dict[str, int]:
    """For each matrix, the sum of its entries times their places counted from 1, modulo 2^64."""
    return {
        name: int((m.rows.astype(np.int64) * m.size + m.columns + 1) @ m.data[:, 0].astype(np.int64))
        for name, m in named.items()
    }


def _test_vector(module: WeightTwoModule, splitting: Splitting) -> Ints:
    return test_vector_of(module, splitting.test_vector)[:, 0].astype(np.int64)


def dump_module(module: WeightTwoModule, splitting: Splitting, lean: bool) -> tuple[dict[str, Any], dict[str, Big]]:
    """The header and the arrays from which `StoredModule` is made; or, if `lean`, what `rebuilt` checks."""
    header: dict[str, Any] = {"basis": module.basis_hash}
    parts = {"probe": _test_vector(module, splitting)}
    if lean:
        return header | {"left_out": _checksums(_signs(module))}, parts
    named = {f"T{i}": module.operator(combination) for i, combination in enumerate(splitting.operators)}
    parts |= {key: array for name, m in (named | _signs(module)).items() for key, array in m.dump(name).items()}
    if (inner := module.inner_product()) is not None:
        parts["inner"] = inner.astype(np.int64)
    if splitting.eigenspaces is not None and (flips := module.flips()):
        parts["flips"] = np.array(flips)
    start = module.generic if splitting.eigenspaces is None else module.starting_vector
    parts["generic"] = start(len(splitting.combination))[:, 0].astype(np.int64)
    return header, parts


def rebuilt(
    space: Space, domain: bytes, header: dict[str, Any], parts: dict[str, Big]
) -> tuple[Splitting, Batches[Batch]]:
    """A lean splitting, with the batches of the module that its domain gives.

    The Hecke operators are checked when they are used: the polynomial of each orbit must divide theirs.
    """
    if header["domain"] != digest(domain):
        raise CheckError("the stored splitting belongs to another domain")
    (module, _), splitting = hecke_module(space, domain), Splitting.load(space.field, header, parts)
    assert isinstance(module, WeightTwoModule)
    if (
        header["basis"] != module.basis_hash
        or not _checksums(_signs(module)).items() <= header["left_out"].items()
        or not np.array_equal(parts["probe"], _test_vector(module, splitting))
    ):
        raise CheckError("the stored splitting belongs to other matrices than its domain gives")
    if splitting.max_degree is not None:
        return splitting, batches_of(module, splitting)
    # The batches do not depend on the generators, so a carried splitting shares those of its origin.
    homes = [(orbit.home, orbit.factor) for orbit in splitting.orbits]
    key = module, homes, dataclasses.replace(splitting, orbits=())
    if (found := next((batches for known, batches in _last_batches if known == key), None)) is None:
        _last_batches[:] = [(key, found := batches_of(module, splitting))]
    return splitting, found


class StoredModule(IntegerModule):
    """The few integer matrices of a split space. Its one vector is the test vector of that splitting."""

    def __init__(self, space: Space, splitting: Splitting, parts: Mapping[str, Big]) -> None:
        self.size, self._parts = len(parts["probe"]), parts
        stored = (key.removesuffix(".gaps") for key in parts if key.endswith(".gaps"))
        named = {name: Operator.load(self.size, name, parts) for name in stored}
        self._operators = {combination: named[f"T{i}"] for i, combination in enumerate(splitting.operators)}
        self._involutions = [named[f"W{i}"] for i in range(len(space.level.factors))]
        self._conjugation = named.get("C")

    def operator(self, combination: Combination) -> Operator:
        return self._operators[combination]

    def involutions(self) -> list[Operator]:
        return self._involutions

    def conjugation(self) -> Operator | None:
        return self._conjugation

    def inner_product(self) -> Floats | None:
        return self._parts["inner"].astype(np.float64) if "inner" in self._parts else None

    def flips(self) -> list[Ints]:
        return list(self._parts.get("flips", ()))

    def generic(self, seed: int) -> Floats:
        return self._parts["generic"][:, None].astype(np.float64)

    def spanning_vectors(self, count: int) -> Floats:
        return self._parts["probe"][None, :, None].astype(np.float64)

    def images(self, coefficients: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        raise NeedPrimes(list(primes))
