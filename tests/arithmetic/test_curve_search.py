"""Curves from eigenvalues. Most tests start from a curve, keep only its conductor and traces, and find it again."""

import pickle
import random
import re
from pathlib import Path

import numpy as np
import pytest
from input_harness import invoke, invoke_json, rows_of

import shimura
from shimura.arithmetic.boxes import _absolute_traces
from shimura.arithmetic.curve_search import find_curve
from shimura.arithmetic.elliptic_curves import read_curve
from shimura.arithmetic.weierstrass import reduced_model
from shimura.fields.pari import pari
from shimura.notation.reading import read_field

invariants_of = pari("(a) -> my(E = ellinit(a)); [E.c4, E.c6, E.disc]")
minimal_discriminant = pari("(nf, a) -> idealnorm(nf, ellminimaldisc(ellinit(a, nf)))")


def found_again(curve):
    outcome = find_curve(curve.conductor, curve.traces, 120)
    found, field = outcome.curve, curve.field
    unseen = [prime for prime in field.primes_up_to(outcome.primes[-1].norm + 300) if prime not in outcome.primes]
    assert found.conductor == curve.conductor and found.traces(unseen) == curve.traces(unseen)
    excess = outcome.not_minimal_at.norm**12 if outcome.not_minimal_at else 1
    size = abs(pari.nfeltnorm(field.nf, invariants_of(found.invariants)[2]))
    assert size == excess * minimal_discriminant(field.nf, found.invariants)
    return outcome


@pytest.mark.parametrize(
    ("name", "invariants"),
    [
        ("Q", "[0,0,1,-7,6]"),
        ("Q", "[1,0,0,-1070,7812]"),  # torsion of order 16
        ("Q", "[1,0,1,-1,-2]"),  # isogenies of degrees 3 and 5
        ("Q", "[0,0,1,-2174420,1234136692]"),  # CM by -163
        ("2.2.5.1", "[0,0,w+3,0,0]"),  # j = 0
        ("2.2.5.1", "[w+3,0]"),  # j = 1728
        ("2.2.40.1", "[1,0,0,w,3]"),  # class number 2
        ("2.2.229.1", "[0,w,0,2,0]"),  # class number 3, and additive at 2
        ("2.2.409.1", "[0,1,1,0,0]"),  # a regulator of 26
        ("3.3.49.1", "[3*w,0,w-1,0,0]"),  # additive at 3
        ("4.4.725.1", "[1,w,0,w^3,1]"),
    ],
)
def test_a_curve_is_found_from_its_traces(name, invariants):
    found_again(read_curve(read_field(name), invariants))


@pytest.mark.parametrize("name", ["Q", "2.2.12.1", "2.2.65.1", "3.3.148.1"])
def test_random_curves_are_found(name):
    rng, given = random.Random(f"curves over {name}"), read_field(name)
    for _ in range(4):
        coefficients = ["+".join(f"({rng.randint(-2, 2)})*w^{i}" for i in range(given.field.degree)) for _ in range(5)]
        found_again(read_curve(given, f"[{','.join(coefficients)}]".replace("*w^0", "")))


def test_a_class_group_can_forbid_a_minimal_model():
    curves = [form.elliptic_curve() for form in shimura.newforms("2.2.65.1", "1.1") if form.degree == 1]
    assert curves and all(curve.proved for curve in curves)
    assert any(curve.not_minimal_at for curve in curves)


def test_the_reduced_model_does_not_depend_on_the_model_given():
    given = read_field("2.2.5.1")
    c4, c6, _ = invariants_of(read_curve(given, "[1,w+1,w,w,0]").invariants)
    w = pari.nfbasistoalg(given.field.nf, pari.Pol([1, 0], "y"))
    primes = [prime for p in (2, 3, 11, 31) for prime in given.field.primes_above(p)]
    models = [reduced_model(given.field, c4 * u**4, c6 * u**6, primes) for u in (w**0, 6 * w**9, (w + 3) / 2)]
    assert models[0] == models[1] == models[2] and models[0][1] is None


def test_the_table_of_traces_agrees_with_point_counts():
    counted = pari("(p) -> [if(j == 0 || j == 1728 % p, -1, abs(ellap(ellinit(ellfromj(Mod(j, p)))))) | j <- [0..p-1]]")
    for p in (5, 7, 11, 13, 101, 211):
        assert np.array_equal(_absolute_traces(p), [int(a) for a in counted(p)])


