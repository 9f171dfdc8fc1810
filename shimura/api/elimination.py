"""The last step of the modular method: which newforms of a level, and which exponents, fit a Frey curve."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

from shimura import engine, limits
from shimura.api.congruence_search import built_domains, local_steps
from shimura.api.elimination_result import Elimination
from shimura.api.functions import _at_least, _space, newforms
from shimura.api.guard import guarded
from shimura.api.newform import Newform, NewformSpace
from shimura.arithmetic.auxiliary import Auxiliary, read_auxiliary
from shimura.arithmetic.eisenstein import is_eisenstein
from shimura.arithmetic.elimination import Verdict, fits_exactly, verdict
from shimura.arithmetic.reductions import OrbitEigenvalues
from shimura.eigenforms.splitting import NeedPrimes
from shimura.engine.algebra_choice import algebras
from shimura.engine.costs import rough_dimension
from shimura.engine.spaces import DEFINITE
from shimura.errors import CheckError, InputError, LimitError, UnsupportedError
from shimura.fields.dimension import component_count
from shimura.fields.ideals import Prime
from shimura.fields.labels import space_label
from shimura.linalg.chances import probability
from shimura.linalg.steps import Steps
from shimura.notation.reading import GivenField, read_field

__all__ = ["Elimination", "eliminate"]

_RECORD_BOUND = 100
"""The bound on the primes in the records of unbounded forms."""

_LEAST_DEAR, _DEAR = 1000, 5000
"""A decomposition is avoided from this new dimension on, and once that times the squared number of twists is this."""


def _survivors(verdicts: Mapping[str, Verdict]) -> dict[int, list[str]]:
    exponents = sorted({exponent for found in verdicts.values() for exponent in found.survives})
    return {e: [label for label, found in verdicts.items() if e in found.survives] for e in exponents}


def _row(label: str, dimension: int, found: Verdict) -> dict[str, Any]:
    return {
        "label": label,
        "dimension": dimension,
        "bounded_by": found.bounded_by,
        "eliminated": {str(exponent): labels for exponent, labels in found.eliminated.items()},
        "survives": found.survives if found.bounded_by else None,
    }


def orbit_eigenvalues(form: Newform, primes: list[Prime]) -> OrbitEigenvalues:
    try:
        rows = form._spectrum.numerators(form._index, primes).tolist()
    except NeedPrimes as need:
        raise InputError(f"the eigenvalue of {form.label} at {need.primes[0].label} is not stored") from None
    return OrbitEigenvalues(form.hecke_field.generator, dict(zip(primes, rows, strict=True)), max(form.space.weight))


def eliminated(
    space: NewformSpace, auxiliary: Auxiliary, above: int, progress: Callable[[str], None] | None = None
) -> Elimination:
    """The elimination of a space that is already decomposed, whether it was computed or stored."""
    primes = auxiliary.primes
    if progress:
        progress(f"computing exact eigenvalues at {len(primes)} auxiliary primes")
    if len(space):
        # One pass serves all orbits.
        with contextlib.suppress(NeedPrimes):
            space[0]._spectrum.require(primes, range(len(space)))
    if progress:
        progress(f"bounding the exponents for {len(space)} orbits")
    verdicts = {f.label: verdict(f.label, orbit_eigenvalues(f, primes), auxiliary.conditions, above) for f in space}
    level, unbounded = space._level, [form for form in space if not verdicts[form.label].bounded_by]
    subject = space.given or read_field(level.field), engine.Space(level.field, level, space.weight)
    details = {
        "primes": [prime.label for prime in space.primes],
        "forms": [_row(form.label, form.dimension, verdicts[form.label]) for form in space],
    }
    return Elimination(space, above, 0.0, auxiliary, subject, unbounded, _survivors(verdicts), details)


def eliminated_on_module(
    given: GivenField, space: engine.Space, algebra: engine.Algebra, auxiliary: Auxiliary, above: int, steps: Steps
) -> Elimination:
    """The elimination of a space on its Brandt module, with no decomposition."""
    from shimura.arithmetic.module_elimination import ModuleElimination

    domain = built_domains([algebra], steps)[algebra]
    work = ModuleElimination(space, algebra, domain, auxiliary.conditions, above, steps)
    exact = _exact_forms(given, space, auxiliary, work.exact_dimension, steps)
    by_block, surviving = work.verdicts([(values, form.dimension) for form, values in exact])
    home = space_label(space.field.name, space.level.label, space.weight)
    labelled = {f"{home}[{b.sign_text}]": (b, found) for b, found in by_block.items() if found.size}
    details = {
        "primes": [prime.label for prime in space.field.primes_up_to(_RECORD_BOUND)],
        "parts": [
            _row(label, found.size, found)
            | {"signs": block.sign_text, "accounted_for": found.accounted_for, "undecided": found.undecided}
            for label, (block, found) in labelled.items()
        ],
        "systems": {
            str(modulus): [
                {
                    "multiplicity": count,
                    "eisenstein": is_eisenstein(system, work.primes(modulus), space.level, 2, modulus),
                    "eigenvalues": {
                        q.label: a for q, (a,) in zip(work.primes(modulus), system.eigenvalues, strict=True)
                    },
                }
                for system, count in sorted(counts.items())
            ]
            for modulus, counts in surviving.items()
            if counts
        },
    }
    survivors, unbounded = _survivors({label: found for label, (_, found) in labelled.items()}), [f for f, _ in exact]
    return Elimination(None, above, probability(work.chance), auxiliary, (given, space), unbounded, survivors, details)


def _exact_forms(
    given: GivenField, space: engine.Space, auxiliary: Auxiliary, dimension: int, steps: Steps
) -> list[tuple[Newform, dict[Prime, Any]]]:
    """The newforms that fit in characteristic 0, which have this total dimension, with their auxiliary eigenvalues."""
    found, degree = list[tuple[Newform, dict[Prime, Any]]](), 0
    while (total := sum(form.dimension for form, _ in found)) < dimension and degree < dimension:
        degree = min(max(1, 2 * degree), dimension)
        steps.progress(
            f"newforms of total dimension {dimension} fit exactly: listing the orbits of degree up to {degree}"
        )
        try:
            forms = newforms(given, space.level, primes=_RECORD_BOUND, max_degree=degree, jobs=steps.threads)
        except LimitError as error:
            raise LimitError(
                f"newforms of total dimension {dimension} fit every auxiliary prime in characteristic 0, and cannot be "
                f"listed, since {error}. More auxiliary primes may rule them out"
            ) from None
        orbits = [(form, orbit_eigenvalues(form, auxiliary.primes)) for form in forms]
        found = [
            (form, {prime: orbit.rational_value(prime) for prime in auxiliary.primes})
            for form, orbit in orbits
            if all(fits_exactly(orbit, condition) for condition in auxiliary.conditions)
        ]
    if total != dimension:
        raise CheckError(f"newforms of dimension {total} fit in characteristic 0, and the module says {dimension}")
    return found


def module_algebra(space: engine.Space, decompose: Any) -> engine.Algebra | None:
    """The definite algebra on whose module to eliminate; or None, if the space is to be decomposed."""
    if decompose is not None and not isinstance(decompose, bool):
        raise InputError("decompose must be True, False or None")
    limits.check("level_norm", space.level.norm)
    if decompose or not (new := space.dimensions.new):
        return None
    algebra = next((algebra for algebra in algebras(space) if algebra.method == DEFINITE), None)
    if decompose is None:
        # Each quadratic character of conductor 1 makes twists that a decomposition must tell apart.
        if algebra is None or new < _LEAST_DEAR or new * component_count(space.field) ** 2 < _DEAR:
            return None
    elif algebra is None:
        raise UnsupportedError(
            f"an elimination with no decomposition needs a definite algebra, which in degree {space.field.degree} "
            f"takes a prime that divides the level {space.level.label} exactly"
        )
    limits.check("module_size", rough_dimension(space, algebra.discriminant))
    return algebra


def _check_whole(space: NewformSpace) -> None:
    if max(space.weight) > 2 or getattr(space, "character", None):
        raise UnsupportedError(f"a Frey curve has parallel weight 2 and trivial character, and {space.label} has not")
    if sum(form.dimension for form in space) != space.dimension.new:
        raise InputError(f"only some of the newforms of {space.label} are listed, and an elimination needs them all")


@guarded
def eliminate(
    field: Any,
    level: Any = None,
    *,
    frey: Any = None,
    allowed: Any = None,
    torsion: Any = None,
    auxiliary: Any = None,
    above: Any = 5,
    decompose: bool | None = None,
    progress: Callable[[str], None] | None = None,
    jobs: int | None = None,
) -> Elimination:
    """Which newforms of weight 2, and which prime exponents l > `above`, can be congruent to a Frey curve.

    The curve is described in one of three ways. Each also allows multiplicative reduction at every auxiliary prime.

    - `frey=[a1, a2, a3, a4, a6]`: polynomials in the integer parameters a and b, and the field's root w. `auxiliary`
      lists rational primes, or bounds them.
    - `allowed={prime: [traces]}`.
    - `torsion=4`: the order of a group of points over the field. An isogeny of that degree is not enough. `auxiliary`
      lists primes, or bounds their norms.

    A space of newforms, from `shimura.newforms` or `Database.load`, may stand for the field and the level. Then several
    curves are tried with one decomposition. A large level is not decomposed: the exponents are bounded on its Hecke
    module, and each one that is left is settled by a search modulo l. `decompose` forces the one way or the other.

    >>> shimura.eliminate("Q(sqrt5)", "31.1", allowed={"4.1": [4], "5.1": [5], "9.1": [-5]})
    <elimination at 2.2.5.1-31.1: 0 unbounded, exponents [7] above 5>
    """
    least = _at_least(above, 0, "bound below the exponents")
    if isinstance(field, NewformSpace):
        if level is not None:
            raise InputError("give either a space of newforms, or a field and a level")
        if decompose is False:
            raise InputError("a space of newforms is decomposed already: give a field and a level instead")
        _check_whole(field)
        given = field.given or read_field(field._level.field)
        return eliminated(
            field, read_auxiliary(given, field._level, frey, allowed, torsion, auxiliary), least, progress
        )
    if level is None:
        raise InputError("give the level of the newforms that are to be eliminated")
    given, space = _space(field, level, 2)
    conditions = read_auxiliary(given, space.level, frey, allowed, torsion, auxiliary)
    if algebra := module_algebra(space, decompose):
        return eliminated_on_module(given, space, algebra, conditions, least, local_steps(progress, jobs))
    return eliminated(newforms(field, level, progress=progress, jobs=jobs), conditions, least, progress)
