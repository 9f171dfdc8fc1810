"""Objects of Sage, PARI, FLINT, SymPy and NumPy, read by their structure.

Their printed forms leave out what matters: Sage prints an element as `w + 6` whatever the polynomial of w. So each
object is taken apart, and written in the notation of our parser, in which `Mod(x + 6, x^2 - 5)` says all. None of those
systems is imported here: an object is known by the module of its class.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from shimura import limits
from shimura.errors import InputError
from shimura.notation.writing import polynomial_text, sum_text

Coefficients = tuple[Fraction, ...]
Basis = tuple[Coefficients, ...]

ON_A_BASIS = "coordinates on an integral basis differ between programs; give polynomials in the field's generator"
SYSTEMS = {"sage": "Sage", "cypari": "PARI", "cypari2": "PARI", "flint": "FLINT", "sympy": "SymPy"}


class Algebraic(NamedTuple):
    """A polynomial in a root of the modulus. Both list the constant term first."""

    coefficients: Coefficients
    modulus: tuple[int, ...]


class ForeignField(NamedTuple):
    """`letter` is Sage's name for the root, and `basis` PARI's integral basis, as polynomials in the root.

    `origin` is Sage's field itself, and `binding` the package through which PARI's came.
    """

    polynomial: tuple[int, ...]
    letter: str | None = None
    basis: Basis | None = None
    origin: Any = None
    binding: str = ""


def system_of(value: object) -> str | None:
    """The name of the system whose object this is."""
    return next(filter(None, (SYSTEMS.get(kind.__module__.partition(".")[0]) for kind in type(value).__mro__)), None)


def binding(value: object) -> str:
    """The package that defines an object's class."""
    return type(value).__module__.partition(".")[0]


def is_mathematical(value: object) -> bool:
    """Whether someone who compares a number or an ideal with this may expect the answer yes."""
    return isinstance(value, str | numbers.Number) or hasattr(type(value), "_algebraic") or bool(system_of(value))


def is_ideal(value: Any) -> bool:
    """Whether it is one of Sage's ideals."""
    return system_of(value) == "Sage" and _is_a(value, "Ideal_generic")


def rational(value: Any) -> Fraction | None:
    """The value of an exact rational number of any system, or None if it is something else."""
    if isinstance(value, int | Fraction):
        return Fraction(value)
    if isinstance(value, numbers.Rational):
        parts: list[Any] = [value.numerator, value.denominator]  # methods, in Sage
        return Fraction(*(int(part() if callable(part) else part) for part in parts))
    system = system_of(value)
    if system == "FLINT" and type(value).__name__ in ("fmpz", "fmpq"):
        return Fraction(int(value.numerator), int(value.denominator))
    if system == "PARI" and value.type() in ("t_INT", "t_FRAC"):
        return Fraction(int(value.numerator()), int(value.denominator()))
    if system == "Sage" and _is_a(value, "Expression") and value.is_numeric():
        return rational(value.pyobject())
    if (number := algebraic(value)) and not any(number.coefficients[1:]):
        return sum(number.coefficients, Fraction(0))
    return None


def algebraic(value: Any) -> Algebraic | None:
    """An element of a number field, ours or Sage's or PARI's, or None if it is something else."""
    if hasattr(type(value), "_algebraic"):
        ours: Algebraic = value._algebraic()
        return ours
    system = system_of(value)
    if system == "Sage" and _is_a(value, "NumberFieldElement"):
        field = _absolute(value.parent().fraction_field())
        return Algebraic(_rationals(field(value).list()), _primitive(field.defining_polynomial().list()))
    if system == "PARI" and value.type() == "t_POLMOD":
        return Algebraic(_rationals(value.lift().Vecrev()), _primitive(value.mod().Vecrev()))
    return None


def field(value: Any) -> ForeignField | None:
    """A number field or maximal order of Sage, or PARI's `nf` or `bnf`. None if it is something else."""
    system = system_of(value)
    if system == "Sage" and _is_a(value, "RationalField", "IntegerRing_class"):
        return ForeignField((0, 1))
    if system == "Sage" and _is_a(value, "NumberField_generic", "Order"):
        origin = _absolute(_fraction_field(value))
        return ForeignField(_primitive(origin.defining_polynomial().list()), origin.variable_name(), None, origin)
    if system == "PARI" and value.type() == "t_VEC":
        nf = value[6] if len(value) == 10 and value[6].type() == "t_VEC" else value
        if len(nf) == 9 and [nf[i].type() for i in (0, 1, 6)] == ["t_POL", "t_VEC", "t_VEC"]:
            # PARI stores the basis times a common denominator, and its first element is 1.
            basis = tuple(_rationals((element / nf[6][0]).Vecrev()) for element in nf[6])
            return ForeignField(_primitive(nf[0].Vecrev()), None, basis, binding=binding(value))
    return None


def a_invariants(value: Any) -> list[Any] | None:
    """The a-invariants of an elliptic curve of Sage or PARI, or None if it is something else."""
    system = system_of(value)
    if system == "Sage" and _is_a(value, "EllipticCurve_generic"):
        return list(value.a_invariants())
    if system == "PARI" and value.type() == "t_VEC" and len(value) == 16 and value[15].type() == "t_VEC":
        return [value[i] for i in range(5)]
    return None


