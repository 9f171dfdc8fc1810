"""The decomposition in two steps, and the orbits of small degree alone, against the decomposition by one operator."""

from random import Random

import pytest

import shimura
from shimura import arrays, engine
from shimura.api import assembly
from shimura.api.assembly import fill
from shimura.eigenforms import decomposition, sparse_factors
from shimura.engine import modules, stages
from shimura.notation.reading import read_field

# Twists, old forms, forms with CM, base changes and narrow class number 2 all give an operator repeated eigenvalues.
AWKWARD = [
    ("2.2.13.1", "2704.1"),
    ("2.2.12.1", "529.2"),
    ("2.2.5.1", "2025.1"),
    ("1.1.1.1", "1584.1"),
    ("2.2.40.1", "169.2"),
]


def space_of(name, level):
    field = read_field(name).field
    return engine.Space(field, field.ideal_labelled(level), (2,) * field.degree)


def seeded_sample():
    random, sample = Random(17), []
    for name, low in [("2.2.5.1", 2000), ("2.2.8.1", 800), ("2.2.12.1", 400), ("2.2.17.1", 200), ("4.4.725.1", 2000)]:
        field = read_field(name).field
        levels = [level for norm in range(low, low + 120) for level in field.ideals_of_norm(norm)]
        sample += [(name, level.label) for level in random.sample(levels, 2)]
    return sample


def domain_of(space):
    return engine.build_domain(engine.plan(space, 30, method="definite").algebra)


def records(space, spectrum):
    """Without the flags, of which a whole list can prove more than a part of it."""
    forms = [form.to_dict() for form in fill(assembly.empty(space, 30), spectrum)]
    return [{key: value for key, value in form.items() if not key.startswith(("cm", "base_change"))} for form in forms]


@pytest.fixture
def in_two_steps(monkeypatch):
    return lambda least=0: monkeypatch.setattr(decomposition, "WORTH_EIGENSPACES", least)


@pytest.mark.parametrize(("name", "level"), AWKWARD + seeded_sample())
def test_two_steps_and_max_degree_give_the_orbits_and_labels_of_one_operator(name, level, in_two_steps):
    space = space_of(name, level)
    domain = domain_of(space)
    in_two_steps(10**9)
    whole = records(space, engine.computed_spectrum(space, domain))
    assert sum(form["dimension"] for form in whole) == space.dimensions.new > 0
    in_two_steps()
    for most in (None, 1, 3, 12):
        wanted = [form for form in whole if most is None or form["dimension"] <= most]
        assert records(space, engine.computed_spectrum(space, domain, max_degree=most)) == wanted


@pytest.mark.parametrize(("case", "most"), [(AWKWARD[0], None), (AWKWARD[0], 2), (AWKWARD[3], None)])
def test_a_stored_splitting_by_eigenspaces_gives_the_same_record(case, most, in_two_steps):
    space = space_of(*case)
    domain, matrices = domain_of(space), []
    wanted = records(space, engine.computed_spectrum(space, domain, max_degree=most))
    in_two_steps()
    while True:
        try:
            splitting = engine.split(space, domain, matrices, max_degree=most)
            break
        except engine.NeedPrimes as need:
            matrices.append(engine.hecke_matrices(space, domain, need.primes))
    header, parts = arrays.unpack(splitting)
    assert header["eigenspaces"] and ("vector0" in parts) == bool(most) and engine.max_degree_of(splitting) == most
    images = engine.hecke_images(space, domain, splitting, engine.primes_needed(space, splitting, 200))
    stages.latest.clear()
    modules.hecke_module.cache_clear()
    assert records(space, engine.stored_spectrum(space, splitting, [images])) == wanted


@pytest.mark.parametrize("largest", [None, 0, 2])
@pytest.mark.parametrize("case", [("3.3.49.1", "3136.1"), ("1.1.1.1", "990.1"), ("2.2.12.1", "275.1")])
def test_two_steps_on_a_curve_with_signs_eliminated_or_pending(case, largest, in_two_steps, monkeypatch):
    space = space_of(*case)
    domain = engine.build_domain(engine.plan(space, 30, method="indefinite").algebra)
    wanted = records(space, engine.computed_spectrum(space, domain))
    modules.hecke_module.cache_clear()
    if largest is None:
        in_two_steps()
    else:
        monkeypatch.setattr("shimura.linalg.sign_elimination._LARGEST_IMAGE", largest)
    assert records(space, engine.computed_spectrum(space, domain)) == wanted != []
    splitting = engine.split(space, domain, [], complete=True)
    images = engine.hecke_images(space, domain, splitting, engine.primes_needed(space, splitting, 100))
    stages.latest.clear()
    modules.hecke_module.cache_clear()
    assert arrays.unpack(splitting)[0]["eigenspaces"]
    assert records(space, engine.stored_spectrum(space, splitting, [images])) == wanted


def test_every_lift_of_two_steps_is_shared_out_by_moduli(in_two_steps, monkeypatch):
    monkeypatch.setattr("shimura.engine.sharing._WORTH_SHARING", 0)
    in_two_steps()
    space = space_of("2.2.5.1", "10609.1")
    domain, residues, kinds = domain_of(space), [], set()
    while len(residues) < 8:
        try:
            splitting = engine.split(space, domain, [], complete=True, residues=residues)
            break
        except engine.NeedResidues as need:
            header = arrays.unpack(need.draft)[0]
            kinds.add((bool(header["eigenspaces"]), bool(header["orbits"])))
            residues.append(engine.split_residues(space, domain, [], need.draft, need.positions))
    assert kinds == {(False, False), (True, False), (True, True)}
    assert splitting == engine.split(space, domain, [], complete=True)


