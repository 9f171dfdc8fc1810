"""Each filter against a plain reading of every record, and against curves whose eigenvalues are well known."""

import json
from pathlib import Path

import pytest
from flint import fmpz_poly

from shimura.errors import InputError
from shimura.results.vocabulary import NotFoundError

Q, CUBIC = "1.1.1.1", "3.3.49.1"


@pytest.fixture(scope="module")
def forms(table):
    spaces = map(json.loads, "".join(table.export()).splitlines())
    return [
        {**form, **space, "dimension": form["dimension"], "field": space["field"]["label"], **_level(space)}
        for space in spaces
        for form in space["newforms"]
    ]


def _level(space):
    return {"level": space["level"]["label"], "norm": space["level"]["norm"]}


def labels(table, **filters):
    answer = table.query(limit=None, **filters)
    assert answer.total == len(answer) == table.count(**{k: v for k, v in filters.items() if k != "sort"})
    return [form["label"] for form in answer]


@pytest.mark.parametrize(
    ("filters", "passes"),
    [
        ({"field": "x^3 + x^2 - 2*x - 1"}, lambda f: f["field"] == CUBIC),
        ({"field": [CUBIC, "3.3.961.1"]}, lambda f: f["field"] in (CUBIC, "3.3.961.1")),
        ({"degree": "2.."}, lambda f: f["field"] != Q),
        ({"discriminant": "50..1000"}, lambda f: f["field"] == "3.3.961.1"),
        ({"level": "41.2"}, lambda f: f["level"] == "41.2"),
        ({"field": CUBIC, "level": "(3)"}, lambda f: f["field"] == CUBIC and f["norm"] == 27),
        ({"level_norm": "11,40..60"}, lambda f: f["norm"] == 11 or 40 <= f["norm"] <= 60),
        ({"level_norm": range(1, 30)}, lambda f: f["norm"] < 30),
        ({"weight": 4}, lambda f: f["weight"] == [4]),
        ({"weight": "2,2,2"}, lambda f: f["weight"] == [2, 2, 2]),
        ({"dimension": "2..10^12"}, lambda f: f["dimension"] > 1),
        ({"root_number": -1}, lambda f: f["root_number"] == -1),
        ({"cm": True}, lambda f: f["cm"] is True),
        ({"base_change": "yes"}, lambda f: f["base_change"] is True),
        ({"base_change": False, "degree": 3}, lambda f: f["base_change"] is False and f["field"] != Q),
        ({"level_primes": "7, 13"}, lambda f: f["norm"] % 91 == 0),
        ({"level_primes": "13.2"}, lambda f: "13.2" in f["atkin_lehner"]),
        ({"coprime_to": [2, 3]}, lambda f: f["norm"] % 2 and f["norm"] % 3),
        ({"supported_on": "2,3"}, lambda f: 6**20 % f["norm"] == 0),
        ({"signs": {"7.1": -1}}, lambda f: f["atkin_lehner"].get("7.1") == -1),
        ({"signs": "+-"}, lambda f: list(f["atkin_lehner"].values()) == [1, -1]),
        ({"label": [f"{Q}-37.1", f"{Q}-26.1-b"]}, lambda f: f["norm"] == 37 or f["label"] == f"{Q}-26.1-b"),
        ({"hecke_field": "Q"}, lambda f: f["dimension"] == 1),
    ],
)
def test_a_filter_selects_what_the_records_say(table, forms, filters, passes):
    expected = [form["label"] for form in forms if passes(form)]
    assert 0 < len(expected) < len(forms)
    assert labels(table, **filters) == expected


@pytest.mark.parametrize("golden", ["x^2 - 5", "x^2 + x - 1", "4*x^2 - 45", "2.2.5.1"])
def test_any_polynomial_finds_a_hecke_field(table, golden):
    assert labels(table, field=Q, weight=2, hecke_field=golden) == [f"{Q}-23.1-a", f"{Q}-31.1-a"]


def test_a_large_hecke_field_is_found_by_another_polynomial(table):
    shifted = fmpz_poly(table.newform(f"{Q}-401.1-b")["hecke_polynomial"])(fmpz_poly([3, 1]))
    assert labels(table, hecke_field=[int(c) for c in shifted.coeffs()]) == [f"{Q}-401.1-b"]


def test_search_by_eigenvalues(table):
    assert labels(table, field=Q, eigenvalues="2.1=-2, 3.1=-1, 5.1=1") == [f"{Q}-11.1-a"]
    assert labels(table, field=Q, weight=2, eigenvalues="2.1=root(x^2+x-1)") == [f"{Q}-23.1-a"]


@pytest.mark.parametrize(("ell", "levels"), [(5, [11, 31, 41, 401]), (11, [23]), (7, [29, 43])])
def test_search_modulo_a_prime_finds_mazurs_eisenstein_congruences(table, ell, levels):
    """At a prime level N there is one exactly when ell divides the numerator of (N - 1) / 12."""
    eisenstein = {f"{p}.1": p + 1 for p in (2, 3, 5, 7, 13)}
    prime_levels = "11,17,19,23,29,31,37,41,43,47,401"
    found = table.query(field=Q, weight=2, level_norm=prime_levels, eigenvalues=eisenstein, modulo=ell)
    assert [form["level"]["norm"] for form in found] == levels


