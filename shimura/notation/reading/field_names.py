"""What the text for a field says: its label or polynomial, and the name that it gives to the root."""

from __future__ import annotations

import math
import re
from functools import reduce
from typing import NamedTuple

import flint

from shimura import limits
from shimura.errors import InputError
from shimura.fields import labels, lmfdb
from shimura.fields.labels import Polynomial
from shimura.fields.pari import Gen, pari
from shimura.notation.reading.integers import refuse_date
from shimura.notation.reading.parser import parse
from shimura.notation.reading.polynomials import integer, polynomial_in

_ASSIGNMENT = re.compile(r"([A-Za-z]\w*) ?(?:(\.?) ?< ?(\w+) ?,? ?>)? ?:?= ?(?!0$)")
_QUOTED_NAME = re.compile(r", ?(?:names? ?= ?)?\(?['\"](\w+)['\"],?\)?(?=(?:, ?embedding ?=[^,]*)?\)$)")
_EMBEDDING = re.compile(r", ?embedding ?=[^,]*(?=\)$)")
_AUXILIARY = re.compile(
    r"(?:PolynomialRing|polygen|var|Integers|MaximalOrder|RingOfIntegers) ?\(.*|(?:QQ|ZZ)\[.*"
    r"|\w+\.(?:ring_of_integers|maximal_order|gen)\(\)"
)
_RATIONALS = re.compile(r"QQ?|(?:the )?rational ?field(?: ?\(\))?|rationals(?:AsNumberField)?(?: ?\(\))?", re.I)
_MAGMA_QUADRATIC = re.compile(r"QuadraticField ?\((.*)\)", re.I)
_ADJOINED = re.compile(r"QQ? ?(?:\((.*)\)|\[(.*)\]|(sqrt.*))", re.I)
_CYCLOTOMIC = re.compile(r"(?:QQ?\(?zeta_?|CyclotomicField)\(?([0-9]{1,9})\)?\)?(\^?(?:\+|\(\+\)|plus))?", re.I)
_REAL_CYCLOTOMIC = re.compile(
    r"\w*RealSubfield\(CyclotomicField\(([0-9]{1,9})\)\)"
    r"|CyclotomicField\(([0-9]{1,9})\)\.maximal_totally_real_subfield\(\)(?:\[0\])?"
    r"|QQ?\(zeta_?\(?([0-9]{1,9})\)?\+(?:zeta_?\(?\3\)?\^\(?-1\)?|1/zeta_?\(?\3\)?)\)"
    r"|QQ?\((?:2\*?)?cos\(2\*?(?:pi|π)/([0-9]{1,9})\)\)",
    re.I,
)
_SUBCYCLOTOMIC = re.compile(r"polsubcyclo ?\(([0-9]{1,9}), ?([0-9]{1,9})(?:, ?'?([A-Za-z]))?\)")
_LARGEST_CONDUCTOR = 10**6
_subfields = pari("(n, d) -> concat([], polsubcyclo(n, d))")
_PRINTED = re.compile(
    r"Number ?Field (?:in (\w+) )?with defining polynomial (.*?)(?: with \w+ = .*| over the Rational Field)?", re.I
)
_WRAPPERS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"NumberField ?\((.*)\)",
        r"b?nfinit ?\((.*?)(?:, ?[01])?\)",
        r"QQ? ?\[\w\] ?/ ?(\(.*\))",
        r"\w+ ?! ?(\[.*\])",
        r"Polynomial ?\((\[.*\])\)",
        r"Polrev ?\((\[.*\])\)",
    )
]


class Description(NamedTuple):
    """`letter` is the root's name, and `declared` says that the text gave it that name, as in `K<a> := ...`.

    A name such as Q(zeta7)+ singles out no root. Then `rooted` is false, and the polynomial is one of many.
    """

    polynomial: Polynomial
    letter: str | None = None
    declared: bool = False
    rooted: bool = True
    labelled: bool = False