@pytest.mark.parametrize(
    "arguments", [("3.3.49.1", "2059.1", (2, 2, 2), "indefinite"), ("2.2.5.1", "31.1", (2, 4), "auto")]
)
def test_max_degree_in_every_weight_and_method(arguments):
    name, level, weight, method = arguments
    field = read_field(name).field
    space = engine.Space(field, field.ideal_labelled(level), weight)
    domain = engine.build_domain(engine.plan(space, 30, method=method).algebra)
    whole = records(space, engine.computed_spectrum(space, domain))
    for most in (1, 2, 4):
        splitting = engine.split(space, domain, [], complete=True, max_degree=most)
        images = engine.hecke_images(space, domain, splitting, engine.primes_needed(space, splitting, 30))
        wanted = [form for form in whole if len(form["hecke_polynomial"]) - 1 <= most]
        assert records(space, engine.stored_spectrum(space, splitting, [images])) == wanted


def test_a_factor_that_is_overlooked_in_a_block_cannot_pass_for_a_whole_list(in_two_steps, monkeypatch):
    """A starting vector with no component in one block leaves the count short, and one operator takes over."""
    in_two_steps()
    space = space_of("1.1.1.1", "389.1")
    made = sparse_factors.SignBlocks.__init__

    def lame(self, *arguments):
        made(self, *arguments)
        self.start[self.parts[0]] = 0

    monkeypatch.setattr(sparse_factors.SignBlocks, "__init__", lame)
    spectrum = engine.computed_spectrum(space, domain_of(space), max_degree=3)
    assert sorted(orbit.degree for orbit in spectrum.orbits) == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "level"), [("2.2.5.1", "1600.1"), ("2.2.8.1", "1024.1"), ("1.1.1.1", "1080.1"), ("2.2.17.1", "128.4")]
)
def test_at_high_prime_powers_the_starting_vector_is_new(name, level, in_two_steps):
    space = space_of(name, level)
    domain = domain_of(space)
    in_two_steps(10**9)
    whole = records(space, engine.computed_spectrum(space, domain))
    in_two_steps()
    module, expected = modules.hecke_module(space, domain)
    splitting, _ = decomposition.decompose(module, expected, print)
    assert set(module.projections) == {prime for prime, e in space.level.factors if e >= 3} != set()
    assert sum(each.degree for each in splitting.eigenspaces) == splitting.total < expected.signed_systems
    assert records(space, engine.computed_spectrum(space, domain)) == whole


def test_an_eigenspace_that_lacks_fewer_systems_than_its_degree_is_looked_at_again():
    """One operator shows five of the six systems in an eigenspace of x^2 - 2, and only one is then missing."""
    stages_told = []

    def progress(message):
        stages_told.append(message)
        assert len(stages_told) < 100 and "at 25 primes" not in message

    space = shimura.newforms("2.2.53.1", "1156.1", discriminant=1, primes=10, progress=progress)
    assert sum(form.dimension for form in space) == 475


@pytest.mark.parametrize(
    ("name", "level", "pairs"), [("2.2.12.1", "359.1", 1), ("2.2.12.1", "598.1", 4), ("2.2.60.1", "77.1", 3)]
)
def test_blocks_that_a_twist_exchanges_share_their_polynomial(name, level, pairs, in_two_steps):
    space = space_of(name, level)
    domain = engine.build_domain(engine.plan(space, 30, discriminant=space.field.one).algebra)
    in_two_steps(10**9)
    whole = records(space, engine.computed_spectrum(space, domain))
    in_two_steps()
    splitting, batches = decomposition.decompose(*modules.hecke_module(space, domain), print)
    assert splitting.eigenspaces and len(batches.blocks._twins) == pairs
    assert records(space, engine.computed_spectrum(space, domain)) == whole
    stored = engine.split(space, domain, [], complete=True)
    images = engine.hecke_images(space, domain, stored, engine.primes_needed(space, stored, 200))
    stages.latest.clear()
    assert records(space, engine.stored_spectrum(space, stored, [images])) == whole


def test_a_test_vector_may_be_drawn_from_all_over_the_module(monkeypatch):
    space = space_of(*AWKWARD[3])
    domain = domain_of(space)
    wanted = records(space, engine.computed_spectrum(space, domain))
    for module in ("functionals", "krylov"):
        monkeypatch.setattr(f"shimura.eigenforms.{module}.FEW_VECTORS", 2)
    splitting = engine.split(space, domain, [], complete=True)
    images = engine.hecke_images(space, domain, splitting, engine.primes_needed(space, splitting, 100))
    stages.latest.clear()
    assert max(arrays.unpack(splitting)[0]["weights"])[0] > 2
    assert records(space, engine.stored_spectrum(space, splitting, [images])) == wanted


def test_the_limit_on_dimension_follows_what_is_asked():
    space = space_of("2.2.5.1", "3275969.2")
    with pytest.raises(shimura.LimitError, match="max_degree=1"):
        engine.plan(space, 30)
    with pytest.raises(shimura.LimitError, match="max_degree=1"):
        engine.plan(space, 30, max_degree=50)
    assert engine.plan(space, 30, max_degree=2).algebra.method == "definite"
