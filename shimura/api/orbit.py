"""A Galois orbit of newforms, as users hold it, and its record."""

from __future__ import annotations

import math
import operator
import sys
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from shimura.api import display
from shimura.api.eigenvalue import Eigenvalue
from shimura.api.field import Field
from shimura.api.form_arithmetic import FormArithmetic
from shimura.api.form_eigenvalues import FormEigenvalues
from shimura.api.guard import guarded
from shimura.api.pickling import without_caches
from shimura.api.prime_map import PrimeMap
from shimura.eigenforms.hecke_field import HeckeField, coefficient_texts, lists_eigenvalues
from shimura.eigenforms.spectrum import Spectrum
from shimura.errors import CheckError
from shimura.fields.ideals import Ideal
from shimura.notation.reading import read_integer

if TYPE_CHECKING:
    from shimura.api.newform import NewformSpace


@guarded
class Newform(FormEigenvalues, FormArithmetic):
    """A Galois orbit of newforms. `traces` are those of its eigenvalues at the primes of its `space`.

    `degree` is that of its Hecke field. In non-parallel weight that is a multiple of `dimension`, the number of its
    forms that have this weight.

    >>> form = shimura.newforms("2.2.5.1", "31.1", primes=11)[0]
    >>> form.label, form.dimension, form.traces, form.atkin_lehner, form.root_number
    ('2.2.5.1-31.1-a', 1, [-3, -2, 2, 4, -4], {'31.1': 1}, 1)
    """

    character: Any = None
    """The central character. None stands for the trivial one."""

    def __init__(self, space: NewformSpace, spectrum: Spectrum, index: int, letter: str) -> None:
        self.space, self._spectrum, self._index = space, spectrum, index
        self.label, self.degree = f"{space.label}-{letter}", spectrum.orbits[index].degree
        self.dimension, rest = divmod(self.degree, self._weights.count)
        if rest:
            raise CheckError(f"the orbit {self.label} is not spread evenly over the conjugate weights")
        self.traces = spectrum.traces(index, space._primes)
        if any(map(operator.gt, map(abs, self.traces), _largest_traces(space._norms, max(space.weight), self.degree))):
            raise CheckError(f"a trace of {self.label} is past Deligne's bound")

    @cached_property
    def _weights(self) -> Any:
        return self.space._weights

    @cached_property
    def atkin_lehner(self) -> Any:
        """A dictionary from the label of each prime of the level to its sign. With a character it may be None.

        >>> shimura.newforms("2.2.5.1", 6)[0].atkin_lehner
        {'4.1': 1, '9.1': 1}
        """
        return {prime.label: self._spectrum.sign(self._index, prime) for prime, _ in self.space._level.factors}

    @cached_property
    def root_number(self) -> Any:
        """The sign of the functional equation. With a character it may be None.

        >>> shimura.newforms("Q", 37)[0].root_number
        -1
        """
        return (-1) ** (sum(self.weight) // 2) * math.prod(self.atkin_lehner.values())

    @property
    def field(self) -> Field:
        """The base field.

        >>> shimura.newforms("2.2.5.1", "31.1")[0].field
        <field 2.2.5.1>
        """
        return self.space.field

    @property
    def level(self) -> Ideal:
        """The level, as an ideal.

        >>> shimura.newforms("2.2.5.1", "31.1")[0].level
        <prime 31.1 = (31, w + 12)>
        """
        return self.space.level

    @property
    def weight(self) -> tuple[int, ...]:
        """The weight at each real place.

        >>> shimura.newforms("2.2.5.1", "31.1")[0].weight
        (2, 2)
        """
        return self.space.weight

    @cached_property
    def hecke_field(self) -> HeckeField:
        """The field of the eigenvalues. Its `polynomial` is an `fmpz_poly`, with root a.

        >>> shimura.newforms("3.3.961.1")[0].hecke_field.polynomial
        x^2 + (-2)
        """
        return HeckeField(self._spectrum.orbits[self._index].polynomial)

    @property
    def hecke_polynomial(self) -> list[int]:
        """The coefficients of the Hecke field's polynomial, constant first.

        >>> shimura.newforms("3.3.961.1")[0].hecke_polynomial
        [-2, 0, 1]
        """
        return [int(c) for c in self.hecke_field.polynomial.coeffs()]

    @cached_property
    def roots(self) -> list[float]:
        """The roots of the Hecke polynomial that give forms of this weight, ascending.

        >>> [round(root, 4) for root in shimura.newforms("3.3.961.1")[0].roots]
        [-1.4142, 1.4142]
        """
        resolvent = None
        if self._weights.count > 1:
            resolvent = self._spectrum.numerators(self._index, [None])[0], self._weights.value
        if len(roots := self.hecke_field.roots(resolvent)) != self.dimension:
            raise CheckError(f"the orbit {self.label} has {len(roots)} forms of its weight, not {self.dimension}")
        return roots

    @cached_property
    def embeddings(self) -> list[complex]:
        """The roots of the Hecke polynomial that give the forms in this space. With a character they may not be real.

        >>> form = shimura.newforms("Q", 21, character="7.1b")[0]
        >>> form.hecke_polynomial, [round(root.imag, 4) for root in form.embeddings]
        ([1, -1, 1], [0.866])
        """
        return list(map(complex, self.roots))

    @property
    def cm(self) -> bool | None:
        """Whether the form has complex multiplication. False is proved, True is evidence, and None is unknown.

        >>> shimura.newforms("3.3.49.1", "49.1")[0].cm
        True
        """
        return self._properties.cm

    @property
    def cm_field(self) -> str | None:
        """The extension of the base field F by which it has complex multiplication.

        >>> shimura.newforms("3.3.49.1", "49.1")[0].cm_field
        'F(sqrt(-7))'
        """
        return self._properties.cm_field

    @property
    def base_change(self) -> bool | None:
        """Whether the form comes from a proper subfield. False is proved, True is evidence, and None is unknown.

        >>> shimura.newforms("3.3.1369.1", primes=200)[0].base_change
        True
        """
        return self._properties.base_change

    @property
    def base_change_field(self) -> str | None:
        """The subfield from which it is a base change.

        >>> shimura.newforms("3.3.1369.1", primes=200)[0].base_change_field
        '1.1.1.1'
        """
        return self._properties.base_change_field

    @property
    def eigenvalues(self) -> PrimeMap[Eigenvalue]:
        """A dictionary from each prime up to the bound to a(p). A prime's label or generators serve as its key too.

        >>> form = shimura.newforms("2.2.5.1", "31.1", primes=9)[0]
        >>> {P.label: a for P, a in form.eigenvalues.items()}, form.eigenvalues["4.1"]
        ({'4.1': -3, '5.1': -2, '9.1': 2}, -3)
        """
        return self._eigenvalues

    def twist(self, character: Any, *, embedding: int = 0) -> Newform:
        """The newform with the eigenvalues a(p) chi(p) at almost all primes, for a Hecke character of finite order.

        Give chi as one of `characters`, or by its label. The twist is computed with the newforms of its level, whose
        orbits up to a sufficient degree are in its `space`. The forms of an orbit may have their twists in different
        orbits, and `embedding`, an index into `embeddings`, chooses one.

        >>> form = shimura.newforms("Q", 11, primes=7)[0]
        >>> twist = form.twist("3.1a")
        >>> twist.label, form.traces, twist.traces
        ('1.1.1.1-99.1-d', [-2, -1, 1, -2], [2, 0, -1, -2])
        """
        from shimura.api.twisting import Twisting

        return Twisting(self.space, [self], character).of(self, read_integer(embedding, "embedding"))

    def to_dict(self) -> dict[str, Any]:
        """Its record, for JSON. Row i of `eigenvalues` gives that at the i-th prime, on `basis`.

        >>> shimura.newforms("3.3.961.1", primes=2)[0].to_dict()["eigenvalues"]
        [[-1, 1], [-1, 1], [-1, 1]]
        """
        exact: dict[str, Any] = {"basis": None, "eigenvalues": None, "roots": None}
        if lists_eigenvalues(self.hecke_field.generator, self.degree // self.dimension, self.space.exact_up_to):
            numerators = self._spectrum.compact_numerators(self._index, self.space._primes)
            basis, coordinates = self.hecke_field.small_basis(numerators)
            _allow_integers(max(max(x.numer().height_bits(), x.denom().bit_length()) for x in basis))
            exact["basis"] = [coefficient_texts(element, self.degree) for element in basis]
            exact["eigenvalues"], exact["roots"] = coordinates.tolist(), self.roots
        _allow_integers(self.hecke_field.polynomial.height_bits())
        return {
            "label": self.label,
            "dimension": self.dimension,
            "traces": self.traces,
            "atkin_lehner": self.atkin_lehner,
            "root_number": self.root_number,
            "hecke_polynomial": self.hecke_polynomial,
            **exact,
            "cm": self.cm,
            "base_change": self.base_change,
            "cm_field": self.cm_field,
            "base_change_field": self.base_change_field,
        }

    def __eq__(self, other: object) -> bool:
        """A label names one orbit, however it was computed."""
        if isinstance(other, str):
            raise TypeError("a newform cannot be compared with text; use its `label`")
        return self.label == other.label if isinstance(other, Newform) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.label)

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def _repr_html_(self) -> str:
        return display.html(self.space, [self], f"Newform {self.label}")

    def _latex_(self) -> str:
        return display.latex(self.space, [self])

    def _repr_latex_(self) -> str:
        return f"$${self._latex_()}$$"

    def __repr__(self) -> str:
        return f"<newform {self.label} of dimension {self.dimension}>"


@lru_cache(maxsize=64)
def _largest_traces(norms: tuple[int, ...], weight: int, degree: int) -> list[int]:
    """Deligne's bound 2 N(p)^((k - 1) / 2) on each conjugate, times their number."""
    return [math.isqrt(4 * degree**2 * norm ** (weight - 1)) for norm in norms]


def _allow_integers(bits: int) -> None:
    """Python refuses to read or write integers past 4300 digits, and a record must survive `json` and `Fraction`."""
    if 0 < sys.get_int_max_str_digits() <= bits // 3:
        sys.set_int_max_str_digits(bits)
