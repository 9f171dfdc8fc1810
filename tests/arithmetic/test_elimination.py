"""Elimination never loses a survivor, and is as sharp as the primes of the Hecke fields allow."""

import json
import math
import random

import pytest
from input_harness import invoke, invoke_json

import shimura
from shimura.api.congruences import congruences
from shimura.api.elimination import eliminate
from shimura.arithmetic import reductions
from shimura.arithmetic.conditions import torsion_condition
from shimura.arithmetic.elliptic_curves import EllipticCurve
from shimura.arithmetic.frey import FreyCurve
from shimura.fields.pari import pari
from shimura.notation.frey import read_family
from shimura.notation.reading import read_elements, read_field

FAMILIES = [
    ("Q", "[0, b - a, 0, -a*b, 0]"),
    ("Q", "[a - b, -a*b, -a^2*b, 0, 0]"),
    ("Q", "[0, 9*(b - a), 0, -81*a*b, 0]"),
    ("Q", "[(a - b)/5, -a*b/25, -a^2*b/125, 0, 0]"),
    ("Q", "[-27*(a^2 + a*b + b^2), 27*(a - b)*(2*a + b)*(a + 2*b)]"),
    ("Q", "[a, 16*b]"),
    ("2.2.5.1", "[0, 2*(a - b), 0, (4 - 3*w)/5*(a^2 + (w - 1)*a*b + b^2), 0]"),
    ("2.2.8.1", "[w*a, 0, 2*w*b, 0, 0]"),
]


def member(field, family, a, b):
    given = read_field(field)
    invariants = read_elements(given, family.replace("a", f"({a})").replace("b", f"({b})"))
    return EllipticCurve(given.field, [0 * invariants[0]] * (5 - len(invariants)) + invariants)


def members(field, family, pairs):
    for a, b in pairs:
        try:
            yield a, b, member(field, family, a, b)
        except shimura.InputError:
            continue


@pytest.mark.parametrize(("field", "family"), FAMILIES)
def test_every_member_has_traces_that_are_allowed(field, family):
    given, chance = read_field(field), random.Random(1)
    curve = FreyCurve(given.field, read_family(given, family))
    for p in (2, 3, 5, 7, 11):
        primes = given.field.primes_above(p)
        condition = curve.condition(primes)
        pairs = [[chance.randint(-30, 30) * p ** chance.choice([0, 0, 0, 1, 4]) for _ in "ab"] for _ in range(25)]
        for a, b, example in members(field, family, (pair for pair in pairs if math.gcd(*pair) % p)):
            values = example.traces(primes)
            options = [
                {t} | ({q.norm + 1} if abs(t) <= 1 and is_bad(example, q) else set())
                for q, t in zip(primes, values, strict=True)
            ]
            assert any(all(map(set.intersection, options, case)) for case in condition.cases), (p, a, b)


def is_bad(curve, prime):
    exponent = pari("(nf, a, q) -> elllocalred(ellinit(a, nf), q)[1]")
    return exponent(curve.field.nf, curve._integral, prime.pari) > 0


def test_a_model_that_is_not_minimal_is_as_sharp_as_a_minimal_one():
    given = read_field("Q")
    for p, scaled in [(3, FAMILIES[2][1]), (5, "[0, (b - a)/25, 0, -a*b/625, 0]")]:
        minimal, other = (FreyCurve(given.field, read_family(given, text)) for text in (FAMILIES[0][1], scaled))
        primes = given.field.primes_above(p)
        assert other.condition(primes) == minimal.condition(primes)
        assert len(minimal.condition(primes).values(0)) <= 4


@pytest.mark.parametrize(("field", "family"), [FAMILIES[i] for i in (0, 1, 2, 3, 7)])
def test_a_planted_curve_is_never_eliminated(field, family):
    planted = 0
    for _, _, curve in members(field, family, [(1, 1), (1, 2), (2, 1), (3, 1), (1, -4), (3, 5), (3, -1)]):
        level = curve.conductor
        if level.norm > 1500 or (field == "Q" and all(e > 1 for _, e in level.factors)):
            continue
        result = eliminate(field, level.label, frey=family, auxiliary=23)
        assert curve.traces(result.space.primes) in [form.traces for form in result.unbounded]
        planted += 1
    assert planted


