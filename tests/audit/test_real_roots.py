"""Roots, long products and the test of integrality, against FLINT and exact arithmetic."""

import random

import flint
import numpy as np
import pytest

from shimura.audit.balls import Roots
from shimura.audit.hecke_fields import EmbeddedField
from shimura.audit.long_products import LongMatrix
from shimura.audit.orbits import LargeOrbit
from shimura.errors import CheckError

X = flint.fmpz_poly([0, 1])
REAL = [
    3 * X - 7,
    X**2 - 2,
    X**3 - X,
    flint.fmpz_poly.cos_minpoly(211),
    flint.fmpz_poly.swinnerton_dyer(5),
    (X**2 - 2) * (10**40 * X**2 - 2 * 10**40 - 1),  # closer than doubles can tell
    X**2 - 10**700,  # larger than doubles can hold
]
COMPLEX = [X**2 + 1, X**5 - X - 1, X**4 - 2, flint.fmpz_poly.cyclotomic(35)]


def coefficients(f):
    return [int(c) for c in f.coeffs()]


@pytest.mark.parametrize("f", REAL + COMPLEX, ids=lambda f: f"degree {f.degree()}")
def test_roots_agree_with_those_of_flint(f):
    with flint.ctx.workprec(2600):
        expected = sorted((root for root, _ in f.complex_roots()), key=lambda root: root.real.mid())
    roots = Roots(coefficients(f), is_real=f in REAL)
    found = roots.balls(400)
    places = [[i for i, root in enumerate(expected) if root.overlaps(flint.acb(ball))] for ball in found]
    assert (places if f in REAL else sorted(places)) == [[i] for i in range(f.degree())]
    assert all(ball.rad() <= flint.arb(2) ** (roots.size - 399) for ball in found)


@pytest.mark.parametrize("f", [*COMPLEX, (X - 1) ** 2 * (X - 5)], ids=str)
def test_complex_and_double_roots_are_not_taken_for_simple_real_ones(f):
    with pytest.raises(CheckError):
        Roots(coefficients(f))


@pytest.mark.parametrize(
    ("f", "real", "cm"),
    [
        (X**3 - 3 * X - 1, None, None),
        (flint.fmpz_poly.cyclotomic(35)(X + 3), "not totally real", None),
        (X**4 + 5 * X**2 + 3, "not totally real", None),  # a CM field that is not Galois
        (X**4 + X + 1, "not totally real", "nor a CM field"),  # totally complex
        (X**3 - 2, "not totally real", "nor a CM field"),
        (X**4 - 4, "irreducible", "irreducible"),
        (2 * X**2 - 1, "monic", "monic"),
    ],
    ids=str,
)
def test_hecke_fields_are_told_from_others(f, real, cm):
    for is_real, words in ((True, real), (False, cm)):
        fault = EmbeddedField(coefficients(f), is_real).fault
        assert words in fault if words else fault is None


@pytest.mark.parametrize(("precision", "wrapped"), [(55, False), (600, False), (600, True)])
@pytest.mark.parametrize("imaginary", [0, 1])
def test_scaled_values_are_within_their_stated_error(precision, wrapped, imaginary):
    rng = random.Random(1)
    points = [[flint.fmpq(rng.randrange(-4000, 4000), 700) * scale for scale in (1, imaginary)] for _ in range(5)]
    # Multiples of a polynomial that vanishes at the points make nearly all digits cancel.
    vanishing = flint.fmpz_poly([1])
    for x, y in points:
        vanishing *= flint.fmpq_poly([x * x + y * y, -2 * x, 1]).numer()
    rows = [
        vanishing * flint.fmpz_poly([rng.randrange(-(4**k), 4**k) or 1 for k in range(20)]) + X * rng.randrange(99)
        for _ in range(4)
    ]

    def balls():
        return [flint.acb(x, y) if imaginary else flint.arb(x) for x, y in points]

    with flint.ctx.workprec(precision):
        values, errors = LongMatrix(np.array(list(map(coefficients, rows)), object)).scaled_values(
            balls(), [balls()[0]] * 5, 4, wrapped
        )
    with flint.ctx.workprec(2000):
        exact = [[complex(row(z) * balls()[0]) for z in balls()] for row in rows]
    assert (abs(values - exact) <= errors).all()
    assert (errors < 1e-9).all() == (precision == 600)


def test_sums_of_long_rows_are_exact():
    rng = random.Random(2)
    edges = [0, -1, 2**15, -(2**15), 2**15 - 1, -(2**31), 2**63, -(2**64), 2**159 - 1, 1 - 2**159]
    rows = np.array(
        [[rng.choice(edges), rng.randrange(-(2**150), 2**150), rng.randrange(9)] for _ in range(99)], object
    )
    signs = np.array([rng.choices((-1, 0, 1), k=99) for _ in range(5)] + [[1] * 99, [0] * 99])
    assert LongMatrix(rows).combinations(signs) == (signs.astype(object) @ rows).tolist()


def test_machine_integers_have_the_limbs_of_long_ones():
    rows = np.array([[2**63 - 1, -(2**15), 2**15, 0], [-(2**63), 2**15 - 1, -1, -1]])
    short, long = LongMatrix(rows), LongMatrix(rows.astype(object))
    assert short.lengths == long.lengths == [4, 1, 2, 1] and (short.limbs == long.limbs).all()
    assert short.combinations(np.array([[1, -1]])) == [[2**64 - 1, 1 - 2**16, 2**15 + 1, 1]]


def test_an_orbit_of_high_degree_gets_the_precision_it_needs():
    f = flint.fmpz_poly.cos_minpoly(401)
    elements = [X, 40 * (X**2 - 2), 300 * (X**3 - 3 * X)]  # multiples of 2 cos(k t)
    numerators = np.array([[int(n[k]) for k in range(200)] for n in (x * f.derivative() % f for x in elements)], object)
    orbit = LargeOrbit(EmbeddedField(coefficients(f)), numerators)
    assert orbit.is_integral
    values, errors = orbit.values
    assert abs(values).max(axis=1) == pytest.approx([2, 80, 600], rel=1e-4) and errors.max() < 1e-4
    numerators[1, 7] += 1
    assert not LargeOrbit(orbit.field, numerators, seed="1").is_integral


def test_random_sums_follow_the_seed_and_miss_a_fault_at_the_stated_rate():
    # The eigenvalues are sqrt(2) and 1/2, as numerators over f'(x) = 2x. A sum hides the second half of the time.
    field, numerators = EmbeddedField([-2, 0, 1]), np.array([[4, 0], [0, 1]], object)

    def passes(seed):
        return LargeOrbit(field, numerators, seed=seed).is_integral

    missed = [seed for seed in map(str, range(4096)) if passes(seed)]
    assert 4 <= len(missed) <= 32  # 4096 / 2^8 = 16
    assert all(map(passes, missed))
    assert len({LargeOrbit(field, numerators)._seed for _ in range(3)}) == 3
