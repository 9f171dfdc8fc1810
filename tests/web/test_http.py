"""The API and the pages of a published table."""

import re
import sqlite3
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import update
from web_harness import MARKUP, text_of

from shimura.models.store import Store
from shimura.models.tables import audits
from shimura.results import Database
from shimura.results.vocabulary import FILTERS, FORMATS
from shimura.web import schemas, views
from shimura.web.histogram import HEIGHT, histogram
from shimura.web.typeset import math, prose


def test_the_api_answers_as_the_library_does(published, table):
    filters = {"field": "3.3.49.1", "level_norm": "1..100", "dimension": "1"}
    found = published.get("/api/newforms", params={**filters, "limit": 3, "offset": 2}).json()
    assert found["newforms"] == table.query(**filters).newforms[2:5]
    assert (found["total"], found["completeness"]["complete"]) == (table.count(**filters), True)
    form, space = (
        published.get(f"/api/{path}").json() for path in ("newforms/3.3.961.1-1.1-a", "spaces/3.3.961.1-1.1")
    )
    assert (form, space) == (table.newform(form["label"]), table.space(space["label"]))
    for model, answer in ((schemas.Page, found), (schemas.Newform, form), (schemas.Space, space)):
        model.model_validate(answer)


@pytest.mark.parametrize("format", FORMATS)
def test_a_download_is_the_export(published, table, format):
    response = published.get("/api/export", params={"format": format, "level_norm": "..30"})
    assert response.text == "".join(table.export(format, level_norm="..30"))
    assert response.headers["shimura-completeness"].startswith("Not complete")


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/newforms?limit=1001", 400, "at most 1000"),
        ("/api/newforms?offset=-1", 400, "offset"),
        ("/api/newforms?dimensoin=1", 400, "did you mean dimension"),
        ("/api/newforms?hecke_field=x^2+x-1", 400, "%2B"),
        ("/api/newforms?field=2.2.5.1&level=6+sqrt5", 400, "%2B"),
        ("/api/newforms?field=alpha^2-5&level=6+alpha", 400, "%2B"),
        ("/api/newforms?hecke_field=x²+x-1", 400, "%2B"),
        ("/api/newforms?signs=+-", 400, "%2B"),
        ("/api/export?signs=++", 400, "%2B"),
        ("/api/newforms?root_number=+", 400, "%2B"),
        ("/api/newforms?label=%00%ff&weight=2,3", 400, "even"),
        ("/api/newforms/3.3.49.1-41.1-z", 404, "has 1 newform orbit"),
        ("/api/newforms/%00", 404, "not a label"),
        ("/api/export?format=pdf", 400, "the formats are"),
        ("/api/campaigns/99999999999999999999", 404, "no campaign"),
        ("/api/campaigns/first", 400, "integer"),
    ],
)
def test_bad_requests_are_named(published, path, status, words):
    response = published.get(path)
    assert response.status_code == status
    assert words in response.json()["detail"]


def test_a_label_that_no_database_could_hold_finds_nothing(published):
    assert published.get("/api/newforms?label=a%00b").status_code == 400
    assert "not in the table" in text_of(published.get("/fields/a%00b"), 404)


def test_monitoring(published, table):
    assert published.get("/healthz").json() == {"status": "ok"}
    gauges = {family.name: family.samples for family in text_string_to_metric_families(published.get("/metrics").text)}
    assert gauges["shimura_newforms"][0].value == published.get("/api/status").json()["newforms"] == table.count()
    described = published.get("/openapi.json").json()["paths"]["/api/newforms"]["get"]["parameters"]
    assert {parameter["name"] for parameter in described} == {*FILTERS, "sort", "limit", "offset"}


def test_a_published_table_takes_no_change(published):
    assert published.post("/api/campaigns", json={"field": "3.3.49.1"}).status_code == 403
    assert 'method="post"' not in published.get("/").text