def test_sorting_and_paging(table, forms):
    everything = labels(table, sort="-dimension")
    dimension = {form["label"]: form["dimension"] for form in forms}
    assert [dimension[label] for label in everything] == sorted(dimension.values(), reverse=True)
    pages = [table.query(sort="-dimension", limit=30, offset=start) for start in range(0, len(forms) + 30, 30)]
    assert [form["label"] for page in pages for form in page.newforms] == everything
    assert {page.total for page in pages} == {len(forms)}


@pytest.mark.parametrize(
    ("filters", "complete", "words"),
    [
        ({"field": CUBIC, "level_norm": "1..26"}, True, "Complete in weight 2"),
        ({"field": CUBIC, "level_norm": "101..103"}, True, "Complete"),  # there are no such ideals
        ({"field": CUBIC, "level_norm": "101..104"}, False, "3.3.49.1-104.1 has not been computed"),
        ({"field": CUBIC, "level_norm": "1..26", "weight": 4}, False, "3.3.49.1-1.1-4.4.4 has not"),
        ({"field": CUBIC, "level_norm": 27, "eigenvalues": "113.1=1000"}, False, "with eigenvalues to norm 113"),
        ({"degree": 3, "discriminant": "..80", "level_norm": "..26"}, True, "Complete"),
        ({"degree": 3, "discriminant": "..81", "level_norm": "..26"}, False, "3.3.81.1-1.1 has not"),
        ({"field": CUBIC, "dimension": 50}, False, "only the levels that were computed"),
    ],
)
def test_none_exists_differs_from_not_computed(table, filters, complete, words):
    answer = table.query(**filters)
    assert (answer.total, answer.completeness.complete) == (0, complete)
    assert words in answer.completeness.statement


def test_coverage_stops_at_the_first_gap(table):
    two, four = table.completeness(field=Q).coverage
    assert (two.up_to, two.largest_norm, two.primes, four.up_to) == (26, 401, 30, 7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"level_nrom": 5}, "did you mean level_norm"),
        ({"field": 'system("true")'}, "field"),
        ({"weight": "2,3"}, "all even or all odd"),
        ({"level_norm": "1,000"}, "thousands"),
        ({"eigenvalues": "7.1=2"}, "one field"),
        ({"field": Q, "eigenvalues": "7.1=2", "modulo": 6}, "prime"),
        ({"hecke_field": "x^2-4"}, "reducible"),
        ({"hecke_field": "Q(sqrt-3)"}, "given by its polynomial"),
        ({"label": []}, "list is empty"),
        ({"dimension": " , "}, "no value"),
        ({"field": Q, "level": [11, 37]}, "would generate one ideal"),
        ({"signs": "+,-"}, "one word"),
        ({"level": "lmfdb:41.1"}, "exactly one field"),
        ({"coprime_to": "189.1"}, "189.1 is not a prime"),
        ({"field": [Q, CUBIC], "coprime_to": "8.1"}, "8.1 of 1.1.1.1 is not a prime"),
        ({"level_norm": ["", "", *range(1, 120)]}, "level_norm: .*limit of 100"),
        ({"limit": 2.5}, "count of newforms"),
        ({"sort": "label; DROP TABLE newforms"}, "cannot sort"),
    ],
)
def test_bad_input_is_named(table, arguments, words):
    with pytest.raises(InputError, match=words):
        table.query(**arguments)


def test_a_comma_after_a_range_may_be_a_thousands_separator(table):
    with pytest.warns(UserWarning, match="the range ends at 11, and 401 is one more value"):
        assert labels(table, field=Q, level_norm="1..11,401") == labels(table, field=Q, level_norm="1..11, 401")


def test_a_missing_form_says_why(table):
    with pytest.raises(NotFoundError, match="has 1 newform orbit"):
        table.newform(f"{Q}-11.1-b")
    with pytest.raises(NotFoundError, match="has not been computed"):
        table.newform(f"{Q}-53.1-a")


def test_a_stored_space_loads_as_an_object(table):
    assert table.load(f"{CUBIC}-41.1").to_dict()["newforms"] == table.space(f"{CUBIC}-41.1")["newforms"]


def test_the_sql_in_the_manual_runs(table):
    manual = (Path(__file__).parents[2] / "docs" / "database.md").read_text()
    statements = manual.partition("```sql")[2].partition("```")[0].split(";")[:-1]
    with table.store.read() as connection:
        dimensions, empty, signs = (connection.exec_driver_sql(statement).all() for statement in statements)
    assert sum(count for *_, count in dimensions) == table.count()
    assert (f"{CUBIC}-7.1",) in empty
    assert (f"{CUBIC}-27.1-a", "27.1", "-") in signs
