"""The record of an elimination as a table, in plain text and in LaTeX."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

from shimura.notation.writing import counted

_TITLES = ("form", "dim", "bounded by", "eliminated l (by)", "survives")
_LEGEND = (
    "The norms at the auxiliary primes under 'bounded by' rule out every l but those in the last two columns. "
    "The primes in brackets rule out, between them, every prime of the Hecke field above that l."
)
_PART_TITLES = ("signs", "dim", "bounded by", "eliminated l (by)", "no other newform", "survives")
_PART_LEGEND = (
    "A row is the block of the Hecke module with these Atkin-Lehner signs, old forms included. Unbounded forms apart, "
    "the auxiliary primes under 'bounded by' rule out every l but those in the last three columns. Modulo an "
    "eliminated l, no system of eigenvalues in the block fits the primes in brackets. Under 'no other newform', all "
    "that fits is accounted for by old forms, Eisenstein series and unbounded forms."
)
_CELL_WIDTH = 44
_ESCAPES = str.maketrans({"^": r"\^{}", ">": "$>$", "_": r"\_", "*": "$*$"})


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def _letters(label: str) -> str:
    """The letters of an orbit's label; or the signs of a block, in their brackets."""
    return label[label.rindex("[") :] if label.endswith("]") else label.rpartition("-")[2]


def _rows(record: Mapping[str, Any]) -> tuple[list[tuple[str, ...]], str]:
    """The titles and the rows, and the legend."""
    rows = [
        (
            _letters(row["label"]),
            str(row["dimension"]),
            _listed(row["bounded_by"]) or "none",
            _listed(f"{exponent} ({_listed(labels)})" for exponent, labels in row["eliminated"].items()),
            *([_listed(row["accounted_for"])] if "parts" in record else []),
            "every l" if row["survives"] is None else _listed(row["survives"]),
        )
        for row in record.get("parts", record.get("forms"))
    ]
    return ([_PART_TITLES, *rows], _PART_LEGEND) if "parts" in record else ([_TITLES, *rows], _LEGEND)


def _opening(record: Mapping[str, Any]) -> list[str]:
    new = record["dimension"]["new"]
    if "parts" in record:
        orbits = f"newforms of total dimension {new}, not decomposed"
    else:
        orbits = f"{counted(len(record['forms']), 'newform orbit')}, of total dimension {new}"
    where = f"over {record['field']['label']} at level {record['level']['label']}"
    lines = [f"Elimination {where}, for exponents l > {record['above']}: {orbits}."]
    if "frey" in record:
        lines.append(f"Frey curve: [{_listed(record['frey'])}].")
    elif "torsion" in record:
        lines.append(f"The points of the Frey curve over the field have a subgroup of order {record['torsion']}.")
    lines.append(f"Auxiliary primes: {_listed(entry['label'] for entry in record['auxiliary'])}.")
    if record["skipped"]:
        lines.append(f"Not used, since they divide the level: {_listed(record['skipped'])}.")
    return lines


def _conclusion(record: Mapping[str, Any]) -> list[str]:
    lines = []
    if record["unbounded"]:
        lines.append(
            f"No exponent is ruled out for: {_listed(_letters(form['label']) for form in record['unbounded'])}."
        )
    for exponent, labels in record["survivors"].items():
        lines.append(f"Surviving at l = {exponent}: {_listed(map(_letters, labels))}{_surviving(record, exponent)}.")
    if not record["survivors"]:
        lines.append(f"No {'other ' * bool(lines)}form survives at any l > {record['above']}.")
    if record["chance"]:
        lines.append(
            f"The chance that random choices lost a survivor is at most 1 in 2^{-math.log2(record['chance']):.0f}."
        )
    return lines


def _surviving(record: Mapping[str, Any], exponent: str) -> str:
    """What is known of the forms that survive in a level that was not decomposed."""
    if "parts" not in record:
        return ""
    if not (systems := record["systems"].get(exponent)):
        return "; the norms allow it, and no search modulo l can tell more"
    reducible = sum(system["eisenstein"] for system in systems)
    return f"; {counted(len(systems), 'system')} of eigenvalues modulo l, {reducible or 'none'} Eisenstein"


def _wrapped(cell: str) -> list[str]:
    """A long cell of eliminated exponents has a line for each."""
    entries = cell.replace("), ", "),\n").splitlines() if len(cell) > _CELL_WIDTH else [cell]
    return [line for entry in entries for line in textwrap.wrap(entry, _CELL_WIDTH, break_long_words=False)] or [""]


def table(record: Mapping[str, Any]) -> str:
    rows, legend = _rows(record)
    lines = [line for row in rows for line in zip_longest(*map(_wrapped, row), fillvalue="")]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = [
        "  ".join(cell.rjust(widths[i]) if i == 1 else cell.ljust(widths[i]) for i, cell in enumerate(line)).rstrip()
        for line in lines
    ]
    parts = [
        _opening(record),
        *([body, textwrap.wrap(legend, 110)] if rows[1:] else []),
        _conclusion(record),
        ["Hypotheses, which this computation does not prove:", *(f"- {line}" for line in record["hypotheses"])],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _tex(text: str) -> str:
    words = text.translate(_ESCAPES).replace(" '", " `").replace("-", "-{}" if "--" in text else "-").split(" ")
    return " ".join(r"$\ell$" + word[1:] if word.rstrip(".,") == "l" else word for word in words)


def latex(record: Mapping[str, Any]) -> str:
    cells, legend = _rows(record)
    # The braces keep a row that starts with a bracket from being read as the option of the line break before it.
    head, *rows = ("{}" * row[0].startswith("[") + " & ".join(map(_tex, row)) + r" \\" for row in cells)
    columns = r"{lrp{0.2\textwidth}p{0.3\textwidth}" + r"p{0.12\textwidth}" * (len(cells[0]) - 4) + "}"
    body = [r"\begin{longtable}" + columns, head + r" \hline", r"\endhead", *rows, r"\end{longtable}", _tex(legend)]
    items = [rf"\item {_tex(line)}" for line in record["hypotheses"]]
    parts = [
        [r"% This needs \usepackage{longtable}.", *map(_tex, _opening(record))],
        *([body] if rows else []),
        list(map(_tex, _conclusion(record))),
        ["Hypotheses, which this computation does not prove:", r"\begin{itemize}", *items, r"\end{itemize}"],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"
