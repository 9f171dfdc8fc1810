"""The invariants of an algebraic number, for eigenvalues and for elements of a base field."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import flint

from shimura.api import conversions, power_sums, reduction
from shimura.api.guard import guarded
from shimura.api.operators import Operators
from shimura.api.residue_field import Residue
from shimura.errors import InputError
from shimura.json_text import long_integers
from shimura.notation.latex import latex_text
from shimura.notation.reading import foreign, read_integer, read_rational_prime
from shimura.notation.writing import polynomial_text

_SMALL_DEGREE = 8
"""Up to this degree, exact linear algebra is quicker than working modulo primes."""


class AlgebraicNumber(Operators):
    """An element of Q[a] / (g). Norms, traces and characteristic polynomials are those of that field over Q."""

    def _shown(self) -> tuple[foreign.Algebraic, str]:
        """The number as it is printed and converted, and the name of the root."""
        return self._algebraic(), "a"

    def _algebraic(self) -> foreign.Algebraic:
        return foreign.Algebraic(conversions.fractions(self.polynomial), self._coefficients_of_modulus())

    def _coefficients_of_modulus(self) -> tuple[int, ...]:
        return tuple(map(int, self._modulus.numer().coeffs()))

    def _minimal(self) -> Any:
        return self.minpoly()

    def is_rational(self) -> bool:
        """Whether it is a rational number.

        >>> form = shimura.newforms("3.3.961.1")[0]
        >>> form.eigenvalue("2.1").is_rational(), form.eigenvalue("23.1").is_rational()
        (False, True)
        """
        return self._rational() is not None

    def matrix(self) -> Any:
        """The matrix of multiplication by it on the powers of the root, as an `fmpq_mat` that acts on rows.

        >>> print(shimura.newforms("3.3.961.1")[0].eigenvalue("2.1").matrix())
        [-1,  1]
        [ 2, -1]
        """
        d, rows = self._modulus.degree(), [self.polynomial]
        for _ in range(d - 1):
            rows.append(rows[-1].left_shift(1) % self._modulus)
        return flint.fmpq_mat([[row[i] for i in range(d)] for row in rows])

    def trace(self) -> int | Fraction:
        """The trace from its field to Q.

        >>> shimura.newforms("3.3.961.1")[0].eigenvalue("2.1").trace()
        -2
        """
        return _simplest(self._trace())

    @guarded
    def norm(self) -> int | Fraction:
        """The norm from its field to Q. That of a rational number c is c to the degree of the field.

        >>> a = shimura.newforms("3.3.961.1")[0].eigenvalue("2.1")
        >>> (a - 3).norm(), (a / 2).norm()
        (14, Fraction(-1, 4))
        """
        d = self._modulus.degree()
        if (value := self._rational()) is not None:
            return _simplest(value**d)
        if self._size and d > _SMALL_DEGREE:
            scale, radius = self._size
            return _simplest(
                Fraction(power_sums.norm(self.polynomial * scale, self._modulus.numer(), radius), scale**d)
            )
        norm = self._modulus.resultant(self.polynomial)
        return _simplest(Fraction(int(norm.p), int(norm.q)))

    @guarded
    def charpoly(self) -> Any:
        """The characteristic polynomial over Q: an `fmpz_poly` for an algebraic integer, and otherwise an `fmpq_poly`.

        >>> shimura.newforms("3.3.961.1")[0].eigenvalue("23.1").charpoly()
        x^2 + 8*x + 16
        """
        if self._size and (d := self._modulus.degree()) > _SMALL_DEGREE:
            scale, radius = self._size
            scaled = power_sums.charpoly(self.polynomial * scale, self._modulus.numer(), radius)
            return _integral_if_possible(flint.fmpq_poly(scaled(flint.fmpz_poly([0, scale])), scale**d))
        return _integral_if_possible(self.matrix().charpoly())

    def minpoly(self) -> Any:
        """The minimal polynomial over Q, of the same type as `charpoly`.

        >>> shimura.newforms("3.3.961.1")[0].eigenvalue("23.1").minpoly()
        x + 4
        """
        power = flint.fmpq_poly(self.charpoly())
        return _integral_if_possible(power // power.gcd(power.derivative()))

    @guarded
    def embeddings(self, roots: Iterable[complex] | None = None) -> list[Any]:
        """Its values at all roots of the field's polynomial, in increasing order of the roots, correct to a double.

        They are floats at real roots. With `roots`, such as a form's, only the values at those are given.

        >>> [round(x, 6) for x in shimura.newforms("3.3.961.1")[0].eigenvalue("2.1").embeddings()]
        [-2.414214, 0.414214]
        """
        modulus, numerator, bits = self._coefficients_of_modulus(), self.polynomial.numer(), 128
        while True:
            with flint.ctx.workprec(bits):
                places = _roots(modulus, bits)
                values = [flint.acb_poly(numerator)(root) / self.polynomial.denom() for root in places]
                if not self or all(value.rel_accuracy_bits() > 60 for value in values):
                    break
            bits *= 2
        found = [float(x.real) if root.imag.is_zero() else complex(x) for x, root in zip(values, places, strict=True)]
        return found if roots is None else [found[_nearest(places, complex(root))] for root in roots]

    @guarded
    def reductions(self, ell: Any) -> list[Residue]:
        """Its residues at the primes of its field above a rational prime. All its field's numbers use the same order.

        >>> a = shimura.newforms("3.3.961.1")[0].eigenvalue("2.1")
        >>> a.reductions(7), a.reductions(2), a.reductions(3)
        ([3, 2], [1], [t + 2])
        """
        return reduction.reductions(self.polynomial, self._coefficients_of_modulus(), read_rational_prime(ell))

    def _sage_(self) -> Any:
        number, name = self._shown()
        return conversions.sage_number(conversions.sage_field(number.modulus, name), number.coefficients)

    def _integer_(self, ring: Any) -> Any:
        """Sage's ZZ(a)."""
        return ring(int(self))

    def _rational_(self) -> Any:
        """Sage's QQ(a)."""
        return conversions.sage_number(conversions.sage_field((0, 1), "x"), [self._real("the value")])

    def to_pari(self, pari: Any = None) -> Any:
        """As a polmod in y. By default it is of cypari2, which is Sage's PARI, if that is loaded, and else of cypari.

        >>> shimura.newforms("3.3.961.1")[0].eigenvalue("2.1").to_pari()
        Mod(y - 1, y^2 - 2)
        """
        return conversions.in_pari(pari, conversions.gp_number(*self._shown()[0], "y"))

    def __pari__(self) -> Any:
        return self.to_pari()

    def to_sympy(self, embedding: Any = 0) -> Any:
        """As SymPy's number, at that root of the field's polynomial which SymPy gives this index: the real ones ascend.

        >>> shimura.newforms("3.3.961.1")[0].eigenvalue("2.1").to_sympy(1)
        -1 + sqrt(2)
        """
        if not 0 <= (index := read_integer(embedding, "embedding")) < self._modulus.degree():
            raise InputError(
                f"the embedding is {index}, and the field has those from 0 to {self._modulus.degree() - 1}"
            )
        return conversions.sympy_number(*self._algebraic(), index)

    def _sympy_(self) -> Any:
        return self.to_sympy()

    def _latex_(self) -> str:
        return latex_text(repr(self))

    def _repr_latex_(self) -> str:
        return f"${self._latex_()}$"

    def __repr__(self) -> str:
        number, name = self._shown()
        with long_integers():
            return polynomial_text(number.coefficients, name)


