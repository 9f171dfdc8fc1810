"""The newforms of one level and weight, as users hold them, and their record."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, SupportsIndex, overload

import flint

from shimura.api import display
from shimura.api.field import Field, field
from shimura.api.guard import guarded
from shimura.api.orbit import Newform
from shimura.api.pickling import without_caches
from shimura.eigenforms.spectrum import Spectrum
from shimura.errors import InputError
from shimura.fields.conjugate_weights import conjugate_weights
from shimura.fields.dimension import Dimensions
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.labels import space_label
from shimura.notation.reading import GivenField, read_field, read_ideal
from shimura.notation.writing import character_note, lmfdb_text

__all__ = ["Newform", "NewformSpace", "Oldform"]


@guarded
class NewformSpace:
    """The newforms of one level and `weight`. It is a sequence of `Newform`, and takes an orbit's letter as an index.

    `dimension` has those of the whole space, `cusp` and `new`. If `max_degree` is not None, only the orbits whose Hecke
    field has at most that degree are here. `oldforms` is None unless they were asked for.

    >>> space = shimura.newforms("3.3.49.1", "91.1")
    >>> space, space.dimension.new, space["a"] == space[0]
    (<newforms 3.3.49.1-91.1: dimension 1 of 1, orbits 1>, 1, True)
    """

    character: Any = None
    """The central character. None stands for the trivial one."""

    def __init__(
        self,
        level: Ideal,
        weight: tuple[int, ...],
        primes: list[Prime],
        dimension: Dimensions,
        exact_up_to: int | None = 20,
        given: GivenField | None = None,
        oldforms: list[Oldform] | None = None,
        max_degree: int | None = None,
    ) -> None:
        # The engine's level and primes. Those that users get also know the generator by which the field was given.
        self._level, self._primes = level, primes
        self.weight, self.dimension, self.exact_up_to = weight, dimension, exact_up_to
        self.given, self.oldforms, self.max_degree = given, oldforms, max_degree
        self.newforms: list[Newform] = []

    @cached_property
    def field(self) -> Field:
        """The base field.

        >>> shimura.newforms("Q(sqrt5)", 6).field.discriminant
        5
        """
        return field(self.given or read_field(self._level.field))

    @cached_property
    def level(self) -> Ideal:
        """The level, as an ideal.

        >>> shimura.newforms("Q(sqrt5)", 6).level
        <ideal 36.1 = (6)>
        """
        return self.field._own(self._level)

    @cached_property
    def primes(self) -> list[Prime]:
        """The primes of norm up to the bound, in label order. Those of the level are among them.

        >>> [P.label for P in shimura.newforms("Q(sqrt5)", 6, primes=10).primes]
        ['4.1', '5.1', '9.1']
        """
        return list(map(self.field._own_prime, self._primes))

    @property
    def label(self) -> str:
        """The labels of the field and the level, and then the weight unless it is 2.

        >>> shimura.newforms("Q(sqrt5)", 2, weight=4).label
        '2.2.5.1-4.1-4.4'
        """
        return space_label(self._level.field.name, self._level.label, self.weight)

    @property
    def _note(self) -> str:
        return character_note(self._level.field.class_number) if self.character is None else ""

    @cached_property
    def _weights(self) -> Any:
        return conjugate_weights(self._level.field, self.weight)

    @cached_property
    def _norms(self) -> tuple[int, ...]:
        return tuple(prime.norm for prime in self._primes)

    def _form(self, spectrum: Spectrum, index: int, letter: str) -> Newform:
        return Newform(self, spectrum, index, letter)

    def _read(self, ideal: Any) -> Ideal:
        return read_ideal(self.given or self._level.field, ideal, what="ideal")

    def ideal(self, ideal: Any) -> Ideal:
        """An ideal of the base field, from a label or generators.

        >>> shimura.newforms("x^2 - 5", 6).ideal("x + 6").label
        '31.2'
        """
        return self.field._own(self._read(ideal))

    def prime(self, prime: Any) -> Prime:
        """The same as `ideal`, but it refuses one that is not prime.

        >>> shimura.newforms("Q(sqrt5)", 6).prime(2).f
        2
        """
        return self.ideal(prime).as_prime()

    def hecke_matrix(self, ideal: Any) -> Any:
        """T of an ideal on the new space, as an `fmpq_mat`: a block for each orbit, on the powers of its root a.

        >>> print(shimura.newforms("3.3.961.1").hecke_matrix("2.1"))
        [-1,  1]
        [ 2, -1]
        """
        return _block_diagonal([form.eigenvalue(ideal).matrix() for form in self._whole()])

    def involution(self, prime: Any) -> Any:
        """The Atkin-Lehner involution at a prime of the level, on the same basis.

        >>> print(shimura.newforms("Q", 37).involution(37))
        [1,  0]
        [0, -1]
        """
        found = self._read(prime).as_prime()
        if not self._level.valuation(found):
            raise InputError(f"the prime {found.label} does not divide the level {self._level.label}")
        return _block_diagonal([form._constant(form.atkin_lehner[found.label]).matrix() for form in self._whole()])

    def _whole(self) -> list[Newform]:
        if sum(form.dimension for form in self.newforms) < self.dimension.new:
            raise InputError(f"only part of {self.label} was computed, so it has no matrices; leave out max_degree")
        return self.newforms

    def to_dict(self) -> dict[str, Any]:
        """Its record, for JSON.

        >>> shimura.newforms("Q(sqrt5)", 6).to_dict()["dimension"]
        {'cusp': 1, 'new': 1}
        """
        record = {
            "field": (self.given or self._level.field).to_dict(),
            "level": self._level.to_dict(),
            "weight": list(self.weight),
            "dimension": {"cusp": self.dimension.cusp, "new": self.dimension.new},
            **({} if self.max_degree is None else {"max_degree": self.max_degree, "proved_whole": True}),
            "primes": [prime.label for prime in self._primes],
            "newforms": [form.to_dict() for form in self.newforms],
        }
        return record if self.oldforms is None else {**record, "oldforms": [old.to_dict() for old in self.oldforms]}

    def __len__(self) -> int:
        return len(self.newforms)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Newform]:
        return iter(self.newforms)

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> Newform: ...
    @overload
    def __getitem__(self, key: slice) -> list[Newform]: ...
    def __getitem__(self, key: SupportsIndex | str | slice) -> Newform | list[Newform]:
        if isinstance(key, str):
            return {name: form for form in self.newforms for name in (form.label, form.label.rsplit("-", 1)[1])}[key]
        return self.newforms[key] if isinstance(key, slice) else self.newforms[operator.index(key)]

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def _repr_html_(self) -> str:
        other = f" ({lmfdb})" if (lmfdb := lmfdb_text(self._level)) else ""
        return display.html(self, self.newforms, f"Newforms {self.label}{other}: {self._extent}")

    def _latex_(self) -> str:
        return display.latex(self, self.newforms)

    def _repr_latex_(self) -> str:
        return f"$${self._latex_()}$$"

    @property
    def _extent(self) -> str:
        orbits = ", ".join(str(form.dimension) for form in self.newforms) or "none"
        part = "" if self.max_degree is None else f" of degree up to {self.max_degree}:"
        return f"dimension {self.dimension.new} of {self.dimension.cusp}, orbits{part} {orbits}"

    def __repr__(self) -> str:
        return f"<newforms {self.label}{', trivial character' * bool(self._note)}: {self._extent}>"


@dataclass(frozen=True)
class Oldform:
    """A newform of lower level, and how often it occurs in the space."""

    form: Newform
    level: Ideal
    multiplicity: int

    def to_dict(self) -> dict[str, Any]:
        return {**self.form.to_dict(), "level": self.level.to_dict(), "multiplicity": self.multiplicity}


def _block_diagonal(blocks: list[Any]) -> Any:
    size = sum(block.nrows() for block in blocks)
    matrix, start = flint.fmpq_mat(size, size), 0
    for block in blocks:
        for i, row in enumerate(block.tolist()):
            for j, entry in enumerate(row):
                matrix[start + i, start + j] = entry
        start += block.nrows()
    return matrix