def describe(text: str) -> Description:
    """What a plain text says of a field. It may be a few statements of Magma or Sage."""
    text, name, by_magma = _definition(text.removeprefix(lmfdb.PREFIX))  # LMFDB's labels of fields are ours
    if quoted := _QUOTED_NAME.search(text):
        text, name = _QUOTED_NAME.sub("", text), name or quoted[1]
    text = _EMBEDDING.sub("", text)
    if labels.LABEL.fullmatch(text):
        return Description(labels.polynomial_of(text), name, bool(name), labelled=True)
    if re.fullmatch(r"[0-9.,]+(-[0-9a-z.-]+)?", text) and "." in text:
        raise InputError("a field's label has four numbers and no more, as in 3.3.49.1")
    refuse_date(text, "a label such as 3.3.49.1")
    if match := _MAGMA_QUADRATIC.fullmatch(text):
        radicand = integer(parse(match[1]))
        if by_magma and radicand > 0:  # Magma's generator is the root of the squarefree part; Sage's is not
            limits.check("discriminant", radicand)
            radicand = int(pari.core(radicand))
        return Description((-radicand, 0, 1), name, bool(name), rooted=bool(name))
    if named := _named_polynomial(text):
        return Description(named, name, bool(name), rooted=False)
    if match := _PRINTED.fullmatch(text):
        text, name = match[2], name or match[1]
    for wrapper in _WRAPPERS:
        if match := wrapper.fullmatch(text):
            text = match[1]
    if match := _SUBCYCLOTOMIC.fullmatch(text):
        return Description(_subcyclotomic(int(match[1]), int(match[2])), name or match[3] or "x", bool(name))
    if re.fullmatch(r"[^\W\d]+|QQ? ?[(\[].*", text) and len(text) > 1:
        raise InputError("expected a label such as 3.3.49.1, a polynomial, Q, Q(sqrt5) or Q(zeta7)+")
    letters = re.findall(r"[^\W\d_]+", text)
    return Description(polynomial_in(text), name or (letters[-1] if letters else "x"), bool(name))


def _definition(text: str) -> tuple[str, str | None, bool]:
    """The expression for the field, the name that it declares for the root, and whether the notation is Magma's.

    Statements that only set up a ring are passed over, and one that names a polynomial is put into those after it.
    """
    *before, last = [
        (assignment, body)
        for statement in map(str.strip, text.split(";"))
        for assignment in [_ASSIGNMENT.match(statement)]
        for body in [statement[assignment.end() :] if assignment else statement]
        if not _AUXILIARY.fullmatch(body)
    ] or [(None, text)]
    assignment, body = last
    for earlier, value in reversed(before):
        if not earlier or f"({earlier[1]})" not in body:
            raise InputError("it has several statements; give only the one that defines the field")
        body = body.replace(f"({earlier[1]})", f"({value})", 1)
    name = assignment[3] if assignment else None
    return body, name, bool(assignment and name and not assignment[2])


def _named_polynomial(text: str) -> Polynomial | None:
    if _RATIONALS.fullmatch(text):
        return (0, 1)
    compact = text.replace(" ", "")
    if match := _REAL_CYCLOTOMIC.fullmatch(compact) or _CYCLOTOMIC.fullmatch(compact):
        order = int(next(filter(None, match.groups())))
        if order == 0 or (match.re is _CYCLOTOMIC and not match[2]):
            raise InputError(f"it is not totally real; the real subfield is written Q(zeta{order or 7})+")
        limits.check("degree", int(pari.eulerphi(order)) // 2)
        return tuple(map(int, flint.fmpz_poly.cos_minpoly(order).coeffs()))
    if (match := _ADJOINED.fullmatch(text)) and "sqrt" in text.lower():
        if re.search(r"sqrt ?\(? ?-", text):
            raise InputError("the field is not totally real")
        node = parse(next(filter(None, match.groups())))
        roots = node.children if node.kind == "tuple" else (node,)
        if any(root.kind != "sqrt" for root in roots):
            raise InputError("write Q(sqrt5) or Q(sqrt2, sqrt5); give any other field by its label or polynomial")
        radicands = [integer(root.children[0]) for root in roots]
        if len(radicands) == 1:
            return (-radicands[0], 0, 1)
        return _coefficients(reduce(_adjoin_square_root, radicands, pari.Pol([1, 0])))
    return None


def _adjoin_square_root(polynomial: Gen, radicand: int) -> Gen:
    limits.check("discriminant", radicand)
    if math.isqrt(radicand) ** 2 == radicand:
        return polynomial
    larger = pari.polcompositum(polynomial, pari.Pol([1, 0, -radicand]))[0]
    limits.check("degree", int(larger.poldegree()))
    return larger


def _subcyclotomic(conductor: int, degree: int) -> Polynomial:
    limits.check("degree", degree)
    if not degree or not 0 < conductor <= _LARGEST_CONDUCTOR:
        raise InputError(f"polsubcyclo takes a conductor from 1 to {_LARGEST_CONDUCTOR}, and a degree")
    fields = list(_subfields(conductor, degree))
    if len(fields) != 1:
        raise InputError(f"Q(zeta{conductor}) has {len(fields)} subfields of degree {degree}; give a polynomial")
    return _coefficients(fields[0])


def _coefficients(polynomial: Gen) -> Polynomial:
    return tuple(int(c) for c in polynomial.Vecrev())
