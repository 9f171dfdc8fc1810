"""A large orbit passes on the word of another only if it has the same eigenvalues, up to order and sign."""

import flint
import numpy as np
import pytest

import shimura
from shimura.audit.eigenvalues import EigenvalueAudit
from shimura.audit.hecke_fields import EmbeddedField
from shimura.audit.orbits import LargeOrbit
from shimura.audit.relatives import SoundOrbits


def orbit_of(form, change=lambda polynomial, rows: None):
    polynomial, rows = [int(c) for c in form.hecke_field.generator.coeffs()], form.numerators().copy()
    change(polynomial, rows)
    terms = [(form.space._primes.index(prime), c) for prime, c in form._spectrum.orbits[form._index].generator]
    return LargeOrbit(EmbeddedField(polynomial), rows, None, "seed", terms)


def bounds_of(form):
    return [4 * prime.norm for prime in form.space._primes]


def faults(form, orbit, sound):
    audit = EigenvalueAudit(form.space._level, 2, form.space._primes)
    return list(audit.faults(orbit, {"dimension": form.dimension, "traces": orbit.traces()}, sound))


@pytest.fixture(scope="module", params=["conjugates", "twists"])
def pair(request):
    if request.param == "twists":
        return shimura.newforms("2.2.44.1", "19.1", primes=100, jobs=1).newforms[-2:]
    return [shimura.newforms("2.2.17.1", level, primes=100, jobs=1)[-1] for level in ("149.1", "149.2")]


@pytest.fixture
def sound(pair):
    sound = SoundOrbits(1)
    assert pair[0].degree > 3 and not sound.vouch_for(orbit_of(pair[1]), bounds_of(pair[1]))
    assert faults(pair[0], orbit_of(pair[0]), sound) == []
    return sound


def test_an_orbit_that_passed_vouches_for_its_relative(pair, sound):
    assert pair[0].traces != pair[1].traces and sound.vouch_for(orbit_of(pair[1]), bounds_of(pair[1]))
    assert not sound.vouch_for(orbit_of(pair[1]), [bound // 2 for bound in bounds_of(pair[1])])


def spoil_integrality(polynomial, rows):
    rows[-1, 0] += 1


def pass_the_bound(polynomial, rows):
    """Add a multiple of an integer of trace 0."""
    f, d = flint.fmpz_poly(polynomial), len(polynomial) - 1
    numerator = flint.fmpz_poly([polynomial[-2], d]) * f.derivative() % f
    rows[-1] += np.array([2**64 * int(numerator[i]) for i in range(d)], object)


def alter_the_field(polynomial, rows):
    polynomial[0] += 10**40


@pytest.mark.parametrize(
    ("change", "words"),
    [(spoil_integrality, "not an algebraic integer"), (pass_the_bound, "Deligne"), (alter_the_field, "totally real")],
)
def test_a_fault_that_leaves_the_traces_alone_is_found_each_time(pair, sound, change, words):
    for _ in range(2):  # An orbit that failed must not vouch for itself.
        orbit = orbit_of(pair[1], change)
        assert orbit.traces() == pair[1].traces and words in faults(pair[1], orbit, sound)[0]


def test_a_relative_still_needs_its_own_traces(pair, sound):
    form, space = pair[1], pair[1].space
    record = {"dimension": form.dimension, "traces": [*form.traces[:-1], form.traces[-1] + 1]}
    (fault,) = EigenvalueAudit(space._level, 2, space._primes).faults(orbit_of(form), record, sound)
    assert "is not that of the eigenvalue" in fault
