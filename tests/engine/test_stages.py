"""The stages that jobs run, through their stored bytes, and what they do with data that does not fit."""

import numpy as np
import pytest

import shimura
from shimura import arrays, engine
from shimura.api import assembly
from shimura.engine import modules, stages
from shimura.notation.reading import read_field


def prepared(name, level, weight, method):
    field = read_field(name).field
    space = engine.Space(field, field.ideal_labelled(level), weight)
    algebra = engine.plan(space, 50, method=method).algebra
    return space, algebra, engine.build_domain(algebra)


def as_in_another_process():
    stages.latest.clear()
    modules.hecke_module.cache_clear()


def altered(blob, name, change):
    header, parts = arrays.unpack(blob)
    return arrays.pack(header, {**parts, name: change(parts[name].copy())})


@pytest.mark.parametrize("method", ["definite", "indefinite"])
@pytest.mark.parametrize(("name", "level", "weight"), [("3.3.229.1", "52.1", (2, 2, 2)), ("2.2.5.1", "44.1", (2, 6))])
def test_stages_in_separate_processes_give_the_same_record(name, level, weight, method):
    space, algebra, domain = prepared(name, level, weight, method)
    engine.check_domain(algebra, domain)
    matrices = []
    while True:
        as_in_another_process()
        try:
            splitting = engine.split(space, domain, matrices)
            break
        except engine.NeedPrimes as need:
            assert matrices or need.primes == engine.first_primes(space)
            matrices += [engine.hecke_matrices(space, domain, [prime]) for prime in need.primes]
    assert bool(matrices) == space.is_integral
    primes, images = engine.primes_needed(space, splitting, 50), []
    for run in (primes[::2], primes[1::2]):
        as_in_another_process()
        with pytest.raises(engine.NeedPrimes):
            assembly.assemble(space, splitting, images, 50)
        images.append(engine.hecke_images(space, domain, splitting, run))
    as_in_another_process()
    stored, live = (
        assembly.assemble(space, splitting, images, 50, 0),
        shimura.newforms(name, level, weight=weight, primes=50, exact_up_to=0),
    )
    assert stored.to_dict() == live.to_dict()
    assert [form.eigenvalue(primes[-1]) for form in stored] == [form.eigenvalue(primes[-1]) for form in live] != []
    with pytest.raises(shimura.InputError, match="not stored"):
        stored[0].eigenvalue(space.field.primes_up_to(500)[-1])


@pytest.mark.parametrize(
    ("name", "level", "weight", "method"),
    [
        ("1.1.1.1", "1709.1", (2,), "definite"),
        ("3.3.961.1", "47.1", (2, 2, 2), "indefinite"),
        ("2.2.5.1", "49.1", (10, 10), "auto"),
    ],
)
def test_a_splitting_is_shared_out_by_moduli(name, level, weight, method, monkeypatch):
    monkeypatch.setattr("shimura.engine.sharing._WORTH_SHARING", 0)
    space, _, domain = prepared(name, level, weight, method)
    residues, drafts = [], []
    while True:
        try:
            splitting = engine.split(space, domain, [], complete=True, residues=residues)
            break
        except engine.NeedResidues as need:
            as_in_another_process()
            drafts.append(need.draft)
            for start in need.positions[:: engine.RESIDUE_UNIT]:
                positions = range(start, start + engine.RESIDUE_UNIT)
                residues.append(engine.split_residues(space, domain, [], need.draft, positions))
    assert len(set(drafts)) == len(drafts) == 2
    assert splitting == engine.split(space, domain, [], complete=True)
    residues[0] = altered(residues[0], "0", lambda array: array + (np.arange(len(array)) == 0))
    with pytest.raises(shimura.CheckError, match="proven bound"):
        engine.split(space, domain, [], complete=True, residues=residues)


def test_pieces_of_different_spaces_are_not_mixed():
    space, _, domain = prepared("3.3.49.1", "41.1", (2, 2, 2), "indefinite")
    other = engine.Space(space.field, space.field.ideal_labelled("41.2"), space.weight)
    splitting, theirs = (engine.split(each, domain, [], complete=True) for each in (space, other))
    with pytest.raises(shimura.CheckError, match="another space"):
        engine.split(space, domain, [engine.hecke_matrices(other, domain, engine.first_primes(other))])
    with pytest.raises(shimura.CheckError, match="another splitting"):
        assembly.assemble(space, splitting, [engine.hecke_images(other, domain, theirs, engine.first_primes(other))], 7)


def test_a_wrong_matrix_or_image_is_refused():
    space, _, domain = prepared("3.3.49.1", "2059.1", (2, 2, 2), "indefinite")
    primes = space.field.primes_up_to(28)
    splitting = engine.split(space, domain, [], complete=True)
    images = engine.hecke_images(space, domain, splitting, primes)

    def bump(array):
        array.flat[::3] += 1
        return array

    with pytest.raises(shimura.CheckError):
        assembly.assemble(space, splitting, [altered(images, "images", bump)], 28)
    matrices = altered(engine.hecke_matrices(space, domain, primes), "7.1.values", bump)
    as_in_another_process()
    with pytest.raises(shimura.CheckError):
        engine.split(space, domain, [matrices], complete=True)
    as_in_another_process()


@pytest.mark.parametrize(
    ("method", "name", "change"),
    [
        ("indefinite", "sides0", lambda a: a + np.eye(*a.shape, 5, dtype=int)),
        ("indefinite", "sides0", lambda a: a[:-1]),
        ("indefinite", "gluing0", lambda a: np.stack([a[0], a[1] + 1])),
        ("definite", "units", lambda a: a[:-1]),
        ("definite", "edges", lambda a: np.roll(a, 1, axis=0)),
        ("definite", "basis", lambda a: 2 * a),
    ],
)
def test_an_altered_domain_loses_its_certificate(method, name, change):
    _, algebra, domain = prepared("2.2.13.1", "51.1", (2, 2), method)
    with pytest.raises(shimura.CheckError):
        engine.check_domain(algebra, altered(domain, name, change))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"field": "Q", "level": 49}, "classical modular forms"),
        ({"field": "Q", "level": 11, "method": "indefinite"}, "two primes"),
        ({"field": "2.2.5.1", "level": 8, "method": "indefinite"}, "the definite method applies"),
        ({"field": "3.3.49.1", "level": "41.1", "method": "fast"}, "must be one of"),
        ({"field": "Q", "level": 44, "discriminant": 2}, "divide the level 44.1 exactly"),
        ({"field": "Q", "level": 26, "discriminant": 26, "method": "definite"}, "is indefinite"),
        ({"field": "3.3.49.1", "weight": 3}, "odd weight needs a character"),
        ({"field": "3.3.49.1", "primes": 0}, "at least 1"),
        ({"field": "3.3.49.1", "level": "41.1", "weight": 100}, "dimension"),
    ],
)
def test_refusals_name_their_cause(arguments, cause):
    with pytest.raises(shimura.InputError, match=cause):
        shimura.newforms(**arguments)
