"""Systems of eigenvalues modulo l, as tables with a column for each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shimura.cli.tables import print_rows
from shimura.notation.writing import counted, polynomial_text

_SYSTEMS_ABREAST = 8


def _in_t(coefficients: int | list[int] | None) -> str:
    if not isinstance(coefficients, list):
        return "" if coefficients is None else str(coefficients)
    return polynomial_text(coefficients, "t")


def print_systems(record: Mapping[str, Any]) -> None:
    from shimura.fields.labels import space_label

    label = space_label(record["field"]["label"], record["level"]["label"], record["weight"])
    found = f"{counted(len(record['systems']), 'system')} modulo {record['modulo']} in {label}"
    print(f"{found}, whose cusp forms have dimension {record['dimension']['cusp']}.")
    numbered = list(enumerate(record["systems"], 1))
    for start in range(0, len(numbered), _SYSTEMS_ABREAST):
        numbers, systems = zip(*numbered[start : start + _SYSTEMS_ABREAST], strict=True)
        rows: list[list[Any]] = [
            ["system", *numbers],
            *([key, *(system[key] for system in systems)] for key in ("degree", "multiplicity")),
            ["Eisenstein", *("yes" if system["eisenstein"] else "no" for system in systems)],
            *(
                [f"a({prime})", *(_in_t(system["eigenvalues"][i]) for system in systems)]
                for i, prime in enumerate(record["primes"])
                if systems[0]["eigenvalues"][i] is not None
            ),
        ]
        print()
        print_rows(rows)
        for number, system in zip(numbers, systems, strict=True):
            if system["degree"] > 1:
                print(f"In system {number}, t is a root of {_in_t(system['polynomial'])}.")
    if record["chance"]:
        print(f"\nThe search used random vectors. The chance that it missed a system is below {record['chance']:.1e}.")
