"""A sound table passes; each kind of damage is caught, named, and repaired."""

import contextlib
import shutil
import subprocess
import sys

import pytest
from input_harness import invoke, invoke_json, rows_of, run_jobs
from sqlalchemy import delete, func, select, update

from shimura import arrays
from shimura.errors import InputError
from shimura.models import results
from shimura.models.records import newform_rows, space_record
from shimura.models.store import Store
from shimura.models.tables import (
    IMAGES,
    KEPT,
    domains,
    hecke_data,
    level_primes,
    newform_records,
    newforms,
    primes,
    spaces,
)
from shimura.models.work import campaign_spaces
from shimura.results import Database, verification
from shimura.scheduler import control
from shimura.scheduler.spec import read_requests
from shimura.worker.audited_rows import in_families

LEVELS = ["1.1", "41.1", "41.2", "41.3", "64.1"]
TARGET = "3.3.49.1-41.1"


def tabulate(path, **values):
    with Store(path, "create") as store:
        control.submit(store, read_requests(values))
        run_jobs(store)
    return path


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return tabulate(tmp_path_factory.mktemp("sound") / "sound.db", field="3.3.49.1", level=LEVELS, primes=50)


@pytest.fixture
def store(sound, tmp_path):
    with Store(shutil.copy(sound, tmp_path / "copy.db")) as opened:
        yield opened


def verify(store, repair=False, filters=None, **options):
    options = verification.read_options(**options)
    return verification.verify_table(store, filters or {}, options, lambda name: run_jobs(store), repair).to_dict()


def export(location):
    return invoke("export", "--db", location).stdout


def id_of(connection, label=TARGET):
    return connection.scalar(select(spaces.c.id).where(spaces.c.label == label))


@contextlib.contextmanager
def rewriting(connection, label=TARGET, discriminant=49):
    """Change a space's record as a faulty program would: every column agrees with it, and every checksum holds."""
    space_id = id_of(connection, label)
    record = space_record(connection, space_id)
    yield record
    results.delete_newforms(connection, [space_id])
    for table, rows in zip((newforms, newform_records), newform_rows(record, discriminant), strict=True):
        results.insert_rows(connection, table, [{"space_id": space_id, **row} for row in rows])
    results.update_spaces(connection, {space_id: {"orbit_count": len(record["newforms"])}})


def set_eigenvalue(record, prime, value):
    form, position = record["newforms"][0], record["primes"].index(prime)
    form["traces"][position], form["eigenvalues"][position] = value, [value]


def eigenvalue(record, prime):
    return record["newforms"][0]["traces"][record["primes"].index(prime)]


def swap_primes(connection, norm=13):
    with rewriting(connection) as record:
        values = {f"{norm}.{i}": eigenvalue(record, f"{norm}.{i}") for i in (1, 2, 3)}
        low, high = min(values, key=values.get), max(values, key=values.get)
        assert values[low] != values[high]
        set_eigenvalue(record, low, values[high])
        set_eigenvalue(record, high, values[low])


def swap_large_primes(connection):
    swap_primes(connection, 43)


def flip_an_eigenvalue(connection):
    with rewriting(connection) as record:
        set_eigenvalue(record, "7.1", -eigenvalue(record, "7.1"))


def flip_a_sign(connection):
    with rewriting(connection) as record:
        record["newforms"][0]["atkin_lehner"]["41.1"] *= -1


def flip_a_sign_and_all_that_follows(connection):
    with rewriting(connection) as record:
        record["newforms"][0]["atkin_lehner"]["41.1"] *= -1
        record["newforms"][0]["root_number"] *= -1
        set_eigenvalue(record, "41.1", -eigenvalue(record, "41.1"))


def drop_a_form(connection):
    with rewriting(connection) as record:
        record["newforms"].pop()


def cut_the_list_short(connection):
    with rewriting(connection) as record:
        del record["newforms"][0]["traces"][-1], record["newforms"][0]["eigenvalues"][-1]


