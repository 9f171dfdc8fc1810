"""The Hecke tables that a process has made, kept within a budget of memory so that later levels find them warm."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

from shimura.brandt.class_set import ClassSet
from shimura.brandt.tables import BrandtTable
from shimura.fuchsian.domain import Domain
from shimura.fuchsian.tables import HeckeTable
from shimura.quaternions.ideals import Degree

BUDGET = 300 << 20
"""Bytes. A table that is asked for again may grow past it for a while."""

_tables: OrderedDict[tuple[Any, ...], HeckeTable | BrandtTable] = OrderedDict()
_requests = 0


def hecke_table(domain: Domain, source: int, degree: Degree) -> HeckeTable:
    table = _find((domain, source, degree))
    return (
        table if isinstance(table, HeckeTable) else _keep((domain, source, degree), HeckeTable(domain, source, degree))
    )


def brandt_table(classes: ClassSet, degree: Degree) -> BrandtTable:
    table = _find((classes, degree))
    return table if isinstance(table, BrandtTable) else _keep((classes, degree), BrandtTable(classes, degree))


def _find(key: tuple[Any, ...]) -> HeckeTable | BrandtTable | None:
    global _requests
    if (table := _tables.get(key)) is not None:
        _tables.move_to_end(key)
    # Adding up the sizes costs about as much as a request for each table.
    _requests += 1 if table is not None else 16
    if _requests > 4 * len(_tables):
        _requests, total = 0, sum(table.nbytes for table in _tables.values())
        while total > BUDGET and len(_tables) > 1:
            total -= _tables.popitem(last=False)[1].nbytes
    return table


def _keep(key: tuple[Any, ...], table: Any) -> Any:
    _tables[key] = table
    return table
