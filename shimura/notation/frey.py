"""A family of curves, whose coefficients are polynomials over the field in two parameters a and b."""

from __future__ import annotations

from typing import Any

import flint

from shimura.errors import InputError, LimitError
from shimura.fields.number_field import NumberField
from shimura.notation.reading import GivenField
from shimura.notation.reading.elements import FieldEvaluator
from shimura.notation.reading.parser import Node, parse
from shimura.notation.reading.polynomials import exponent
from shimura.notation.reading.spelling import check_digits, reading

Polynomial = Any
"""A `flint.fmpq_mpoly` of `RING`, reduced modulo the polynomial of the field's root w."""

RING = flint.fmpq_mpoly_ctx.get(("w", "a", "b"), "lex")
LARGEST_DEGREE = 60
_PARAMETERS = ("a", "b")


def constant(element: Any) -> Polynomial:
    """An element of the field, given as an `fmpq_poly` in w."""
    return RING.from_dict({(i, 0, 0): c for i, c in enumerate(element.coeffs()) if c})


def modulus_of(field: NumberField) -> Polynomial:
    return constant(flint.fmpq_poly(list(field.polynomial)))


def _names(node: Node) -> set[str]:
    """Those outside Mod(...), whose variable is its own."""
    if node.kind == "mod":
        return set()
    return {node.text} if node.kind == "name" else set().union(*map(_names, node.children))


class _Evaluator:
    """Parts with no parameter in them are elements of the field, and are read as those are everywhere."""

    def __init__(self, given: GivenField) -> None:
        self._elements, self._modulus = FieldEvaluator(given), modulus_of(given.field)

    def value(self, node: Node) -> Polynomial:
        if _names(node).isdisjoint(_PARAMETERS):
            return constant(self._elements.value(node))
        match node.kind:
            case "name":
                return RING.gens()[1 + _PARAMETERS.index(node.text)]
            case "negative":
                return -self.value(node.children[0])
            case "sum" | "product":
                total, *others = map(self.value, node.children)
                for other in others:
                    total = self._bounded(total + other) if node.kind == "sum" else self._product(total, other)
                return total
            case "power":
                if _names(node.children[1]):
                    raise InputError("an exponent must be a number; write one letter, a or b, for a power such as x^p")
                base, total = self.value(node.children[0]), RING.constant(1)
                for _ in range(exponent(node.children[1])):
                    total = self._product(total, base)
                return total
            case "inverse":
                raise InputError("it divides by a or b; scale the model so that its coefficients are polynomials")
            case _:
                raise InputError("a coefficient must be a polynomial in a and b")

    def _product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        degree = sum(max((i + j for _, i, j in factor.monoms()), default=0) for factor in (first, second))
        if degree > LARGEST_DEGREE:
            raise LimitError(f"a coefficient has degree {degree} in a and b, past the limit of {LARGEST_DEGREE}")
        return self._bounded(first * second)

    def _bounded(self, value: Polynomial) -> Polynomial:
        value %= self._modulus
        check_digits(max((c.height_bits() for c in value.coeffs()), default=0))
        return value


def read_family(given: GivenField, value: object) -> list[Polynomial]:
    """The five coefficients, from [a1, a2, a3, a4, a6] or [a4, a6]. The letters a and b are always the parameters."""
    with reading("Frey curve", value) as text:
        node = parse(text)
        entries = node.children if node.kind in ("list", "tuple") else (node,)
        if len(entries) not in (2, 5):
            raise InputError(
                f"a curve is given as [a1, a2, a3, a4, a6] or [a4, a6], not by {len(entries)} coefficients"
            )
        for name in sorted(_names(node).difference(_PARAMETERS)):
            if set(name) <= set("abw") and len(name) > 1:
                raise InputError(f"write {'*'.join(name)} for the product {name}")
            # Any other letter could be a parameter under another name, which must not pass for the field's generator.
            if name != "w" and (name != given.letter or _names(node).isdisjoint(_PARAMETERS)):
                raise InputError(
                    f"{name[:40]} is unknown: write a and b for the parameters, and w for the field's root"
                )
        evaluator = _Evaluator(given)
        return [RING.constant(0)] * (5 - len(entries)) + [evaluator.value(entry) for entry in entries]