def pass_the_deligne_bound(connection):
    with rewriting(connection) as record:
        set_eigenvalue(record, "43.1", 14)


def halve_the_basis(connection):
    with rewriting(connection) as record:
        record["newforms"][0]["basis"] = [["1/16"]]


def flip_a_flag(connection):
    with rewriting(connection) as record:
        record["newforms"][0]["base_change"] = True


def flip_a_bit(connection, table, column, *where):
    for data in connection.scalars(select(table.c[column]).where(*where)).all():
        damaged = data[:-9] + bytes([data[-9] ^ 4]) + data[-8:]
        connection.execute(update(table).where(*where, table.c[column] == data).values({column: damaged}))


def alter_an_array(connection):
    flip_a_bit(connection, hecke_data, "data", hecke_data.c.space_id == id_of(connection), hecke_data.c.kind == IMAGES)


def alter_a_record(connection):
    flip_a_bit(connection, newform_records, "record", newform_records.c.space_id == id_of(connection))


def drop_an_array(connection):
    connection.execute(delete(hecke_data).filter_by(space_id=id_of(connection), kind=IMAGES))


def alter_a_search_column(connection):
    connection.execute(update(newforms).filter_by(space_id=id_of(connection)).values(dimension=2))


def alter_the_dimension(connection):
    connection.execute(update(spaces).filter_by(label=TARGET).values(cusp_dimension=3))


def alter_the_generators(connection):
    other = connection.scalar(select(spaces.c.level_generators).filter_by(label="3.3.49.1-41.2"))
    connection.execute(update(spaces).filter_by(label=TARGET).values(level_generators=other))


def forget_a_level(connection):
    results.discard(connection, [id_of(connection)])


def delete_a_level(connection):
    space_id = id_of(connection)
    results.discard(connection, [space_id])
    for table in (campaign_spaces, level_primes):
        connection.execute(delete(table).filter_by(space_id=space_id))
    connection.execute(delete(spaces).filter_by(id=space_id))


DAMAGE = {
    swap_primes: ["trace formula: the a(13.", "conjugates: ", "hecke data: "],
    swap_large_primes: ["conjugates: the newforms are not the conjugates of those of 3.3.49.1-41.", "hecke data: "],
    flip_an_eigenvalue: ["trace formula: the a(7.1) add up to"],
    flip_a_sign: ["signs: the root number", "signs: a(41.1)"],
    flip_a_sign_and_all_that_follows: ["trace formula: the a(41.1)", "conjugates: "],
    drop_a_form: ["dimensions: the orbits hold 0 newforms, but the formula gives 1"],
    cut_the_list_short: ["primes: 3.3.49.1-41.1-a does not have one eigenvalue for each"],
    pass_the_deligne_bound: ["eigenvalues: 3.3.49.1-41.1-a: a(43.1) is past the Deligne bound"],
    halve_the_basis: ["is not an algebraic integer"],
    flip_a_flag: ["hecke data: 3.3.49.1-41.1-a differs from what the stored Hecke data give in base_change"],
    alter_an_array: ["checksums: images: a stored array is damaged"],
    alter_a_record: ["checksums: the stored record of a newform is damaged"],
    drop_an_array: ["hecke data: there are none at the prime"],
    alter_a_search_column: ["search columns: 3.3.49.1-41.1-a differs from its record in dimension"],
    alter_the_dimension: ["dimensions: cusp 3, new 1, but the formula gives 1, 1"],
    alter_the_generators: ["labels: the generators of the level do not give the ideal 41.1"],
    forget_a_level: ["missing: "],
    delete_a_level: ["missing: "],
}


@pytest.mark.parametrize("damage", DAMAGE, ids=lambda damage: damage.__name__)
def test_damage_is_caught_named_and_repaired(sound, store, damage):
    with store.write() as connection:
        damage(connection)
    report = verify(store, repair=True)
    assert list(report["repaired"]) == [TARGET] and report["passed"]
    for words in DAMAGE[damage]:
        assert any(words in problem for problem in report["repaired"][TARGET]), report["repaired"]
    assert export(store.location) == export(sound)


