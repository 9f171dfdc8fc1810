"""Campaigns as people write and save them."""

import json

import pytest
from service_harness import invoke

from shimura.errors import InputError
from shimura.fields.number_field import number_field
from shimura.models.request import Request
from shimura.scheduler.files import read_file

CUBIC, GOLDEN = (1, -2, -1, 1), (-1, -1, 1)
CLEAN = "field,norms,weight,primes\n3.3.49.1,1..50,2,100\n2.2.5.1,20..40,4,1000\n"
MEANT = [
    Request("3.3.49.1", ((2, 2, 2),), 100, CUBIC, norms=(1, 50)),
    Request("2.2.5.1", ((4, 4),), 1000, GOLDEN, norms=(20, 40)),
]
SAVED = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Tabelle für März\n" + CLEAN.replace("..", "\u2013").replace("2.2.5.1", "x²-x-1")).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "headers": CLEAN.replace("field,norms,weight,primes", ' FIELD , "Level Norms",Weight ,prime_bound').encode(),
    "title and gaps": ("My levels, 2026,,\n\n" + CLEAN.replace("\n", "\n,,,\n\n") + "# end\n").encode(),
    "fenced": f"```csv\n{CLEAN}```\n".encode(),
    "remarks": CLEAN.replace("primes", "primes,Remarks").encode(),
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
    "row numbers": b",field,norms,weight,primes\n0,3.3.49.1,1..50,2.0,100.0\n1,2.2.5.1,20..40,4.0,1000.0\n",
    "joined": CLEAN.replace("\n2.2", "\nfield,norms,weight,primes\n2.2").encode(),
    "notes": b'field,norms,weight,primes,Notes\n3.3.49.1,1..50,,,"a,\nb"\nQ(sqrt5),="20-40",4,1e3\n',
}


def read(tmp_path, data, name="c.csv", **overrides):
    path = tmp_path / name
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_file(str(path), overrides)