def text(value: Any, write: Callable[[object], str], integral: ForeignField | None) -> str:
    """A foreign object that is no rational number, in our notation. `write` does the same for its parts.

    `integral` is the field as PARI gave it, if it did. Only then do PARI's columns and matrices have a known meaning.
    """
    if number := algebraic(value):
        return _algebraic_text(number)
    if invariants := a_invariants(value):
        return write(invariants)
    system = system_of(value)
    if system == "PARI":
        return _pari_text(value, write, integral)
    if system == "Sage":
        if is_ideal(value):
            _fraction_field(value.ring())
            return write((*value.gens(), 0))  # the zero keeps a principal ideal from being taken for an element
        if _is_a(value, "Factorization"):
            return write(value.value())
        if _is_a(value, "FreeModuleElement"):
            return write(list(value))
        if _is_a(value, "Polynomial"):
            return _polynomial_text(value.list(), value.variable_name())
        if _is_a(value, "MPolynomial") and _is_a(value.base_ring(), "NumberField_generic", "Order"):
            return _over_a_number_field(value)
        if _is_a(value, "Expression", "MPolynomial") and "." not in str(value):
            return str(value)
    if system == "FLINT" and type(value).__name__ in ("fmpz_poly", "fmpq_poly"):
        return _polynomial_text(value.coeffs(), "x")
    if system == "SymPy":
        expression = value.as_expr() if _is_a(value, "Poly", "AlgebraicNumber") else value
        if "." not in str(expression):
            return str(expression)
    raise InputError(f"{system}'s {type(value).__name__} is not an exact object of a kind that can stand here")


def _pari_text(value: Any, write: Callable[[object], str], integral: ForeignField | None) -> str:
    kind = value.type()
    if kind == "t_POL":
        if integral and integral.basis:
            return _algebraic_text(Algebraic(_rationals(value.Vecrev()), integral.polynomial))
        return _polynomial_text(value.Vecrev(), str(value.variable()))
    if kind == "t_VEC" and len(value) == 5 and value[1].type() == "t_COL" and value[4].type() != "t_COL":
        return write((value[0], value[1]))  # a prime ideal
    if kind in ("t_VEC", "t_VECSMALL"):
        return write(list(value))
    if kind == "t_STR":
        return str(value)
    if kind not in ("t_COL", "t_MAT"):
        raise InputError(f"PARI's {kind} is not an exact object of a kind that can stand here")
    if not integral or not integral.basis:
        raise InputError(f"{ON_A_BASIS}, or give the field as the PARI object `nf` that they refer to")
    if kind == "t_MAT":
        if len(value) != len(integral.basis):
            raise InputError("the matrix is not an ideal in Hermite form")
        return write((*(value[i] for i in range(len(value))), 0))
    if len(value) != len(integral.basis):
        raise InputError(f"the column has {len(value)} entries, and the field has degree {len(integral.basis)}")
    coefficients = [Fraction(0)] * len(value)
    for coordinate, element in zip(_rationals(value), integral.basis, strict=True):
        for power, coefficient in enumerate(element):
            coefficients[power] += coordinate * coefficient
    return _algebraic_text(Algebraic(tuple(coefficients), integral.polynomial))


def _over_a_number_field(value: Any) -> str:
    """A polynomial of Sage in several variables, as a sum over the powers of its field's generator."""
    by_power: dict[Algebraic, list[tuple[Fraction, str]]] = {}
    for coefficient, monomial in zip(value.coefficients(), value.monomials(), strict=True):
        number = algebraic(coefficient) or Algebraic(_rationals([coefficient]), (0, 1))
        for power, c in enumerate(number.coefficients):
            if c:
                key = Algebraic(_rationals([0] * power + [1]), number.modulus)
                by_power.setdefault(key, []).append((c, str(monomial)))
    return " + ".join(f"{_algebraic_text(power)}*({sum_text(terms)})" for power, terms in by_power.items()) or "0"


def _algebraic_text(number: Algebraic) -> str:
    return f"Mod({_polynomial_text(number.coefficients, 'x')}, {_polynomial_text(number.modulus, 'x')})"


def _polynomial_text(coefficients: Sequence[Any], variable: str) -> str:
    exact = _rationals(coefficients)
    limits.check("digits", max((max(abs(c.numerator), c.denominator).bit_length() for c in exact), default=0) * 3 // 10)
    return polynomial_text(exact, variable)


def _is_a(value: object, *names: str) -> bool:
    return any(kind.__name__ in names for kind in type(value).__mro__)


def _rationals(values: Any) -> Coefficients:
    found = [rational(value) for value in values]
    if None in found:
        raise InputError("it has a coefficient that is not an exact rational number")
    return tuple(value for value in found if value is not None)


def _primitive(coefficients: Any) -> tuple[int, ...]:
    exact = _rationals(coefficients)
    scale = Fraction(math.lcm(*(c.denominator for c in exact)), math.gcd(*(c.numerator for c in exact)))
    return tuple(int(c * scale) * (1 if exact[-1] > 0 else -1) for c in exact)


def _fraction_field(ring: Any) -> Any:
    if not _is_a(ring, "NumberField_generic", "Order", "IntegerRing_class"):
        raise InputError("it is not over a number field or its ring of integers")
    if _is_a(ring, "Order") and not ring.is_maximal():
        raise InputError("its order is not the maximal one")
    return ring.fraction_field()


def _absolute(origin: Any) -> Any:
    if not origin.is_absolute():
        raise InputError("the field is a relative extension; give its `absolute_field`")
    return origin
