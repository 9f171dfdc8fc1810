"""Elements of a base field."""

from __future__ import annotations

from typing import Any, Self

import flint

from shimura.api import conversions, guard
from shimura.api import pickling as _  # noqa: F401  (it lets FLINT's polynomials pickle)
from shimura.api.algebraic import AlgebraicNumber
from shimura.errors import InputError
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen
from shimura.notation.reading import foreign, read_elements, read_field


class Element(AlgebraicNumber):
    """An element of a base field, with the operators and methods of an eigenvalue. Call the field to make one.

    It prints in the generator by which the field was given. `polynomial` is always in w, as an `fmpq_poly`.

    >>> F = shimura.field("Q(sqrt5)")
    >>> x = F("w + 3")
    >>> x.norm(), 1 / x, x * x == F("7*w + 10")
    (11, -1/11*w + 4/11, True)
    """

    def __init__(self, field: NumberField, polynomial: Any) -> None:
        self.field, self.polynomial, self._modulus = field, polynomial, flint.fmpq_poly(list(field.polynomial))

    def _made(self, polynomial: Any, size: tuple[int, int] | None) -> Self:
        return type(self)(self.field, polynomial)

    def _irrational(self, other: object) -> Self | None:
        if isinstance(other, Element):
            return self._made(other.polynomial, None) if other._modulus == self._modulus else None
        number = foreign.algebraic(other) if foreign.system_of(other) else None
        if number is None or number.modulus not in (self.field.polynomial, read_field(self.field).polynomial):
            return None
        return self._made(read_element(self.field, other).polynomial, None)

    def _shown(self) -> tuple[foreign.Algebraic, str]:
        given = read_field(self.field)
        coefficients = guard.call(conversions.in_given_root, given, self.polynomial)
        return foreign.Algebraic(coefficients, given.polynomial), given.shown_letter

    def _sage_(self) -> Any:
        return conversions.sage_number(
            conversions.sage_base_field(read_field(self.field)), self._shown()[0].coefficients
        )


@guard.guarded
def read_element(field: NumberField, value: object) -> Element:
    """One element, as a user writes it."""
    elements = read_elements(read_field(field), value, "element")
    if len(elements) != 1 or isinstance(value, list | tuple):
        raise InputError("one element is expected here, not a list")
    number = foreign.algebraic(elements[0])
    assert number is not None
    return Element(field, conversions.rational_polynomial(number.coefficients))


class _InW(str):
    number: foreign.Algebraic

    def _algebraic(self) -> foreign.Algebraic:
        return self.number


def text_in_w(text: str, element: Gen) -> str:
    """The text of a polmod in w. It is read back as that element, also over a field given by another polynomial."""
    found = _InW(text)
    found.number = foreign.algebraic(element) or foreign.Algebraic((), ())
    return found