@pytest.mark.parametrize("variant", SAVED)
def test_a_sheet_reads_the_same_however_it_was_saved(tmp_path, variant):
    assert read(tmp_path, SAVED[variant]).requests == MEANT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "\n3.3.50.1,1..5,2,100\n", "c.csv, row 5, column field: .*no totally real field"),
        (CLEAN + "Q,12-Jan,2,100\n", "row 4, column norms: .*looks like a date"),
        (CLEAN + "Q,2026-01-12,2,100\n", "row 4, column norms: .*looks like a date"),
        (CLEAN + "Q,46034,2,100\n", "row 4, column norms: 46034 may be the number of a date"),
        (CLEAN + "Q,1..5,3,100\n", "row 4, column weight: .*even"),
        (CLEAN + 'Q,1..5,2,"1,000"\n', "row 4, column primes: .*without separators"),
        (CLEAN + "Q,1..5,2,1,000\n", "row 4, column 5: '000' is under no heading"),
        (CLEAN + "Q,1..10^12,2,100\n", "row 4, column norms: .*past the limit"),
        (CLEAN + "Q,1..5,2,1.23E+03\n", "row 4, column primes: .*rounded by a spreadsheet"),
        (CLEAN + "#N/A,1..5,2,100\n", "row 4, column field: .*#N/A"),
        (CLEAN + "#REF!,1..5,2,100\n", "row 4, column field: .*#REF!"),
        (CLEAN + ",1..5,2,100\n", "row 4, column field: no field"),
        ("field;level\n3.3.49.1;41,1\n", "row 2, column level: .*decimal comma"),
        ("field,level\n3.3.49.1,41.4\n", "row 2, column level: .*the last of that norm is 41.3"),
        ("field,level\n3.3.49.1,2197.1\n", r"row 2, column level: 2197.1 may be 2197.10"),
        ('field,notes\nQ,"first\n2.2.5.1,second\n', "row 2: .*quotation mark left open"),
        ('field,notes\nQ,"first\n2.2.5.1,"second"\n2.2.8.1,\n', "row 2: .*quotation mark left open"),
        ('field,norms\nQ,1\n# so far, "rough\n2.2.5.1,1\n', "row 3: .*quotation mark left open"),
        ("field,prims\nQ,5\n", "row 1: the column 'prims' is not known"),
        ("field,norms,norm\nQ,5,6\n", "row 1: two columns"),
        ("3.3.49.1,1..50,2,100\n", "has no header"),
        ("field,norms\n", "no rows"),
        (" \n", "is empty"),
        (b"PK\x03\x04rest", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "save it as UTF-8"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_labels_that_a_spreadsheet_cannot_have_changed_are_taken(tmp_path):
    assert len(number_field(CUBIC).ideals_of_norm(2197)) == 10
    cells = ["41.1", "2197.10", "2197.2", "[2197.1]", "(2197.1)", '="2197.1"', "'2197.1"]
    found = read(tmp_path, "field,level\n" + "".join(f"3.3.49.1,{cell}\n" for cell in cells)).requests
    assert [request.levels[0] for request in found] == ["41.1", "2197.10", "2197.2", *["2197.1"] * 4]


def test_toml_has_defaults_lists_and_families(tmp_path):
    text = """name = "mine"\npriority = 2\nprimes = 50\nnorms = "1..9"\n
        [[request]]\nfields = ["3.3.49.1", [-1, -1, 1]]\nweights = [2, 4]\n
        [[request]]\nfield = "3.3.49.1"\nlevels = ["41.1", 2]\nweight = [2, 4, 4]\nprimes = 20\n
        [[request]]\ndegree = 3\ndiscriminants = "1..200"\n"""
    found = read(tmp_path, text.encode("utf-16"), "campaign")
    assert (found.name, found.priority) == ("mine", 2)
    assert found.requests == [
        Request("3.3.49.1", ((2, 2, 2), (4, 4, 4)), 50, CUBIC, norms=(1, 9)),
        Request("2.2.5.1", ((2, 2), (4, 4)), 50, GOLDEN, norms=(1, 9)),
        Request("3.3.49.1", ((2, 4, 4),), 20, CUBIC, levels=("41.1", "8.1")),
        Request("degree 3, discriminants 1..200", ((2, 2, 2),), 50, family=(3, 1, 200), norms=(1, 9)),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('field = "3.3.49.1"\nlevel = 41.10', "key level: .*put it in quotes"),
        ('field = "Q"\nnorms = 1..5', "line 2.*go in quotes"),
        ('[[request]]\nfield = "Q"\n[[request]]\nfield = "Q"\nprime = 5', "request 2, key prime: 'prime' is not known"),
        ('[request]\nfield = "Q"', r"\[\[request\]\]"),
        ('field = "Q"\nname = "\u043a\u0443\u0431"'.encode("cp1251"), "key name: .*save the file as UTF-8"),
        ('field = "Q"\npriority = "high"', "key priority"),
        ('field = "Q"\nnorms = 2026-01-12', "key norms: .*date"),
        ('degree = 3\ndiscriminants = "1..10^9"', "key discriminants: .*tables end"),
    ],
)
def test_a_fault_in_toml_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, "c.toml")


def test_flags_replace_what_a_file_says(tmp_path):
    found = read(tmp_path, CLEAN, primes="7", level=["1"]).requests
    assert [(request.bound, request.norms, request.levels) for request in found] == [(7, None, ("1.1",))] * 2


def test_a_bad_row_submits_nothing(tmp_path, file_store):
    (tmp_path / "c.csv").write_text(CLEAN + 'system("touch x"),1..5,2,100\n')
    result = invoke("submit", tmp_path / "c.csv", "--db", file_store.location)
    assert result.exit_code == 2 and "c.csv, row 4, column field" in result.stderr
    assert json.loads(invoke("status", "--json", "--db", file_store.location).stdout)["campaigns"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "say what to compute"),
        (["3.3.49.1"], "a field is given with --field"),
        (["--field", "Q", "--norms", ""], "--norms is empty"),
        (["--field", "Q", "--primes", "0"], "no prime has a norm below 2"),
        (["--field", "Q", "--method", "fast"], "auto, indefinite, definite"),
        (["--field", "Q", "--level", "10", "--discriminant", "6"], "does not divide"),
        (["--degree", "2"], "needs both"),
        (["--degree", "2", "--discriminants", "5..50", "--level", "2"], "give norms"),
        (["--field", "Q", "--memory-limit", "500"], "500M or 8G"),
        (["--field", "Q", "--name", "a\nb"], "one line"),
        (["--field", "Q", "--priority", "99999"], "between -1000 and 1000"),
    ],
)
def test_bad_flags_are_refused(tmp_path, arguments, message):
    result = invoke("tabulate", *arguments, "--db", tmp_path / "x.db")
    assert result.exit_code == 2 and message in result.stderr
