"""One plain spelling for mathematics pasted from papers, web pages, LaTeX and computer algebra systems."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from shimura import limits
from shimura.errors import InputError
from shimura.notation.reading import foreign

_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+")
_FRACTIONS = re.compile("[¼-¾⅐-⅞]")
_SYMBOLS = str.maketrans(
    {
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-"),
        **dict.fromkeys("\u00b7\u00d7\u2217\u22c5\u2219", "*"),
        **dict.fromkeys("\u2044\u2215\u00f7", "/"),
        **dict.fromkeys("\u27e8\u3008", "<"),
        **dict.fromkeys("\u27e9\u3009", ">"),
        "{": "(",
        "}": ")",
        **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u2061\u2062\ufeff$", ""),
        "\u02c6": "^",
        "\u221a": " sqrt",
        "\u03b6": "zeta",
    }
)
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\$\.1(?![0-9])", "K.1"),  # Magma's name for a generator that has no name
        (r"\\\r?\n", ""),  # and its way to break a long line
        (r"\\(?:left|right|[bB]igg?[lr]?|displaystyle)(?![A-Za-z])|\\[()\[\]!]", ""),
        (r"\\[,;: ]|\\q?quad", " "),
        (r"\\(?:math[a-z]+|Bbb|operatorname|text)(?:\s*\{([^{}]*)\}|\s+([A-Za-z]))", r" \1\2"),
        (r"\\(?:cdot|times)(?![A-Za-z])", "*"),
        (r"\\l?dots", ".."),
        (r"\\langle", "<"),
        (r"\\rangle", ">"),
        (r"\\\{", "("),
        (r"\\\}", ")"),
        (r"\\[dt]?frac\s*([0-9])\s*([0-9])", r"(\1/\2)"),
        (r"\\[dt]frac", r"\\frac"),
        (r"\\(?=[A-Za-z])", " "),
        (r"\*\*", "^"),
        (r"(?i)\blmfdb\s*:\s*", "lmfdb:"),
    ]
]
_QUOTES = "\"'`\u2018\u2019\u201c\u201d"


def plain(text: str) -> str:
    """The text with ASCII operators, round brackets for braces, single spaces, and no markup."""
    limits.check("text_length", len(text))
    # Compatibility normalisation would turn a superscript into a factor and run a fraction into the digit before it.
    text = _SUPERSCRIPTS.sub(lambda match: f"^({match[0]})", text)
    text = unicodedata.normalize("NFKC", _FRACTIONS.sub(lambda match: f"({match[0]})", text))
    limits.check("text_length", len(text))
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return " ".join(text.translate(_SYMBOLS).split()).rstrip("; ").strip(_QUOTES + " ")


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """The parts of a plain text between those separators that no bracket encloses. A part may be empty."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character in separators and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def as_text(value: object, depth: int = 0, source: foreign.ForeignField | None = None) -> str:
    """A Python value as the text that means the same. `source` is the field as PARI gave it, if it did."""
    limits.check("nesting", depth)
    if isinstance(value, str) and not hasattr(value, "_algebraic"):
        return value
    if value is None or isinstance(value, bool | bytes | dict | set):
        raise InputError(f"expected text, an integer or a list, not {type(value).__name__}")
    if isinstance(value, list | tuple):
        limits.check("text_length", len(value))
        entries = ", ".join(as_text(entry, depth + 1, source) for entry in value)
        limits.check("text_length", len(entries))
        return f"[{entries}]" if isinstance(value, list) else f"({entries})"
    if (number := foreign.rational(value)) is not None:
        check_digits(max(abs(number.numerator), number.denominator).bit_length())
        return str(number)
    if isinstance(value, numbers.Real):
        raise InputError(f"{value} is a floating-point number, which cannot tell 41.1 from 41.10; put it in quotes")
    if foreign.system_of(value) or hasattr(value, "_algebraic"):
        return foreign.text(value, lambda part: as_text(part, depth + 1, source), source)
    if hasattr(value, "tolist"):
        return as_text(value.tolist(), depth + 1, source)
    if type(value).__str__ is object.__str__:
        raise InputError(f"expected text, an integer or a list, not {type(value).__name__}")
    return str(value)


def check_digits(bits: int) -> None:
    limits.check("digits", bits * 3 // 10)


@contextmanager
def reading(what: str, value: object, source: foreign.ForeignField | None = None) -> Iterator[str]:
    """Give the plain text of a value, and say in any refusal what was being read."""
    shown = ""
    try:
        text = as_text(value, source=source)
        shown = " " + repr(text if len(text) <= 70 else text[:67] + "...")
        text = plain(text)
        if not text:
            raise InputError("it is empty")
        yield text
    except InputError as error:
        raise type(error)(f"{what}{shown}: {error}") from None
