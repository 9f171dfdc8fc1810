"""Faults planted in the eigenvalues of large orbits, and eigenvalues that doubles cannot hold."""

import flint
import numpy as np
import pytest

import shimura
from shimura.audit import orbits
from shimura.audit.eigenvalues import EigenvalueAudit
from shimura.audit.hecke_fields import EmbeddedField
from shimura.audit.long_products import LongMatrix
from shimura.audit.orbits import LargeOrbit, ListedOrbit
from shimura.fields.characters import character_labelled
from shimura.notation.reading import read_field, read_ideal

Q = read_field("Q").field
PRIMES = Q.primes_up_to(60)


@pytest.fixture(scope="module", params=[(389, None), (133, "7.1b")], ids=str)
def computed(request):
    level, label = request.param
    form = shimura.newforms("Q", level, character=label, primes=60, exact_up_to=0, jobs=1)[-1]
    assert form.degree > 10
    return form, EigenvalueAudit(read_ideal(Q, level), 2, PRIMES, label and character_labelled(Q, label))


def faults(computed, change):
    """Change the numerator of a(59), as a polynomial, and its trace with it."""
    form, audit = computed
    f, rows = form.hecke_field.generator, form.numerators().copy()
    changed = change(flint.fmpz_poly(rows[-1].tolist()), f.derivative(), f) % f
    rows[-1] = [int(changed[i]) for i in range(form.degree)]
    orbit = LargeOrbit(EmbeddedField(form.hecke_polynomial, not form.character), rows, form.embeddings, "seed")
    return list(audit.faults(orbit, {"dimension": form.dimension, "traces": rows[:, -1].tolist()}))


def test_a_large_orbit_passes_and_each_fault_is_named(computed):
    assert faults(computed, lambda n, one, f: n) == []
    assert faults(computed, lambda n, one, f: n + 1)[0] == "a(59.1) is not an algebraic integer"
    assert faults(computed, lambda n, one, f: n + 31 * one)[0] == "a(59.1) is past the Deligne bound"
    # All the lower digits of the conjugates are as they were.
    assert faults(computed, lambda n, one, f: n + 2**256 * one)[0] == "a(59.1) is past the Deligne bound"
    if computed[0].character:
        assert faults(computed, lambda n, one, f: one) == ["a(59.1) does not agree with the value of the character"]


def test_conjugates_that_are_right_only_modulo_a_power_of_two_are_not_believed(monkeypatch):
    monkeypatch.setattr(orbits, "_WORTH_WRAPPING", 0)
    # The derivative of this polynomial is -2 at one root, and 2 at the other.
    field, whole = EmbeddedField([2**200 - 1, -(2**101), 1]), [-(2**101), 2]
    for row, expected in ((whole, [1, 1]), ([2**41, 0], [-(2**40), 2**40])):
        orbit = LargeOrbit(field, np.array([row, whole], object), None, "seed")
        wrapped = field.values(LongMatrix(orbit.numerators), wrapped=True)[0]
        assert abs(wrapped).max() < 2 and np.allclose(orbit.values[0], [expected, [1, 1]])


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize("excess", [-1, 0, 1])
def test_the_bound_is_decided_past_the_range_of_doubles(is_listed, excess):
    # In weight 1200 the bound at 2 is 2^600 sqrt(2), and in weight 2400 it is past the largest double.
    for k in (1200, 2400):
        y = 2 ** (k // 2) + excess
        form = {"hecke_polynomial": [-2, 0, 1], "basis": [["1", "0"], ["0", "1"]], "eigenvalues": [[0, y]]}
        form |= {"roots": None, "dimension": 2, "traces": [0]}
        large = LargeOrbit(EmbeddedField([-2, 0, 1]), np.array([[4 * y, 0]], object))
        found = list(EigenvalueAudit(Q.one, k, PRIMES[:1]).faults(ListedOrbit(form) if is_listed else large, form))
        assert found == ["a(2.1) is past the Deligne bound"] * (excess > 0)


def test_a_coordinate_that_is_no_integer_is_refused():
    with pytest.raises(TypeError):
        ListedOrbit({"hecke_polynomial": [0, 1], "basis": [["1"]], "eigenvalues": [[1], [0.5]], "roots": [0.0]})
