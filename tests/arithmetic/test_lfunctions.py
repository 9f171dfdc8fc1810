"""L-functions against PARI's, and the root numbers and Euler factors against the functional equation."""

import json
import numbers
from fractions import Fraction
from xml.etree import ElementTree

import flint
import mpmath
import pytest
from input_harness import invoke, invoke_json, rows_of

import shimura
from shimura.arithmetic.contours import GammaFactor
from shimura.arithmetic.lseries import LSeries
from shimura.fields.pari import pari

# Between them: both signs, primes that divide the level once and twice, irrational forms, weights that are higher and
# not parallel, both methods, and narrow class number 2.
SPACES = [
    ("Q", "6", 8),
    ("2.2.5.1", "61.1", 2),
    ("2.2.5.1", "11.1", (2, 6)),
    ("2.2.5.1", "5.1^2", (2, 4)),
    ("2.2.5.1", "2*5.1", (4, 2)),
    ("2.2.12.1", "2.1^2*3.1", 4),
    ("2.2.13.1", "3.1*3.2^2", 2),
    ("3.3.49.1", "13.1", (2, 2, 4)),
    ("2.2.5.1", "29.1", (2, 6)),
    ("3.3.49.1", "7.1*13.1", 2),
]


def series_of(form, embedding, sign=1, change=lambda prime, a: a):
    digits = 14 if form.space.level.norm == 61 else 6  # a prime as large as 61 does not enter the first six digits

    def eigenvalues(primes):
        return list(map(change, primes, form._embedded(primes, embedding)))

    return LSeries(form.space.level, form.space.weight, sign * form.root_number, eigenvalues, digits)


