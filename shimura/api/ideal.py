"""Ideals as users hold them. They equal the engine's ideals, and read their arguments as people write them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from shimura import limits
from shimura.api import conversions
from shimura.api.element import Element, read_element, text_in_w
from shimura.api.guard import call, guarded, unguarded
from shimura.api.ideal_invariants import IdealInvariants
from shimura.api.reduction import Reduction
from shimura.api.residue_field import Residue, ResidueField
from shimura.errors import InputError
from shimura.fields import number_field as plain
from shimura.fields.pari import pari
from shimura.notation.latex import latex_text
from shimura.notation.reading import foreign, read_elements, read_field, read_ideal, read_integer
from shimura.notation.writing import ideal_text


@guarded
class Ideal(IdealInvariants):
    """A nonzero integral ideal, from `Field.ideal`. It has a `norm`, and `factors`, which are pairs (prime, exponent).

    Ideals multiply, divide exactly, add and take powers. The other operand may be anything that `Field.ideal` reads.
    They sort in label order.

    >>> F = shimura.field("Q(sqrt5)")
    >>> N = F.ideal("31.1") * 2**2
    >>> N, N.norm, [(P.label, e) for P, e in N.factors], N + 6, "4*w + 48" in N
    (<ideal 496.1 = (124, 20*w - 8)>, 496, [('4.1', 2), ('31.1', 1)], <prime 4.1 = (2)>, True)
    """

    def _read(self, other: object, what: str = "ideal") -> plain.Ideal:
        if isinstance(other, plain.Ideal) and other.field == self.field:
            return other
        return read_ideal(self.field, other, what)

    @cached_property
    def generators(self) -> list[str]:
        """The least positive integer in it and, unless that generates it, a second element. They are texts in w.

        >>> shimura.field("Q(sqrt5)").ideal("31.1").generators
        ['31', 'w + 12']
        """
        texts = self._plain.generators
        return list(map(text_in_w, texts, read_elements(read_field(self._plain.field), list(texts))))

    @property
    def _elements(self) -> list[Element]:
        return [read_element(self.field, text) for text in self.generators]

    def is_prime(self) -> bool:
        """Whether it is a prime ideal.

        >>> F = shimura.field("Q(sqrt5)")
        >>> F.ideal(2).is_prime(), F.ideal(11).is_prime()
        (True, False)
        """
        return isinstance(self, plain.Prime)

    def valuation(self, prime: Any) -> int:
        """The exponent of a prime in it.

        >>> shimura.field("Q(sqrt5)").ideal(20).valuation("5.1")
        2
        """
        return plain.Ideal.valuation(self, self._read(prime, "prime").as_prime())

    def divides(self, other: Any) -> bool:
        """Whether it divides another ideal.

        >>> shimura.field("Q(sqrt5)").ideal("31.1").divides(62)
        True
        """
        return plain.Ideal.divides(self, self._read(other))

    def to_dict(self) -> dict[str, Any]:
        """Its record, for JSON.

        >>> shimura.field("Q(sqrt5)").ideal("31.1").to_dict()
        {'label': '31.1', 'norm': 31, 'generators': ['31', 'w + 12']}
        """
        return {**plain.Ideal.to_dict(self), "generators": list(map(str, self.generators))}

    def __contains__(self, element: object) -> bool:
        (number,) = read_elements(read_field(self.field), read_element(self.field, element))
        vector = pari.nfalgtobasis(self.field.nf, number)
        return bool((self.hnf**-1 * vector).denominator() == 1)

    def __mul__(self, other: Any) -> plain.Ideal:
        return plain.Ideal.__mul__(self, self._read(other))

    def __add__(self, other: Any) -> plain.Ideal:
        ideal = self._read(other)
        return self.from_factors(self.field, ((prime, min(e, ideal.valuation(prime))) for prime, e in self.factors))

    __rmul__, __radd__ = __mul__, __add__

    def __truediv__(self, other: Any) -> plain.Ideal:
        return plain.Ideal.__truediv__(self, self._read(other))

    def __pow__(self, exponent: Any) -> plain.Ideal:
        limits.check("exponent", power := read_integer(exponent, "exponent"))
        return plain.Ideal.__pow__(self, power)

    @unguarded
    def __eq__(self, other: object) -> bool:
        if isinstance(other, plain.Ideal):
            return self.norm == other.norm and self.field == other.field and self.label == other.label
        if foreign.is_ideal(other):
            return self == call(self._read, other)
        if foreign.is_mathematical(other):
            raise TypeError(f"an ideal cannot be compared with a {type(other).__name__}; use `label`, or `Field.ideal`")
        return NotImplemented

    __hash__ = plain.Ideal.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_labels, (self.field, [(prime.label, e) for prime, e in self.factors])

    def _sage_(self) -> Any:
        field, generators = conversions.sage_base_field(read_field(self.field)), [x._sage_() for x in self._elements]
        return (field if hasattr(field, "fractional_ideal") else field.ring_of_integers()).ideal(generators)

    def to_pari(self, pari: Any = None) -> Any:
        """Its Hermite form on the basis of the field's `to_pari`, or of the `nf` by which the field was given.

        >>> shimura.field("Q(sqrt5)").ideal("31.1").to_pari()
        [31, 12; 0, 1]
        """
        generators = [x._shown()[0].coefficients for x in self._elements]
        return conversions.in_pari(pari, conversions.gp_ideal(read_field(self.field), generators))

    def __pari__(self) -> Any:
        return self.to_pari()

    def _latex_(self) -> str:
        return latex_text(ideal_text(list(map(repr, self._elements))))

    def _repr_latex_(self) -> str:
        return f"${self._latex_()}$"

    def __repr__(self) -> str:
        generators = ideal_text(list(map(repr, self._elements)))
        return f"<{'prime' if self.is_prime() else 'ideal'} {self.label} = {generators}>"


@guarded
class Prime(plain.Prime, Ideal):
    """A prime ideal. It lies above `p`, with ramification index `e` and residue degree `f`.

    >>> P = shimura.field("3.3.49.1").ideal("7.1")
    >>> P.p, P.e, P.f, P**3 == P.field.ideal(7)
    (7, 3, 1, True)
    """

    __eq__, __hash__, __reduce__, __repr__ = Ideal.__eq__, plain.Prime.__hash__, Ideal.__reduce__, Ideal.__repr__

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.field.nf, self.pari, (self.field.polynomial, self.label))

    @property
    def residue_field(self) -> ResidueField:
        """The ring of integers modulo this prime.

        >>> shimura.field("Q(sqrt5)").ideal("31.1").residue_field
        <field of 31 elements>
        """
        return self._reduction.field

    def reduce(self, element: Any) -> Residue:
        """The residue of an element, which must be integral at this prime.

        >>> F = shimura.field("Q(sqrt5)")
        >>> F.ideal("31.1").reduce("w + 3"), F.ideal(3).reduce("w/2")
        (22, 2*t)
        """
        return self._reduction(read_element(self.field, element).polynomial)

    def lift(self, residue: Any) -> Element:
        """An algebraic integer with this residue.

        >>> P = shimura.field("Q(sqrt5)").ideal(2)
        >>> all(P.reduce(P.lift(r)) == r for r in P.residue_field)
        True
        """
        try:
            return Element(self.field, self._reduction.lift(self.residue_field(residue)))
        except TypeError as error:
            raise InputError(str(error)) from None


@guarded
def _from_labels(field: plain.NumberField, factors: list[tuple[str, int]]) -> plain.Ideal:
    return Ideal.from_factors(field, ((field.prime_labelled(label), e) for label, e in factors))
