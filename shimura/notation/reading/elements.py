"""Elements of a field, written as polynomials in the root of the polynomial by which the field was given."""

from __future__ import annotations

import re

import flint

from shimura.errors import InputError
from shimura.fields.pari import Gen, pari
from shimura.notation.reading.fields import GivenField, simplest_root
from shimura.notation.reading.foreign import ON_A_BASIS
from shimura.notation.reading.parser import FUNCTIONS, Node, parse
from shimura.notation.reading.polynomials import Evaluator, Rational, primitive
from shimura.notation.reading.spelling import reading
from shimura.notation.writing import polynomial_text

_GENERATOR = re.compile(
    r"(?:[^\W\d_]|alpha|beta|gamma|delta|eta|(?:var)?theta|lambda|mu|nu|xi|rho|tau|(?:var)?phi|psi|omega)(?:_[0-9]+)?"
)
# Magma's K.1. In a ring of integers, such as ZF, OK or R, it is the number 1.
_FIRST_GENERATOR = re.compile(r"(?!R\.)[A-NP-Ya-z][A-Za-z]*\.1")


class FieldEvaluator(Evaluator):
    """Evaluates in Q[w] modulo the field's polynomial."""

    def __init__(self, given: GivenField) -> None:
        super().__init__()
        self._given = given
        self._radicand: int | None = None
        self._modulus = flint.fmpq_poly(list(given.field.polynomial))

    def element(self, node: Node) -> Gen:
        if node.kind == "list":
            raise InputError(ON_A_BASIS)
        value = self.value(node)
        numerator = pari.Polrev([int(c) for c in value.numer().coeffs()], "y")
        return pari.Mod(numerator / int(value.denom()), self._given.field.nf[0])

    def variable(self, name: str) -> Rational:
        given = self._given
        if name != given.letter and not _FIRST_GENERATOR.fullmatch(name):
            # The root of our own polynomial is w in every result, so that name is safe beside a declared one.
            if given.declared and (name != "w" or given.root):
                raise InputError(f"the field's generator is {given.letter}, so {name[:40]} has no meaning")
            if not _GENERATOR.fullmatch(name):
                raise InputError(f"{name[:40]!r} is not a name for the field's generator; use one letter, such as w")
        if given.named and (name != "w" or given.letter == "w"):
            polynomial = str(self._given.field.nf[0]).replace("y", "w")
            raise InputError(
                f"the field was given by name, so {name} could be one of several generators; "
                f"write w for the root of {polynomial}, or give the field by the polynomial of {name}"
            )
        return rational_polynomial(self._given.image)

    def reduced(self, value: Rational) -> Rational:
        return value % self._modulus

    def inverse(self, value: Rational) -> Rational:
        return value.xgcd(self._modulus)[1]

    def residue(self, element: Node, modulus: Node) -> Rational:
        polynomial, field = primitive(Evaluator().value(modulus)), self._given.field
        if polynomial not in (self._given.polynomial, field.polynomial):
            whole = len(polynomial) - 1 == field.degree and pari.Polrev(list(polynomial)).polisirreducible()
            roots = len(pari.nfroots(field.nf, pari.Polrev(list(polynomial)))) if whole else 0
            # With two polynomials of the user's and an automorphism, nothing says how their roots are related.
            if not roots or (roots > 1 and self._given.root):
                raise InputError(
                    f"it is written in a root of {polynomial_text(polynomial)[:80]}, "
                    "which is not the one that the field was given by"
                )
        return FieldEvaluator(GivenField(field, polynomial, letter="x")).value(element)

    def square_root(self, radicand: int) -> Rational:
        # Over Q(sqrt5) given as x^2 - 5, sqrt5 must be the root that x stands for; `simplest_root` chooses both.
        root = simplest_root(self._given.field, (-radicand, 0, 1))
        if root is None:
            raise InputError(f"{self._given.field.name} has no square root of {radicand}")
        if root.poldegree() > 0 and self._radicand not in (None, radicand):
            raise InputError("it has square roots of two numbers, whose signs are ambiguous; write it in w")
        self._radicand = radicand if root.poldegree() > 0 else self._radicand
        return rational_polynomial(root)


def with_plain_generator(given: GivenField, text: str) -> str:
    """The text with K.1 for a declared name that the parser would split or misread, such as a1, sqrt5 or sqrt_d."""
    if not given.letter or (given.letter.isalpha() and given.letter.lower() not in FUNCTIONS):
        return text
    return re.sub(rf"(?<![^\W\d]){re.escape(given.letter)}(?!\w)", " K.1", text) if given.declared else text


def read_elements(given: GivenField, value: object, what: str = "elements") -> list[Gen]:
    """A list of elements, each a PARI polmod in y."""
    with reading(what, value, given.source) as text:
        node = parse(with_plain_generator(given, text))
        evaluator = FieldEvaluator(given)
        return [evaluator.element(child) for child in (node.children if node.kind in ("list", "tuple") else [node])]


def rational_polynomial(polynomial: Gen) -> Rational:
    """One of PARI's polynomials over Q, or one of its rational numbers, as FLINT's."""
    coefficients = list(pari.Vec(polynomial))[::-1]
    return flint.fmpq_poly([flint.fmpq(int(c.numerator()), int(c.denominator())) for c in coefficients])