def test_swapped_names_of_primes_fail_every_space_of_the_field(sound, store):
    with store.write() as connection:
        named = dict(connection.execute(select(primes.c.label, primes.c.generators)).all())
        for label, other in (("13.1", "13.2"), ("13.2", "13.1")):
            connection.execute(update(primes).filter_by(label=label).values(generators=named[other]))
    report = verify(store, repair=True)
    assert len(report["repaired"]) == len(LEVELS) and report["passed"]
    assert "generators listed for 13.1" in report["repaired"][TARGET][0]


def test_a_false_domain_with_a_true_checksum_is_built_again(sound, store):
    with store.write() as connection:
        row = connection.execute(select(domains).join(spaces).where(spaces.c.label == TARGET)).one()
        header, parts = arrays.unpack(row.data)
        altered = {
            name: part + 1 if part.dtype.kind == "i" and part.ndim == 2 else part for name, part in parts.items()
        }
        connection.execute(update(domains).filter_by(id=row.id).values(data=arrays.pack(header, altered)))
    report = verify(store, repair=True)
    assert report["passed"] and report["repaired"][TARGET][0].startswith("domain: ")
    assert export(store.location) == export(sound)


def test_missing_primes_are_computed(sound, tmp_path):
    path = tabulate(tmp_path / "short.db", field="3.3.49.1", level=LEVELS, primes=50)
    with Store(path) as store:
        with store.write() as connection:
            results.discard(connection, [id_of(connection)])
        tabulate(path, field="3.3.49.1", level="41.1", primes=20)
        assert verify(store, filters={"level_norm": "64"})["passed"]
        report = verify(store, repair=True)
    assert report["repaired"] == {
        TARGET: ["missing: a finished campaign asked for primes up to 50, and they end at 20"]
    }
    assert export(path) == export(sound)


def test_kept_matrices_are_checked_and_lost_ones_are_made_again(tmp_path):
    with Store(tabulate(tmp_path / "kept.db", field="3.3.49.1", level="41.1", primes=20, keep_matrices=True)) as store:
        assert verify(store)["checks"]["matrices"]["passed"] == 1
        with store.write() as connection:
            connection.execute(delete(hecke_data).filter_by(kind=KEPT))
        assert verify(store, repair=True)["repaired"] == {TARGET: ["matrices: the kept matrix at 7.1 is missing"]}
        with store.write() as connection:
            connection.execute(delete(hecke_data).filter_by(kind=KEPT))
            connection.execute(update(spaces).values(matrix_bound=None))
        assert "asked for Hecke matrices" in verify(store, repair=True)["repaired"][TARGET][0]
        assert verify(store)["checks"]["matrices"]["passed"] == 1


def test_conjugate_levels_are_audited_one_after_the_other(tmp_path):
    with Store(tabulate(tmp_path / "209.db", field="2.2.5.1", norms="209..209", primes=5)) as store:
        with store.write() as connection:
            labels = dict(connection.execute(select(spaces.c.id, spaces.c.label)).all())
            assert [labels[i][-1] for i in in_families(labels, connection)] == list("1423")
            connection.execute(update(spaces).filter_by(level_index=2).values(level_index=9))
            assert sorted(in_families(labels, connection)) == sorted(labels)
        assert "2.2.5.1-209.2" in verify(store)["problems"]


def test_deep_compares_with_another_algebra(store):
    with store.write() as connection:
        swap_large_primes(connection)
    report = verify(store, deep=True)
    assert report["checks"]["recomputation"] == {"passed": 2, "failed": 1, "skipped": 2}
    assert any(problem.startswith("recomputation: ") and "at 43." in problem for problem in report["problems"][TARGET])