@pytest.mark.parametrize(("field", "level", "weight"), SPACES)
def test_the_functional_equation_holds_and_fails_if_a_sign_or_a_bad_factor_is_changed(field, level, weight):
    space = shimura.newforms(field, level, weight=weight)
    assert len(space)
    for form in space:
        for embedding in range(form.dimension):
            assert form.lfunction(embedding=embedding).check() < 1e-6
        with pytest.raises(shimura.CheckError, match="functional equation"):
            _ = series_of(form, 0, sign=-1).checked
        for bad, e in space.level.factors:
            # The other Steinberg factor, or one where there should be none.
            wrong = -form._embedded([bad], 0)[0] if e == 1 else flint.arb(bad.norm) ** (max(space.weight) // 2 - 1)
            with pytest.raises(shimura.CheckError, match="functional equation"):
                _ = series_of(form, 0, change=lambda p, a, bad=bad, wrong=wrong: wrong if p == bad else a).checked


def test_those_spaces_have_irrational_forms_of_both_signs_in_weights_that_are_not_parallel():
    forms = [form for field, level, k in SPACES for form in shimura.newforms(field, level, weight=k)]
    kinds = {(len(set(form.space.weight)) > 1, form.degree > 1, form.root_number) for form in forms}
    assert kinds >= {(True, True, 1), (True, True, -1), (False, True, 1), (False, False, 1), (False, False, -1)}


@pytest.mark.parametrize(
    ("level", "curve", "rank"), [(11, [0, -1, 1, 0, 0], 0), (37, [0, 0, 1, -1, 0], 1), (389, [0, 1, 1, -2, 0], 2)]
)
def test_values_and_zeros_agree_with_pari_to_thirty_digits(level, curve, rank):
    theirs = pari(
        """(a, r) -> localprec(50); my(E = ellinit(a));
            apply(x -> round(x * 10^40),
                [lfun(E, 1, r) / r!, lfun(E, 5/2), imag(lfun(E, 3/4 + 2*I)), lfunzeros(E, [1, 8])])"""
    )(curve, rank)
    function = shimura.newforms("Q", level)[0].lfunction(30)
    assert (function.analytic_rank, function.rank_is_proved) == (rank, rank < 2)
    ours = [function.leading_value, function(Fraction(5, 2)), function(0.75 + 2j).imag, *function.zeros(8)]
    with mpmath.workdps(50):
        for value, exact in zip(ours, [*theirs[:3], *theirs[3]], strict=True):
            assert abs(value - mpmath.mpf(int(exact)) / 10**40) < 1e-30


@numbers.Rational.register
class RationalWithMethods:
    """Like Sage's, whose numerator and denominator are methods."""

    def numerator(self):
        return 5

    def denominator(self):
        return 2


@numbers.Complex.register
class ComplexWithMethods:
    def real(self):
        return Fraction(3, 4)

    def imag(self):
        return 2.0

    def __complex__(self):
        return 0.75 + 2j


def test_a_point_may_be_a_number_of_another_system():
    function = shimura.newforms("Q", 11)[0].lfunction()
    assert function(RationalWithMethods()) == function(flint.fmpq(5, 2)) == function(2.5)
    assert function(ComplexWithMethods()) == function(0.75 + 2j)


def test_a_base_change_has_the_product_of_two_classical_l_functions():
    product = pari(
        """() -> my(mf = mfinit([3, 6], 0), L = lfunmf(mf, mfeigenbasis(mf)[1]), M = lfuntwist(L, 5));
            [lfun(L, s) * lfun(M, s) | s <- [7/2, 3 + I, 1]]"""
    )()
    function = next(form for form in shimura.newforms("2.2.5.1", 3, weight=6) if form.base_change).lfunction(9)
    assert [function(s) for s in (3.5, 3 + 1j, 1)] == pytest.approx([complex(value) for value in product], rel=1e-8)
    assert function(0) == function(-3) == 0


@pytest.mark.parametrize(("level", "k", "character", "conrey"), [(21, 2, "7.1b", 4), (14, 3, "7.1c", 3)])
def test_forms_with_a_character_agree_with_pari(level, k, character, conrey):
    classical = pari(
        """(n, k, c) -> my(mf = mfinit([n, k, Mod(c, n)], 0), all = lfunmf(mf, mfeigenbasis(mf)[1]));
            [[lfun(L, k / 2), lfun(L, k / 2 + 1/4 + I), lfun(L, k / 2 + 1/4 - I), lfunrootres(L)[3]]
                | L <- if(mfdim(mf) > 1, all, [all])]"""
    )
    function = shimura.newforms("Q", level, weight=k, character=character)[0].lfunction(10)
    ours = [function.leading_value, function(k / 2 + 0.25 + 1j), function.root_number]
    theirs = []
    for values in classical(level, k, conrey):
        centre, above, below, sign = map(complex, values)
        theirs += [[centre, above, sign], [value.conjugate() for value in (centre, below, sign)]]
    assert pytest.approx(ours, abs=1e-10) in theirs
    assert (function.analytic_rank, function.rank_is_proved, function.centre) == (0, False, k / 2)
    assert max(abs(function(complex(k / 2, t))) for t in function.zeros(9)) < 1e-9


@pytest.mark.parametrize(
    ("field", "level", "weight", "character"),
    [("2.2.12.1", "1", 5, "unramified"), ("2.2.5.1", "9.1*5.1", (3, 5), "5.1a"), ("2.2.5.1", "4.1*19.1", 2, "76.1a")],
)
def test_the_functional_equation_holds_with_a_character_and_fails_without_it(field, level, weight, character):
    forms = shimura.newforms(field, level, weight=weight, character=character)
    assert len(forms)
    for form in forms:
        assert all(form.lfunction(embedding=i).check() < 1e-6 for i in range(form.dimension))
        with pytest.raises(shimura.CheckError, match="functional equation"):
            _ = LSeries(
                forms._level,
                forms.weight,
                None,
                lambda primes, f=form: f._embedded(primes, 0),
                6,
                lambda p: flint.acb(0, 1),
            ).checked
    assert invoke_json("lfunction", forms[0].label, "--embedding", "0")["leading_value_bound"] is None
    assert "numerical" in invoke("lfunction", forms[0].label, "--at", "3").stdout


def test_the_proved_bound_holds_where_the_series_is_cut_far_too_soon():
    form = shimura.newforms("2.2.5.1", "31.1")[0]
    exact, series = form.lfunction(12).leading_value, series_of(form, 0)
    for terms in (16, 24, 40):
        value = 2 * series._contour(terms, 0, 0, 12).integral(0).real / series.gamma(flint.arb(0))
        assert 1e-10 < abs(float(value) - exact) < float(series._tail(terms) / series.gamma(flint.arb(0)))


def test_counting_points_gives_the_values_that_hecke_operators_give():
    counted, applied = (shimura.newforms("2.2.5.1", "31.1", primes=bound)[0] for bound in (100, 1200))
    assert abs(counted.lfunction(32).leading_value - applied.lfunction(32).leading_value) < 1e-32
    assert counted._proved_curve and not applied._proved_curve


def test_the_need_is_known_and_said_before_any_eigenvalue_is_computed():
    said = []
    function = shimura.newforms("2.2.5.1", "31.1", primes=10)[0].lfunction(12, progress=said.append)
    bound = function.prime_bound()
    assert not said and bound == GammaFactor(775, (2, 2)).terms_needed(0, 12)
    function.check()
    assert len(said) == 1 and f"{len(shimura.dimension('2.2.5.1').field.primes_up_to(bound))} primes" in said[0]
    with pytest.raises(shimura.LimitError, match="prime_bound"):
        shimura.newforms("4.4.725.1", "31.1", primes=10)[0].lfunction().zeros(60)


def test_a_stored_form_gets_further_eigenvalues(tabulated_db):
    with shimura.Database(str(tabulated_db)) as table:
        stored = table.load("3.3.49.1-97.1")
    for form, computed in zip(stored, shimura.newforms("3.3.49.1", "97.1"), strict=True):
        assert form.lfunction(8).leading_value == pytest.approx(computed.lfunction(8).leading_value, abs=1e-8)


def test_the_command(tmp_path):
    plot = tmp_path / "z.svg"
    rows = rows_of(invoke("lfunction", "1.1.1.1-37.1-a", "--at", "2", "--zeros", "7", "--plot", plot).stdout)
    assert {"Leading value 0.306000", "L(2) 0.381575", "5.003170 6.870391", "Root number -1"} <= set(rows)
    assert len(ElementTree.parse(plot).findall("{*}circle")) == 2
    records = invoke_json("lfunction", "2.2.5.1", "61.1", "--digits", "20", "--at", "1 - 2.5i")
    assert [record["embedding"] for record in records] == [0, 1] and json.dumps(records)
    assert len(records[0]["leading_value"]) > 20 and len(records[0]["values"]["1 - 2.5i"]) == 2
    assert invoke_json("lfunction", "2.2.5.1-31.1-a", "--estimate").keys() == {
        "label",
        "embedding",
        "digits",
        "prime_bound",
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("1.1.1.1-11.1-b", "no newform"),
        ("1.1.1.1-11.1-a 11", "names its level"),
        ("Q 11 --digits 2", "from 3 to 100"),
        ("Q 11 --digits 101", "from 3 to 100"),
        ("Q 11 --embedding 1", "from 0 to 0"),
        ("Q 11 --at system(1)", "write a number"),
        ("Q 11 --at 1/0", "write a number"),
        ("Q 11 --at 1000", "limit of 200"),
        ("Q 11 --zeros 0", "positive"),
        ("Q 11 --zeros nan", "positive"),
        ("Q 37 --plot z.svg", "one L-function"),
        ("Q 11 --plot notes.txt", ".svg"),
    ],
)
def test_refusals(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in invoke("lfunction", *arguments.split(), expect=2).stderr
    assert not list(tmp_path.iterdir())
