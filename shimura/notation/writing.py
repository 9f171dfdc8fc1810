"""Mathematics as plain text, for the terminal, the exports and, once typeset, the pages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shimura.fields.ideals import Ideal


def sum_text(terms: Iterable[tuple[Any, str]]) -> str:
    """The sum of coefficients times names, as in `2*a^2 - a + 1/2`. An empty name stands for 1."""
    text = ""
    for coefficient, name in terms:
        if coefficient:
            size = str(abs(coefficient))
            term = name if size == "1" and name else f"{size}*{name}" if name else size
            text += (" - " if coefficient < 0 else " + ") + term if text else "-" * bool(coefficient < 0) + term
    return text or "0"


def polynomial_text(coefficients: Sequence[Any], variable: str = "x") -> str:
    """The polynomial whose coefficients are listed with the constant term first. It is written highest power first."""
    powers = ["", variable, *(f"{variable}^{i}" for i in range(2, len(coefficients)))]
    return sum_text(reversed(list(zip(coefficients, powers, strict=False))))


def ideal_text(generators: Sequence[str]) -> str:
    return f"({', '.join(generators)})"


def lmfdb_text(ideal: Ideal) -> str:
    """`lmfdb:71.2`, if a level is within LMFDB's range and has another label there. Otherwise nothing."""
    if not ideal.field.in_lmfdb(ideal.norm) or ideal.lmfdb_label in (None, ideal.label):
        return ""
    return f"lmfdb:{ideal.lmfdb_label}"


def character_note(class_number: int) -> str:
    """Which part of Magma's and LMFDB's space is ours, where they differ. Otherwise nothing."""
    if class_number == 1:
        return ""
    return (
        f"These forms have trivial central character. The class number is {class_number}, and Magma and LMFDB also "
        "count the forms whose central character is another character of the class group."
    )


def weight_text(weight: Sequence[int]) -> str:
    return str(weight[0]) if len(set(weight)) == 1 else f"({', '.join(map(str, weight))})"


def sign_text(sign: int | None) -> str:
    return "" if sign is None else f"{sign:+d}"


def character_text(character: Mapping[str, Any] | str) -> str:
    """A character's label, order and values, from its record."""
    if isinstance(character, str):
        return "all of conductor 1 that fit the weight"
    values = ", ".join(f"{prime}={t}" for prime, t in character["values"].items())
    return f"{character['label']}, of order {character['order']}" + f", with {values}" * bool(values)


def flag_text(flag: bool | None) -> str:
    return "unknown" if flag is None else "yes" if flag else "no"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def hecke_field_text(polynomial: Sequence[int] | None, degree: int) -> str:
    """A Hecke field in a few characters, for a cell of a table: Q, its polynomial, or its degree."""
    text = "Q" if degree == 1 else polynomial_text(polynomial) if polynomial and degree <= 6 else ""
    return text if 0 < len(text) <= 44 else f"degree {degree}"


def signs_text(atkin_lehner: Mapping[str, int] | None) -> str:
    """The signs in the order of their primes. A form with a character has none."""
    if atkin_lehner is None:
        return ""
    primes = sorted(atkin_lehner, key=lambda label: tuple(map(int, label.split("."))))
    return "".join(sign_text(atkin_lehner[prime])[0] for prime in primes)