def test_a_curve_that_agrees_at_the_first_primes_only_is_not_returned():
    curve = read_curve(read_field("2.2.5.1"), "[1,w+1,w,w,0]")

    def traces(primes):
        # The sieve sees only a(p)^2 at primes of degree 1, so it does find the curve.
        return [a + 8 * (prime.norm == 169) for prime, a in zip(primes, curve.traces(primes), strict=True)]

    assert find_curve(curve.conductor, traces, 1).curve is None


def test_a_curve_of_another_conductor_is_not_returned():
    curve = read_curve(read_field("Q"), "[0,-1,1,0,0]")
    assert find_curve(curve.conductor**2, curve.traces, 1).curve is None


def test_the_curves_of_the_paper_are_found_and_proved():
    first = invoke_json("equation", "3.3.1101.1-1.1-a")
    assert first["proved"] and first["proof"]["grh"] == [] and first["conductor"]["label"] == "1.1"
    assert invoke_json("match", "3.3.1101.1", f"[{', '.join(first['a_invariants'])}]")["newform"] == first["newform"]
    assert {"Match proved", "Model minimal"} <= set(rows_of(invoke("equation", "3.3.1369.1").stdout))


def test_not_found_says_how_far_the_search_went():
    with pytest.warns(UserWarning, match="eigenvalues of norm up to"):
        assert shimura.newforms("Q", 11)[0].elliptic_curve(seconds=1e-9) is None
    record = invoke_json("equation", "1.1.1.1-11.1-a", "--seconds", "1e-9", expect=1)
    assert record["found"] is False and "height" in record["searched"]


def test_a_stored_form_has_its_curve(tabulated_db):
    with shimura.Database(str(tabulated_db)) as table:
        assert table.load("3.3.49.1-41.1")[0].elliptic_curve().proved


def test_a_curve_pickles_and_goes_back_to_its_form():
    curve = pickle.loads(pickle.dumps(shimura.newforms("x^2 - 5", "x + 6")[0].elliptic_curve()))
    assert shimura.match("x^2 - 5", curve).to_dict()["newform"] == curve.label == "2.2.5.1-31.2-a"


def test_a_list_of_only_the_small_orbits_is_enough_for_a_proof():
    curve = shimura.newforms("Q", 389, max_degree=1)[0].elliptic_curve()
    assert curve.a_invariants == ("0", "1", "1", "-2", "0")
    assert curve.proved


def test_the_curves_listed_in_the_manual_have_their_levels_and_a_sample_has_its_forms():
    page = (Path(__file__).parents[2] / "docs" / "new-curves.md").read_text()
    listed = re.findall(r"^\| (\S+)-(\S+)-(\w+) \| `(.*)` \|$", page, re.MULTILINE)
    assert len(listed) == 157
    for field, level, _, invariants in listed:
        assert read_curve(read_field(field), invariants).conductor.label == level
    for field, level, letter, invariants in listed[:60:20]:
        assert shimura.match(field, invariants).to_dict()["newform"] == f"{field}-{level}-{letter}"


def test_equations_are_written_as_people_write_them():
    assert str(shimura.newforms("Q", 37)[0].elliptic_curve()) == "y^2 + y = x^3 - x"
    assert "no rational newform" in invoke("equation", "3.3.961.1").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("3.3.961.1-1.1-a", "not a rational form of weight 2"),
        ("1.1.1.1-5.1-4-a", "not a rational form of weight 2"),
        ("1.1.1.1-5.1-4", "not a rational form of weight 2"),
        ("Q 11 --seconds 0", "positive"),
        ("Q 11 --seconds nan", "positive"),
        ("Q 11 --seconds 1e9", "limit"),
    ],
)
def test_refused_searches(arguments, cause):
    assert cause in invoke("equation", *arguments.split(), expect=2).stderr


def test_the_invariants_of_a_curve_keep_their_meaning_over_another_polynomial():
    """They are texts in our w, which is not the root of x^2 - 5."""
    form = shimura.newforms("x^2 - 5", "31.2")[0]
    curve = form.elliptic_curve()
    assert any("w" in a for a in curve.a_invariants)
    for given in (curve, curve.a_invariants, pickle.loads(pickle.dumps(curve.a_invariants))):
        assert shimura.match("x^2 - 5", given).newform == form.label
    assert form.field(curve.j_invariant).polynomial == shimura.field("2.2.5.1")(str(curve.j_invariant)).polynomial