@pytest.mark.parametrize(
    ("path", "phrases"),
    [
        (
            "/fields/3.3.49.1",
            ["signature (0; 2, 3, 7)", "fundamental domain", "up to level norm 103", "= \N{MINUS SIGN}1/21"],
        ),
        ("/spaces/3.3.49.1-7.1", ["no newform of this level and weight exists"]),
        ("/spaces/1.1.1.1-37.1", ["2 newform orbits", "1.1.1.1-37.1-b"]),
        ("/newforms/3.3.1369.1-1.1-a", ["Torsion bound 7", "Points", "yes, from Q", "Sato-Tate", "classical newform"]),
        ("/newforms/3.3.961.1-1.1-a/classical", ["level 961, weight 2", "not a proof"]),
        ("/newforms/3.3.49.1-49.1-a", ["inert in the CM field", "density for a CM form"]),
        ("/newforms/1.1.1.1-401.1-b", ["Show the exact eigenvalues"]),
        ("/newforms/1.1.1.1-401.1-b?exact=true", ["Sato-Tate"]),
        ("/newforms?field=3.3.49.1&level_norm=..26&weight=", ["0 newforms Complete in weight 2"]),
        ("/go?to=x^3-x^2-2x%2B1", ["Field 3.3.49.1"]),
        ("/go?to=1.1.1.1-5.1-4", ["Space 1.1.1.1-5.1-4"]),
        ("/go?to=+1.1.1.1-5.1-4-a", ["Hilbert newform 1.1.1.1-5.1-4-a"]),
    ],
)
def test_a_page_says(published, path, phrases):
    text = text_of(published.get(path, follow_redirects=True))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_the_outcome_of_an_audit_is_on_the_pages(published, table):
    audited = table.space("3.3.49.1-41.1")["verification"]
    for path in ("/spaces/3.3.49.1-41.1", "/newforms/3.3.49.1-41.1-a"):
        assert ("Verification passed" if audited else "Verification not run") in text_of(published.get(path))


def test_a_failed_audit_is_a_warning_on_every_page(web_file, tmp_path):
    path = tmp_path / "copy.db"
    with closing(sqlite3.connect(web_file)) as source, closing(sqlite3.connect(path)) as target:
        source.backup(target)
    with Store(path) as store, store.write() as connection:
        connection.execute(update(audits).values(passed=False, outcome={"problems": [f"signs: {MARKUP}"]}))
    with Database(path) as damaged:
        form, space = views.newform(damaged, "3.3.49.1-41.1-a", 0, False), views.space(damaged, "3.3.49.1-41.1")
        assert all("failed verification" in page for page in (form, space, views.field(damaged, "3.3.49.1", 0, None)))
    assert "Signs: =1+1&lt;img" in form


def test_a_space_that_failed_is_not_shown_as_empty(published, web_url, web_file):
    page = published.get("/spaces/1.1.1.1-27.1")
    if web_url == web_file:
        assert "not computed yet: it has failed" in text_of(page)
        assert "a prime must divide the level exactly" in text_of(published.get("/"))
    else:  # only finished spaces were copied
        assert "is not in the table" in text_of(page, 404)


def test_every_link_is_to_this_server_and_leads_somewhere(published):
    starts = ["/", "/api", "/fields", "/newforms?limit=2&offset=2", "/fields/3.3.961.1", "/newforms/1.1.1.1-23.1-a"]
    pages = (published.get(path).text for path in starts)
    links = {link for page in pages for link in re.findall(r'(?:href|src)="([^"#]+)', page)}
    assert all(re.match("/(?!/)", link) for link in links)
    links = {link.replace("&amp;", "&") for link in links if not link.startswith("/spaces/")}
    assert [link for link in links if published.get(link).status_code != 200] == []


def test_what_is_typed_comes_back_as_text(published):
    for name in ("field", "cm", "sort", MARKUP):
        response = published.get("/newforms", params={name: MARKUP})
        assert response.status_code == 400
        assert "<img" not in response.text


def test_formulas():
    def inside(formula):
        return math(formula).removeprefix('<span class="math">').removesuffix("</span>").replace("\N{MINUS SIGN}", "-")

    assert inside("-2*a^12 + b3") == "-2<i>a</i><sup>12</sup> + <i>b</i><sub>3</sub>"
    assert inside("-1, -2, (-3)") == "-1, -2, (-3)"
    assert inside("1/2*w+1/2") == "(1/2)<i>w</i> + 1/2"
    assert inside("<img>") == "&lt;img&gt;"
    assert prose("<b> `shimura verify`") == "&lt;b&gt; <code>shimura verify</code>"


def test_the_histogram_holds_the_ends_and_drops_the_zeros_of_a_cm_form():
    heights = [bar[3] for bar in histogram([-2.0, 0.0, 0.0, 2.0], cm=False).bars]
    assert heights[0] == heights[4] == heights[2] / 2
    assert max(heights) < HEIGHT
    assert histogram([0.0, 1.0], cm=True).count == 1
    assert histogram([], cm=False) is None
