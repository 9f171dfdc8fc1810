import flint
import pytest

from shimura.audit.balls import real_roots

X = flint.fmpz_poly([0, 1])


@pytest.mark.parametrize(
    "f",
    [
        3 * X - 7,
        X**2 - 2,
        X**3 - X,
        flint.fmpz_poly.cos_minpoly(211),
        flint.fmpz_poly.swinnerton_dyer(5),
        X**2 + 1,
        X**5 - X - 1,
        X**4 - 2,
        (X**2 - 2) * (10**40 * X**2 - 2 * 10**40 - 1),  # closer than doubles can tell
        X**2 - 10**700,  # larger than doubles can hold
    ],
    ids=lambda f: f"degree {f.degree()}",
)
def test_real_roots_agree_with_those_of_flint(f):
    with flint.ctx.workprec(2600):
        expected = sorted((root.real for root, _ in f.complex_roots() if root.imag.is_zero()), key=flint.arb.mid)
    with flint.ctx.workprec(400):
        found = real_roots([int(c) for c in f.coeffs()])
    assert len(found) == len(expected)
    assert all(ball.overlaps(root) and ball.rad() < 2.0**-390 for ball, root in zip(found, expected, strict=True))


def test_a_double_root_is_not_proved():
    assert [round(float(root)) for root in real_roots([int(c) for c in ((X - 1) ** 2 * (X - 5)).coeffs()])] == [5]