@pytest.mark.parametrize(
    "values",
    [
        {"field": "2.2.5.1", "level": ["11.1", "11.2", "5.1"], "weight": ["2,6", "6,2", "4"]},
        {"field": "2.2.12.1", "norms": "1..13"},
        {"field": "Q", "level": ["11", "389"], "weight": ["2", "4"]},  # an orbit too large for its record
    ],
    ids=lambda values: values["field"],
)
def test_other_fields_and_weights_pass(tmp_path, values):
    with Store(tabulate(tmp_path / "other.db", primes=20, **values)) as store:
        report = verify(store)
    assert report["problems"] == {} and report["checks"]["trace formula"]["passed"] == report["spaces"] > 0


def test_a_basis_and_a_coordinate_that_leave_the_traces_alone_are_compared_with_the_hecke_data(tmp_path):
    label = "1.1.1.1-389.1"
    with Store(tabulate(tmp_path / "bases.db", field="Q", level="389", primes=100)) as store:
        with store.write() as connection, rewriting(connection, label, 1) as record:
            quadratic, cubic = record["newforms"][1:3]
            quadratic["eigenvalues"][-1][1] += 1
            cubic["basis"][1:] = cubic["basis"][:0:-1]
            cubic["eigenvalues"] = [[x, z, y] for x, y, z in cubic["eigenvalues"]]
        assert verify(store)["problems"][label] == [
            f"hecke data: {label}-b differs from what the stored Hecke data give in eigenvalues",
            f"hecke data: {label}-c differs from what the stored Hecke data give in basis, eigenvalues",
        ]


@pytest.fixture(scope="module")
def with_characters(tmp_path_factory):
    path = tmp_path_factory.mktemp("characters") / "characters.db"
    tabulate(path, field="2.2.5.1", level=["41.1", "41.2"], weight="3", character="all", primes=20)
    tabulate(path, field="2.2.5.1", level="49.1", weight=["2,4", "4,2"], character="49.1b2", primes=20)
    tabulate(path, field="2.2.229.1", level=["3.1", "3.2"], character="unramified", primes=20)
    tabulate(path, field="Q", level="469", character="7.1b", primes=20)  # with an orbit too large for its record
    return tabulate(path, field="Q", level="21", weight=["2", "3"], character="all", primes=20)


def test_spaces_with_characters_pass(with_characters, tmp_path):
    with Store(shutil.copy(with_characters, tmp_path / "copy.db")) as store:
        report, deep = verify(store), verify(store, deep=True, filters={"field": "2.2.229.1", "character": "1.1b"})
        with store.read() as connection:
            largest = connection.scalar(select(func.max(newforms.c.dimension)).where(newforms.c.character_order > 2))
    assert report["problems"] == {} and report["checks"]["trace formula"]["passed"] == report["spaces"]
    assert report["checks"]["character"]["passed"] > 10 and report["checks"]["conjugates"]["passed"] == 8
    assert largest > 20 and deep["checks"]["recomputation"] == {"passed": 2, "failed": 0, "skipped": 0}


def conjugate_an_embedding(connection, label):
    with rewriting(connection, label, 1) as record:
        record["newforms"][0]["embeddings"][0][1] *= -1


def alter_the_order(connection, label):
    connection.execute(update(spaces).filter_by(label=label).values(character_order=6))


def forget_a_character(connection, label):
    results.discard(connection, [id_of(connection, label)])


@pytest.mark.parametrize(
    ("damage", "words"),
    [(conjugate_an_embedding, "eigenvalues: "), (alter_the_order, "search columns: "), (forget_a_character, "missing")],
)
def test_damage_to_a_space_with_a_character_is_repaired(with_characters, tmp_path, damage, words):
    label, filters = "1.1.1.1-21.1-7.1b", {"field": "Q", "level": "21"}
    with Store(shutil.copy(with_characters, tmp_path / "copy.db")) as store:
        with store.write() as connection:
            damage(connection, label)
        assert verify(store, filters={**filters, "character": "trivial"})["passed"]
        assert not verify(store, filters={**filters, "character": "7.1b2"})["passed"]
        report = verify(store, repair=True, filters=filters)
    assert report["passed"] and list(report["repaired"]) == [label] and words in report["repaired"][label][0]
    assert export(store.location) == export(with_characters)