def test_a_solution_keeps_its_exponent():
    """The Frey curve of 3^7 - 2^4 * 5 = 2107 = 7^2 * 43 loses the prime 3 from its level modulo 7."""
    curve = member("Q", FAMILIES[0][1], 3**7, -80)
    assert curve.conductor.norm == 3 * 5 * 7 * 43
    primes = [p for p in curve.field.primes_up_to(60) if not curve.conductor.valuation(p)]
    allowed = {"3.1": [], **{p: [t] for p, t in zip(primes, curve.traces(primes), strict=True)}}
    result = eliminate("Q", curve.conductor.norm // 3, allowed=allowed)
    assert result.exponents == [7] and not result.unbounded


@pytest.mark.parametrize(("field", "level"), [("Q", 389), ("Q", 431), ("2.2.5.1", "1121.2"), ("2.2.12.1", "313.1")])
def test_survivors_are_the_systems_modulo_l(field, level, monkeypatch):
    """Each level is new, or its old forms are subtracted. The search modulo l uses no Hecke field."""
    space, chance = shimura.newforms(field, level, include_old=True), random.Random(7)
    primes = [prime for prime in space.primes if not space.level.valuation(prime)][:4]
    seen = 0
    for _ in range(2):
        allowed = {p: [chance.randint(-4, 4) for _ in range(2)] for p in primes}
        result = eliminate(space, allowed=allowed, above=1)
        for exponent in (2, 3, 5, 7, 11, 13):
            values = {p: [*ts, p.norm + 1, -p.norm - 1] for p, ts in allowed.items() if p.p != exponent}
            count = sum(s.degree * s.multiplicity for s in congruences(field, level, exponent, values))
            for lower, copies in {old.level.label: old.multiplicity for old in space.oldforms}.items():
                count -= copies * sum(s.degree * s.multiplicity for s in congruences(field, lower, exponent, values))
            assert (count > 0) == (exponent in result.exponents or bool(result.unbounded))
            seen += count > 0
        with monkeypatch.context() as patch:
            patch.setattr(reductions, "_LARGEST_REPEATED", 0)
            assert set(result.exponents) <= set(eliminate(space, allowed=allowed, above=1).exponents)
    assert seen


def test_primes_of_the_hecke_field_are_sharper_than_norms():
    """At level 23, (a(2), a(3)) is (4, 10) at one prime above 19, and (14, 9) at the other."""
    assert 19 in eliminate("Q", 23, allowed={2: [4], 3: [10]}).exponents
    (form,) = eliminate("Q", 23, allowed={2: [4], 3: [9]}).to_dict()["forms"]
    assert form["eliminated"]["19"] == ["2.1", "3.1"] and 19 not in form["survives"]


def test_a_prime_says_nothing_about_its_own_characteristic():
    assert 7 in eliminate("Q", 11, allowed={7: [0]}).exponents
    assert 7 in eliminate("Q", 11, allowed={7: [0], 2: [5]}).exponents
    assert 7 not in eliminate("Q", 11, allowed={7: [0], 2: [1]}).exponents


def test_torsion_need_not_inject_at_its_own_primes():
    """The curve 15a has 8 rational points, and only 4 modulo 2."""
    assert [form.label for form in eliminate("Q", 15, torsion=8).unbounded] == ["1.1.1.1-15.1-a"]
    assert torsion_condition(read_field("Q").field.prime_labelled("3.1"), 3).values(0) == [-4, -2, 1, 4]


def test_an_empty_list_of_traces_leaves_multiplicative_reduction():
    """At level 11, a(3) = -1 is congruent to 4 or -4 only modulo 5 and 3."""
    assert eliminate("Q", 11, allowed="3=[]", above=2).exponents == [3, 5]


def test_a_coefficient_may_name_its_own_root_and_primes_may_come_from_an_iterator():
    """That is how the objects of other systems arrive."""
    found = eliminate("2.2.5.1", "31.1", frey="[Mod(x, x^2 - 5) * a, Mod(a, a^2 - 5)]", auxiliary=iter([3, 11]))
    assert found.to_dict()["frey"] == ["0", "0", "0", "2*w*a - a", "2*w - 1"]
    assert [entry["label"] for entry in found.to_dict()["auxiliary"]] == ["3", "11"]


def test_a_huge_exponent_survives():
    exponent = 2**89 - 1
    assert exponent in eliminate("Q", 11, allowed={2: [exponent - 2], 3: [exponent - 1], 5: [1]}).exponents


def test_a_bound_that_cannot_be_factored_is_refused():
    with pytest.raises(shimura.LimitError, match="too large to factor"):
        eliminate("Q", 11, allowed={2: [(2**127 - 1) * (2**107 - 1) - 2]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one way"),
        ({"torsion": 4, "allowed": {}}, "exactly one way"),
        ({"torsion": 0}, "at least 1"),
        ({"allowed": {"31.1": [1]}}, "no auxiliary prime"),
        ({"allowed": "4.1="}, "no value is given for the trace at 4.1"),
        ({"allowed": "4.1=, 5.1=2"}, "no value is given for the trace at 4.1"),
        ({"frey": "[(a + b)^60 * (a - b)^60, b]"}, "degree 120"),
        ({"allowed": {"4.1": [1]}, "auxiliary": 10}, "give no others"),
        ({"frey": "[0, 0, 0, a^2, 0, 1]"}, "not by 6"),
        ({"frey": "[-3*a^2, 2*a^3]"}, "singular"),
        ({"frey": "[x, y]"}, "write a and b"),
        ({"frey": "[ab^2, 1]"}, r"a\*b"),
        ({"frey": "[1/a, b]"}, "divides by"),
        ({"frey": "[a^b, b]"}, "exponent"),
        ({"frey": "[(a + b)^1000, b]"}, "past the limit"),
        ({"frey": "[system(1), b]"}, "unknown"),
        ({"frey": "[a, b]", "auxiliary": [9]}, "not a prime"),
        ({"frey": "[a, b]", "auxiliary": 10**5}, "past the limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(shimura.InputError, match=message):
        eliminate("2.2.5.1", "31.1", **options)


def test_the_command(tmp_path, monkeypatch, tabulated_db):
    monkeypatch.chdir(tmp_path)
    arguments = ("eliminate", "3.3.49.1", "91.1", "--allowed", "8.1=1,2", "--allowed", "7.1=0; 27.1=-3", "--above", "2")
    expected = eliminate("3.3.49.1", "91.1", allowed={"7.1": [0], "8.1": [1, 2], "27.1": -3}, above=2)
    record = json.loads(json.dumps(expected.to_dict()))
    assert invoke_json(*arguments) == record and record["skipped"] == ["7.1"]
    assert invoke(*arguments).stdout == expected.table() and "irreducible" in expected.table()
    assert invoke(*arguments, "--latex").stdout == expected.latex()
    monkeypatch.setattr(shimura, "newforms", None)
    assert invoke_json(*arguments, "--db", tabulated_db) == record
