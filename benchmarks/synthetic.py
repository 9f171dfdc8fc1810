"""A table of synthetic rows, for timing queries. The fields and levels are real; the "newforms" are random numbers."""

import random
from collections.abc import Iterator
from itertools import count, islice
from typing import Any

from flint import fmpz_poly
from sqlalchemy import Connection, insert, literal, select

from shimura.fields.ideals import Ideal
from shimura.fields.labels import fields_between, space_label
from shimura.fields.number_field import NumberField, number_field
from shimura.models import tables
from shimura.models.records import EXACT_UP_TO, newform_rows, weight_columns
from shimura.models.results import insert_rows
from shimura.models.store import Store
from shimura.models.work import CampaignState, State, campaign_spaces, campaigns
from shimura.scheduler import control, tally

BOUND = 500
FORMS_A_FIELD = 4000
_DIMENSIONS = (1,) * 10 + (2, 2, 2, 3, 3, 4, 5, 6, 8, 12, 25, 60)


def fill(store: Store, forms: int) -> None:
    """Add at least so many rows, over quadratic and cubic fields in turn, with a finished campaign for them."""
    chance = random.Random(0)
    orbits = [_orbit(chance, dimension) for dimension in _DIMENSIONS * 10]
    pairs = zip(fields_between(2, 1, 5000), fields_between(3, 1, 30000), strict=False)
    for polynomial in islice((one for pair in pairs for one in pair), -(-forms // FORMS_A_FIELD)):
        with store.write() as connection:
            _add_field(connection, number_field(polynomial), min(forms, FORMS_A_FIELD), orbits, chance)
    with store.write() as connection:
        campaign = control.create(connection, "synthetic", 0)
        values = (campaign, BOUND, State.DONE.value, 1.0, 1.0, False)
        columns = ["space_id", "campaign_id", "bound", "state", "seconds", "spent", "alone"]
        rows = select(tables.spaces.c.id, *map(literal, values))
        connection.execute(insert(campaign_spaces).from_select(columns, rows))
        connection.execute(campaigns.update().values(state=CampaignState.FINISHED))
        tally.refresh(connection, campaign)
    with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql("ANALYZE" if store.embedded else "VACUUM ANALYZE")


def _orbit(chance: random.Random, dimension: int) -> dict[str, Any]:
    polynomial, roots = [0, 1], [0.0]
    while dimension > 1 and (len(polynomial) == 2 or len(fmpz_poly(polynomial).factor()[1]) > 1):
        polynomial = [chance.choice((-7, -5, -3, -2, -1, 1)), *(chance.randint(-1, 1) for _ in range(dimension - 1)), 1]
        roots = [chance.uniform(-1, 1) for _ in range(dimension)]
    rows = [[round(chance.gauss(0, 1 + (5 * i / dimension) ** 0.5)) for _ in range(dimension)] for i in range(200)]
    basis = [[str(int(i == j)) for j in range(dimension)] for i in range(dimension)]
    return {
        "dimension": dimension,
        "hecke_polynomial": polynomial,
        "traces": [dimension * row[0] for row in rows],
        **{key: value if dimension <= EXACT_UP_TO else None for key, value in (("basis", basis), ("roots", roots))},
        "eigenvalues": rows if dimension <= EXACT_UP_TO else None,
    }


def _levels(field: NumberField) -> Iterator[Ideal]:
    return (level for norm in count(1) for level in field.ideals_of_norm(norm))


def _add_field(
    connection: Connection, field: NumberField, forms: int, orbits: list[dict[str, Any]], chance: random.Random
) -> None:
    invariants = ("degree", "discriminant", "polynomial", "class_number", "narrow_class_number")
    row = {"label": field.name, **{name: getattr(field, name) for name in invariants}}
    field_id = connection.execute(insert(tables.fields).returning(tables.fields.c.id), row).scalar_one()
    primes = field.primes_up_to(BOUND)
    listed = [
        {"field_id": field_id, "position": i, "label": p.label, "norm": p.norm, "generators": p.generators}
        for i, p in enumerate(primes)
    ]
    insert_rows(connection, tables.primes, listed)
    rows: dict[Any, list[dict[str, Any]]] = {tables.level_primes: [], tables.newforms: [], tables.newform_records: []}
    for level in _levels(field):
        chosen = sorted(chance.choices(orbits, k=chance.randint(0, 8)), key=lambda orbit: orbit["dimension"])
        space = _space_row(field_id, level, chosen, len(primes))
        key = {"space_id": connection.execute(insert(tables.spaces).returning(tables.spaces.c.id), space).scalar_one()}
        record = {
            "field": field.to_dict(),
            "level": {"label": level.label, "norm": level.norm},
            "weight": [2] * field.degree,
            "newforms": [
                _form(f"{space['label']}-{letter}", orbit, level, len(primes), chance)
                for letter, orbit in zip("abcdefgh", chosen, strict=False)
            ],
        }
        factors = [
            {"position": i, "label": p.label, "norm": p.norm, "p": p.p, "exponent": e}
            for i, (p, e) in enumerate(level.factors, 1)
        ]
        for table, new in zip(rows, (factors, *newform_rows(record, field.discriminant)), strict=True):
            rows[table] += [key | one for one in new]
        if len(rows[tables.newforms]) >= forms:
            break
    for table, new in rows.items():
        insert_rows(connection, table, new)


def _space_row(field_id: int, level: Ideal, orbits: list[dict[str, Any]], prime_count: int) -> dict[str, Any]:
    weight = [2] * level.field.degree
    return {
        "label": space_label(level.field.name, level.label, weight),
        "field_id": field_id,
        "level_norm": level.norm,
        "level_index": level.index,
        "level_generators": [str(level.norm)],
        **weight_columns(weight),
        **dict.fromkeys(("cusp_dimension", "new_dimension"), sum(orbit["dimension"] for orbit in orbits)),
        "bound": BOUND,
        "prime_count": prime_count,
        "orbit_count": len(orbits),
        "generation": 0,
        "version": "synthetic",
    }


def _form(label: str, orbit: dict[str, Any], level: Ideal, primes: int, chance: random.Random) -> dict[str, Any]:
    return {
        "label": label,
        **orbit,
        **{key: orbit[key] and orbit[key][:primes] for key in ("traces", "eigenvalues")},
        "atkin_lehner": {prime.label: chance.choice((1, -1)) for prime, _ in level.factors},
        "root_number": chance.choice((1, -1)),
        "cm": chance.random() < 0.005,
        "cm_field": "synthetic",
        "base_change": chance.random() < 0.03,
        "base_change_field": "synthetic",
    }
