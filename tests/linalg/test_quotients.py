"""Blocks of signs, on involutions whose decomposition is known and then hidden by a change of basis."""

import flint
import numpy as np
import pytest
from scipy.linalg import block_diag

from shimura import CheckError, engine
from shimura.eigenforms.combinations import splitting_candidates
from shimura.engine.modules import hecke_module
from shimura.fields.number_field import number_field
from shimura.linalg.operators import Operator
from shimura.linalg.quotients import SignedSums
from shimura.linalg.sign_elimination import Eliminations

SWAP = np.array([[0, 1], [1, 0]])


def charpoly(matrix):
    return flint.fmpz_mat(*matrix.shape, matrix.astype(int).ravel().tolist()).charpoly()


@pytest.mark.parametrize("seed", range(8))
def test_elimination_finds_each_block(seed):
    rng, eye = np.random.default_rng(seed), np.eye(2, dtype=int)
    a, b, c = rng.integers(-3, 4, (3, 3, 3))
    conjugation, involution = np.kron(np.kron(SWAP, eye), np.eye(3)), np.kron(np.kron(eye, SWAP), np.eye(3))
    operator = np.kron(np.kron(eye, eye), a) + np.kron(np.kron(eye, SWAP), b) + np.kron(np.kron(SWAP, eye), c)
    change = np.eye(12)
    for _ in range(14):
        i, j = rng.choice(12, 2, replace=False)
        change[i] += rng.choice([-2, 2, 3]) * change[j]
    back = np.rint(np.linalg.inv(change))
    conjugation, involution, operator = (change @ m @ back for m in (conjugation, involution, operator))
    quotients = Eliminations(Operator.from_dense(conjugation), [Operator.from_dense(involution)])
    found = quotients.operator(Operator.from_dense(operator))
    assert [charpoly(block.dense()) for block in found.blocks] == [charpoly(a + b + c), charpoly(a - b + c)]
    vector = rng.integers(-9, 9, 12) * 1.0
    before, after = quotients.vectors(np.array([vector, operator @ vector]))
    assert (block_diag(*(block.dense() for block in found.blocks)) @ before == after).all()


def test_what_is_no_involution_is_refused():
    with pytest.raises(CheckError, match="square 1"):
        Eliminations(Operator.from_dense(np.array([[1.0, 1.0], [0.0, 1.0]])), [])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fixed_point_lies_in_one_block_only(sign):
    involution = sign * np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 1]])
    operator = np.array([[1.0, 2, 3], [2, 1, 3], [3, 3, 5]])
    found = SignedSums([Operator.from_dense(involution)], np.ones(3)).operator(Operator.from_dense(operator))
    wanted = [flint.fmpz_poly([-3, -8, 1]), flint.fmpz_poly([1, 1])]
    assert [charpoly(block.dense()) for block in found.blocks] == wanted[::sign]


@pytest.mark.parametrize("level", ["36.1", "80.1", "209.1", "1980.1"])
def test_the_columns_at_one_coordinate_of_each_orbit_give_the_blocks(level):
    field = number_field([-1, -1, 1])
    space = engine.Space(field, field.ideal_labelled(level), (2, 2))
    module, _ = hecke_module(space, engine.build_domain(engine.Algebra(field, "definite", field.one)))
    module.keeps_matrices, combination = False, next(splitting_candidates(space.level, 4))
    sums = SignedSums(module.involutions(), module.inner_product())
    found = sums.from_columns(*module.sparse_columns(combination, sums.firsts))
    wanted = sums.operator(module.operator(combination))
    assert [block.dense().tolist() for block in found.blocks] == [block.dense().tolist() for block in wanted.blocks]
