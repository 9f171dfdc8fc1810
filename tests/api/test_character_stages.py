"""Spaces with a character pass through the stages from bytes to bytes, as those of trivial character do."""

import pytest

import shimura
from shimura import engine
from shimura.api import assembly
from shimura.api.character_forms import fitting_spaces
from shimura.engine import stages
from shimura.fields.characters import character_labelled, characters
from shimura.notation.reading import read_field, read_ideal


def level_of(field, level):
    return read_ideal(read_field(field), level)


@pytest.mark.parametrize(
    ("field", "level", "weight", "label"),
    [("Q", 91, (2,), "7.1b"), ("Q", 45, (3,), "3.1a"), ("2.2.85.1", 3, (2, 2), "1.1b"), ("2.2.5.1", 3, (3, 5), "9.1a")],
)
def test_stored_pieces_give_the_same_record(field, level, weight, label):
    ideal = level_of(field, level)
    space = engine.Space(ideal.field, ideal, weight, character_labelled(ideal.field, label))
    domain = engine.build_domain(engine.plan(space, 30).algebra)
    splitting = engine.split(space, domain, [])
    stages.latest.clear()
    primes = engine.primes_needed(space, splitting, 30)
    images = [engine.hecke_images(space, domain, splitting, part) for part in (primes[:3], primes[3:])]
    record = assembly.assemble(space, splitting, images, 30).to_dict()
    assert record["newforms"]
    assert record == shimura.newforms(field, level, weight=weight, character=label, primes=30).to_dict()


def test_a_stored_label_names_its_character():
    modulus = level_of("2.2.5.1", 11)
    for character in characters(modulus):
        assert character_labelled(modulus.field, character.label) == character


def test_one_space_for_each_class_of_conjugates():
    level = level_of("Q", 35)
    labels = [space.character and space.character.label for space in fitting_spaces(level, (2,), level)]
    assert labels[:3] == [None, "5.1a", "7.1b"]
    # The even characters modulo 35 form a cyclic group of order 12, which has 6 cyclic subgroups.
    assert len(labels) == len({chi.orbit_label for chi in characters(level) if chi.fits((2,))}) == 6
