"""A record's exact eigenvalues are confirmed only if they are, entry for entry, those that the engine would list."""

import copy
import random
from fractions import Fraction

import numpy as np
import pytest

import shimura
from shimura.audit.agreement import confirms
from shimura.audit.orbits import ListedOrbit


@pytest.fixture(scope="module", params=[2, 3, 6, 20])
def form(request):
    """The polynomials of the first three are reduced, and that of the last is the generator's own."""
    return next(form for form in shimura.newforms("Q", 389, primes=500, jobs=1) if form.degree == request.param)


def is_confirmed(record, form):
    return confirms(record, ListedOrbit(record), form, random.Random(1))


def change_basis(record, change):
    """Write the same eigenvalues on another basis of their lattice."""
    matrix = np.eye(len(record["basis"]), dtype=int)
    change(matrix)
    basis = matrix.astype(object) @ np.array([list(map(Fraction, row)) for row in record["basis"]])
    record["basis"] = [list(map(str, row)) for row in basis]
    record["eigenvalues"] = np.rint(record["eigenvalues"] @ np.linalg.inv(matrix)).astype(int).tolist()


def alter_the_last_coordinate(record):
    record["eigenvalues"][-1][-1] += 1


def swap_two_eigenvalues(record):
    rows = record["eigenvalues"]
    rows[-1], rows[-2] = rows[-2], rows[-1]


def drop_an_eigenvalue(record):
    record["eigenvalues"].pop()


def add_an_eigenvalue(record):
    record["eigenvalues"].append(record["eigenvalues"][0])


def add_an_unused_element(record):
    record["basis"].append(record["basis"][-1])
    record["eigenvalues"] = [[*row, 0] for row in record["eigenvalues"]]


def negate_an_element(record):
    change_basis(record, lambda matrix: matrix.__setitem__((-1, -1), -1))


def shift_an_element(record):
    change_basis(record, lambda matrix: matrix.__setitem__((-1, 0), 1))


def swap_two_elements(record):
    change_basis(record, lambda matrix: matrix.__setitem__([-1, -2], matrix[[-2, -1]]))


def halve_an_element(record):
    record["basis"][-1] = [str(Fraction(c) / 2) for c in record["basis"][-1]]
    record["eigenvalues"] = [[*row[:-1], 2 * row[-1]] for row in record["eigenvalues"]]


def spoil_lowest_terms(record):
    record["basis"][0][0] = "2/2"


def pad_an_element(record):
    record["basis"][0].append("0")


def reverse_the_roots(record):
    record["roots"].reverse()


def alter_the_polynomial(record):
    record["hecke_polynomial"][0] -= 1


FAULTS = [
    alter_the_last_coordinate,
    swap_two_eigenvalues,
    drop_an_eigenvalue,
    add_an_eigenvalue,
    add_an_unused_element,
    negate_an_element,
    shift_an_element,
    swap_two_elements,
    halve_an_element,
    spoil_lowest_terms,
    pad_an_element,
    reverse_the_roots,
    alter_the_polynomial,
]


def test_a_sound_record_is_confirmed_and_no_altered_one(form):
    sound = form.to_dict()
    assert is_confirmed(sound, form)
    for fault in FAULTS:
        fault(record := copy.deepcopy(sound))
        assert record != sound and not is_confirmed(record, form), fault.__name__


def test_the_conjugate_of_a_record_is_not_confirmed():
    form = next(form for form in shimura.newforms("Q", 389, primes=100, jobs=1) if form.degree == 2)
    record = form.to_dict()
    assert record["hecke_polynomial"] == [-2, 0, 1] and record["basis"] == [["1", "0"], ["0", "1"]]
    record["eigenvalues"] = [[x, -y] for x, y in record["eigenvalues"]]
    assert not is_confirmed(record, form)


def test_a_basis_of_a_larger_order_is_not_confirmed():
    form = next(form for form in shimura.newforms("Q", 69, primes=100, jobs=1) if form.degree == 2)
    record = form.to_dict()
    assert record["hecke_polynomial"] == [-1, -1, 1] and record["basis"] == [["1", "0"], ["-1", "2"]]
    assert is_confirmed(record, form)
    record["basis"][1], record["eigenvalues"] = ["0", "1"], [[x - y, 2 * y] for x, y in record["eigenvalues"]]
    assert not is_confirmed(record, form)
