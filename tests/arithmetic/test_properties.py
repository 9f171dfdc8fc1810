"""CM and base change, on the point counts of curves whose nature is known, and on computed spaces."""

import flint
import pytest

import shimura
from shimura.arithmetic import interpretation
from shimura.arithmetic.eigensystem import Eigensystem
from shimura.arithmetic.elliptic_curves import read_curve
from shimura.arithmetic.properties import Properties, base_change_flag, cm_flag
from shimura.fields.pari import pari
from shimura.notation.reading import read_field, read_ideal
from shimura.results.portrait import Portrait

NEITHER = Properties(False, None, False, None)
FROM_Q = Properties(False, None, True, "1.1.1.1")


def evidence(level, weight, primes, degree, traces, residues=None):
    system = Eigensystem(level, weight, degree, dict(zip(primes, traces, strict=True)), lambda keys: residues)
    cm = cm_flag(system)
    return Properties(*cm, *base_change_flag(system, cm[0]))


def flags_of_curve(name, invariants, bound=100):
    curve = read_curve(read_field(name), invariants)
    primes, weight = curve.field.primes_up_to(bound), (2,) * curve.field.degree
    return evidence(curve.conductor, weight, primes, 1, curve.traces(primes))


@pytest.mark.parametrize(
    ("name", "invariants", "expected"),
    [
        ("Q", "[0,-1,1,0,0]", NEITHER),
        ("Q", "[0,0,1,0,0]", Properties(True, "F(sqrt(-3))", False, None)),
        ("Q", "[-1,0]", Properties(True, "F(sqrt(-1))", False, None)),
        ("2.2.5.1", "[0,-1,1,0,0]", FROM_Q),
        ("2.2.5.1", "[1,w+1,w,w,0]", NEITHER),
        ("3.3.49.1", "[1,-1,0,-2,-1]", Properties(True, "F(sqrt(-7))", True, "1.1.1.1")),
        ("3.3.148.1", "[0,-1,1,0,0]", FROM_Q),  # not Galois
        ("3.3.148.1", "[1,0,w,0,0]", NEITHER),
    ],
)
def test_flags_of_curves(name, invariants, expected):
    assert flags_of_curve(name, invariants) == expected


def test_a_base_change_from_a_quadratic_subfield_names_it():
    found = flags_of_curve("4.4.725.1", "[1, (3+sqrt5)/2, (1+sqrt5)/2, (1+sqrt5)/2, 0]", 300)
    assert found == Properties(False, None, True, "2.2.5.1")


def test_a_quadratic_twist_of_a_base_change_is_none():
    assert flags_of_curve("2.2.5.1", "[-432*(w+3)^2, 8208*(w+3)^3]").base_change is False


def test_a_cubic_twist_of_a_cm_base_change_is_not_taken_for_one():
    # Its eigenvalues are invariant at all primes of norm up to 100.
    assert flags_of_curve("2.2.8.1", "[0, 0, 29092*w + 23897, 0, 0]").base_change is None
    assert flags_of_curve("2.2.8.1", "[0, 0, 29092*w + 23897, 0, 0]", 400).base_change is False


def test_too_few_primes_give_null_and_not_a_guess():
    assert flags_of_curve("Q", "[0,0,1,0,0]", 3).cm is None
    assert flags_of_curve("2.2.5.1", "[0,0,1,-1,0]", 9).base_change is None


@pytest.mark.parametrize("bound", [5, 11, 20, 40])
def test_no_bound_gives_a_wrong_flag(bound):
    for a4 in range(-6, 7):
        for a6 in (1, 3, "w"):
            few, many = (flags_of_curve("2.2.5.1", f"[0,0,1,{a4},{a6}]", b) for b in (bound, 200))
            assert few.cm in (None, many.cm) and few.base_change in (None, many.base_change)
            assert many.cm == (a4 == 0)


def test_cm_of_irrational_forms_over_q_agrees_with_pari():
    forms = pari(
        """n -> my(mf = mfinit([n, 2], 0), basis = mfeigenbasis(mf), fields = mffields(mf));
            [[fields[i], mfisCM(basis[i]), liftall(mfcoefs(basis[i], 200))] | i <- [1..#basis]]"""
    )
    field, seen = read_field("Q").field, set()
    primes = field.primes_up_to(200)
    for level in (225, 256):
        for polynomial, cm, coefficients in forms(level):
            values, degree = [coefficients[prime.p] for prime in primes], int(polynomial.poldegree())
            traces = [int(pari.Mod(value, polynomial).trace()) for value in values]
            residues = reduced(polynomial), [reduced(value) for value in values]
            found = evidence(read_ideal(field, level), (2,), primes, degree, traces, residues)
            assert found.cm_field == (f"F(sqrt({pari.core(cm)}))" if cm else None) and found.cm == bool(cm)
            seen.add((degree, found.cm))
    assert seen >= {(1, True), (1, False), (2, True)}


def reduced(polynomial, modulus=2**61 - 1):
    return flint.nmod_poly([int(pari.Mod(c, modulus).lift()) for c in pari.Vec(polynomial)][::-1], modulus)


@pytest.mark.parametrize(
    ("name", "level", "start"), [("3.3.1369.1", 1369, "q + q^2 - q^4"), ("3.3.961.1", 961, "q + ")]
)
def test_the_forms_of_the_paper_come_from_classical_forms(name, level, start):
    space = shimura.newforms(name, primes=100)
    (form,) = space.to_dict()["newforms"]
    assert (form["cm"], form["base_change"], form["base_change_field"]) == (False, True, "1.1.1.1")
    origin = interpretation.classical_origin(space.level, space.weight, form)
    assert (origin.level, origin.weight) == (level, 2) and origin.q_expansion.startswith(start)
    assert "not a proof" in interpretation.base_change_evidence(space.level, space.weight, form)


def test_irrational_forms_that_are_no_base_change_are_proved_so():
    space = shimura.newforms("3.3.49.1", "13.1*13.2*13.3", primes=100)
    lifted = [form for form in space.newforms if form.base_change]
    assert all(form.base_change is not None and form.cm is False for form in space.newforms)
    assert len(lifted) < len(space.newforms)
    for form in space.newforms:
        above = [space.field.primes_above(p) for p in (13, 29, 41, 43)]
        invariant = all(len({str(form.eigenvalue(prime.ideal)) for prime in primes}) == 1 for primes in above)
        assert form.base_change == invariant


def test_a_search_with_too_few_primes_does_not_deny_the_classical_form(tmp_path):
    """The form is the base change of 49a."""
    shimura.tabulate("3.3.49.1", level="49.1", primes=13, db=(db := tmp_path / "few.db"), jobs=1)
    with shimura.Database(db) as table:
        fact = Portrait(table.newform("3.3.49.1-49.1-a")).classical()
    assert fact.text == "not found" and "8 good primes" in fact.note