def test_lists_of_small_orbits_pass_and_a_lost_orbit_is_restored(tmp_path):
    path = tabulate(
        tmp_path / "small.db", field="2.2.5.1", level=["199.1", "1.1", "61.1", "229.1"], max_degree=1, primes=30
    )
    tabulate(path, field="2.2.5.1", level=["199.2", "229.2", "61.2"], primes=50)
    before = export(tabulate(path, field="2.2.5.1", level="31.1", weight="4", max_degree=4, primes=20))
    with Store(path) as store:
        report = verify(store, deep=True)
        assert report["passed"] and report["checks"]["conjugates"]["passed"] >= 7
        assert report["skipped"]["trace formula"] == ["only the orbits of small degree are stored"]
        with store.write() as connection, rewriting(connection, "2.2.5.1-199.1", 5) as record:
            record["newforms"].pop()
        repaired = verify(store, repair=True)["repaired"]
    assert {label: [problem.partition(":")[0] for problem in problems] for label, problems in repaired.items()} == {
        "2.2.5.1-199.1": ["dimensions", "hecke data", "conjugates"]
    }
    assert export(path) == before


def test_the_command_reports_and_records_the_outcome(tabulated_db, tmp_path):
    path = shutil.copy(tabulated_db, tmp_path / "table.db")
    with Store(path) as store, store.write() as connection:
        flip_an_eigenvalue(connection)
    printed = invoke("verify", "--db", path, "--jobs", "1", "--seed", "12", expect=1).stdout
    rows = rows_of(printed)
    assert max(map(len, printed.splitlines())) <= 80 and "seed of the random sums: 12" in rows
    assert f"{TARGET} FAILED" in rows and "audited: 1 failed or missing" in rows[-1]
    with Database(path) as database:
        assert not database.space(TARGET)["verification"]["passed"]
        assert database.space("3.3.49.1-41.2")["verification"]["checks"]["trace formula"] == "passed"
    assert "FAILED" in invoke("show", f"{TARGET}-a", "--db", path).stdout


def test_each_audit_draws_a_new_seed_and_records_it(store):
    seeds = [verify(store, filters={"level_norm": "1"})["seed"] for _ in range(2)]
    with Database(store.location) as database:
        assert seeds[0] != seeds[1] == database.space("3.3.49.1-1.1")["verification"]["seed"]


def test_the_python_function_reports_and_shows_progress(store):
    with store.write() as connection:
        flip_an_eigenvalue(connection)
    seen = []
    report = verification.verify(store.location, level_norm=41, seed=5, jobs=1, progress=seen.append)
    assert not report and list(report.problems) == [TARGET] and (report.spaces, report.seed) == (3, 5)
    assert report.checks["trace formula"] == {"passed": 2, "failed": 1, "skipped": 0}
    assert seen[-1].done == 3


@pytest.mark.parametrize(
    "bad", [{"seed": -1}, {"seed": 2**48}, {"seed": "x"}, {"jobs": 0}, {"trace_primes": 1}, {"colour": "red"}], ids=str
)
def test_the_python_function_refuses_bad_options(store, bad):
    with pytest.raises(InputError):
        verification.verify(store.location, **bad)


def test_filters_that_select_nothing_do_not_pass(store):
    assert "nothing to verify" in invoke("verify", "--db", store.location, "--degree", "2", expect=2).stderr


def test_a_cluster_audits_and_repairs(sound, postgres_url, redis_url):
    invoke("db", "upgrade", "--db", postgres_url)
    invoke("db", "copy", sound, postgres_url)
    with Store(postgres_url) as store, store.write() as connection:
        swap_primes(connection)
    with contextlib.ExitStack() as stack:
        for role in (["scheduler"], ["worker", "--jobs", "1"]):
            command = [sys.executable, "-m", "shimura", *role, "--db", postgres_url, "--broker", redis_url]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        report = invoke_json("verify", "--cluster", "--repair", "--db", postgres_url)
    assert report["passed"] and list(report["repaired"]) == [TARGET]
    assert export(postgres_url) == export(sound)