class _Fraction(Fraction):
    """Python's own fractions never equal those of Sage or FLINT."""

    def __eq__(self, other: object) -> bool:
        value = foreign.rational(other)
        return super().__eq__(other if value is None else value)

    __hash__ = Fraction.__hash__

    def __repr__(self) -> str:
        return repr(Fraction(self))


def _simplest(value: Fraction) -> int | Fraction:
    return value.numerator if value.denominator == 1 else _Fraction(value)


def _integral_if_possible(polynomial: Any) -> Any:
    return polynomial.numer() if polynomial.denom() == 1 else polynomial


@lru_cache(maxsize=64)
def _roots(modulus: tuple[int, ...], bits: int) -> list[Any]:
    """The roots of a polynomial, by real and then imaginary part. `bits` is the working precision, for the cache."""
    roots = [root for root, _ in flint.fmpz_poly(list(modulus)).complex_roots()]
    return sorted(roots, key=lambda root: (round(float(root.real), 12), float(root.imag)))


def _nearest(roots: list[Any], wanted: complex) -> int:
    gap, index = min((abs(complex(root) - wanted), i) for i, root in enumerate(roots))
    if gap > 1e-6 * (1 + abs(wanted)):
        raise InputError(f"{wanted.real if not wanted.imag else wanted} is not a root of the field's polynomial")
    return index
