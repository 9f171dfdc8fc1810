"""The commands of the modular method: eliminate, congruences, congruences-between and answer."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

import shimura
from shimura import limits
from shimura.cli.matrix import field_and_level
from shimura.cli.options import DEFAULT_DB, Db, Jobs, Json, Limit, has_no_table
from shimura.cli.spaces import Field, Threads, Weight, _stages
from shimura.cli.system_tables import print_systems
from shimura.errors import InputError, ShimuraError

if TYPE_CHECKING:
    from shimura.api.newform import Newform, NewformSpace
    from shimura.models.questions import Question
    from shimura.models.request import Request

Level = Annotated[str, typer.Argument(metavar="LEVEL", help="A label (41.1) or generators: 6, '(41, w + 14)'.")]

Campaign = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Run as a campaign of this name in the database. The same command resumes it."),
]
Submit = Annotated[bool, typer.Option("--submit", help="Only record the campaign, for a scheduler and workers.")]
Latex = Annotated[bool, typer.Option("--latex", help="Print an elimination as LaTeX.")]


def eliminate(
    field: Field,
    level: Level,
    frey: Annotated[
        str | None, typer.Option(metavar="CURVE", help="[a1, a2, a3, a4, a6] or [a4, a6], in a, b and w.")
    ] = None,
    allowed: Annotated[
        list[str] | None, typer.Option(metavar="P=T,T", help="The curve's possible traces at a prime. May be repeated.")
    ] = None,
    torsion: Annotated[str | None, typer.Option(metavar="N", help="The order of a group of rational points.")] = None,
    auxiliary: Annotated[
        str | None, typer.Option(metavar="B|P,P", help="A bound on the auxiliary primes, or a list: 3,7,11 or [3].")
    ] = None,
    above: Annotated[str, typer.Option(metavar="L", help="Consider only exponents greater than this.")] = "5",
    decompose: Annotated[
        bool | None, typer.Option(help="Whether to find every newform first. By default, unless the level is large.")
    ] = None,
    latex: Latex = False,
    campaign: Campaign = None,
    submit: Submit = False,
    jobs: Threads = None,
    limit: Limit = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Find which newforms of a level, and which exponents, can be congruent to a Frey curve.

    The space is read from the database if it is there with all the auxiliary primes. If not, a small one is decomposed,
    and in a large one the exponents are bounded on the Hecke module.
    """
    from shimura.api.congruence_search import local_steps
    from shimura.api.elimination import eliminated, eliminated_on_module, module_algebra
    from shimura.api.functions import _at_least, _space
    from shimura.arithmetic.auxiliary import read_auxiliary
    from shimura.fields.labels import space_label

    limits.set_limits(limit or [])
    _check_format(latex, as_json)
    (given, asked), least = _space(field, level, 2), _at_least(above, 0, "bound below the exponents")
    conditions = read_auxiliary(given, asked.level, frey, allowed or None, torsion, auxiliary)
    if campaign is not None or submit:
        from shimura.worker.questions import elimination_question

        question, wanted = elimination_question(given, asked, conditions, least, module_algebra(asked, decompose))
        record = _as_campaign(db, question, wanted, campaign, submit, jobs, as_json)
    else:
        progress, label = _stages(), space_label(given.field.name, asked.level.label, (2,))
        space = None if decompose is False else _stored(db, label, conditions.primes[-1].norm)
        if space is None and (algebra := module_algebra(asked, decompose)):
            result = eliminated_on_module(given, asked, algebra, conditions, least, local_steps(progress, jobs))
        else:
            space = shimura.newforms(field, level, progress=progress, jobs=jobs) if space is None else space
            result = eliminated(space, conditions, least, progress)
        record = result.to_dict() | {"field": given.to_dict()}
    if record:
        _print(record, latex, as_json)


def _check_format(latex: bool, as_json: bool) -> None:
    if latex and as_json:
        raise InputError("give --latex or --json, not both")


def _print(record: Mapping[str, Any], latex: bool, as_json: bool) -> None:
    from shimura.api import elimination_text
    from shimura.json_text import to_json

    if as_json:
        print(to_json(record))
    elif "modulo" in record:
        print_systems(record)
    else:
        sys.stdout.write(elimination_text.latex(record) if latex else elimination_text.table(record))


def _as_campaign(
    db: str, question: Question, wanted: list[Request], name: str | None, submit: bool, jobs: int | None, as_json: bool
) -> dict[str, Any] | None:
    """The record of the result; or None, if the campaign is only submitted."""
    from shimura.cli import progress
    from shimura.json_text import to_json
    from shimura.models.store import Store
    from shimura.scheduler import control, questions, status

    with Store(db, "create") as store:
        name = questions.submit(store, question, wanted, name)
        if submit:
            print(to_json({"name": name}) if as_json else name)
            return None
        control.retry(store, name)
        try:
            progress.run_with_progress(store, name, jobs)
        except KeyboardInterrupt:
            typer.echo("shimura: finished work is kept, and the same command resumes", err=True)
            raise
        with store.read() as connection:
            if failures := status.failures(connection, name, 1):
                raise ShimuraError(f"{failures[0].subject}: {failures[0].cause}")
        return questions.answer(store, name)[1]


def answer(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The campaign.")],
    latex: Latex = False,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Print the result of an elimination, or of a search for congruences, that a campaign has computed."""
    from shimura.models.store import Store
    from shimura.scheduler import questions

    _check_format(latex, as_json)
    with Store(db, "read") as store:
        record = questions.answer(store, name)[1]
    if latex and "modulo" in record:
        raise InputError(f"{name} is a search for congruences, and only an elimination is printed as LaTeX")
    _print(record, latex, as_json)


def _stored(db: str, label: str, bound: int) -> NewformSpace | None:
    """The space, if the database has all its newforms with the primes up to the bound."""
    if has_no_table(db):
        return None
    from shimura.results import Database
    from shimura.results.vocabulary import NotFoundError

    with Database(db) as database, contextlib.suppress(NotFoundError):
        record = database.space(label)
        is_whole = sum(form["dimension"] for form in record["newforms"]) == record["dimension"]["new"]
        return database.load(label) if is_whole and record["bound"] >= bound else None
    return None


def congruences(
    field: Field,
    level: Level,
    modulo: Annotated[str, typer.Argument(metavar="L", help="A prime number.")],
    eigenvalues: Annotated[
        list[str] | None, typer.Argument(metavar="[P=A]...", help="Such as 5.1=-3, 9.1=0,2 or '11.1=root(x^2-2)'.")
    ] = None,
    weight: Weight = "2",
    primes: Annotated[
        str, typer.Option(metavar="B|P,P", help="The bound on the norms of primes, or a list of primes.")
    ] = "100",
    method: Annotated[str, typer.Option(metavar="M", help="auto, indefinite or definite.")] = "auto",
    character: Annotated[str | None, typer.Option(metavar="CHI", help="Only the trivial one is searched.")] = None,
    campaign: Campaign = None,
    submit: Submit = False,
    jobs: Jobs = None,
    limit: Limit = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Find the systems of eigenvalues modulo a prime, in the cusp forms of a level, that have some given values."""
    from shimura.api.congruence_search import local_steps, read_search
    from shimura.api.congruences import Congruences

    limits.set_limits(limit or [])
    search = read_search(field, level, modulo, eigenvalues or None, weight, primes, method.strip().lower(), character)
    if campaign is not None or submit:
        from shimura.worker.questions import congruence_question

        record = _as_campaign(db, congruence_question(search), [], campaign, submit, jobs, as_json)
    else:
        record = Congruences(search, search.run(local_steps(_stages(), jobs)), search.primes).to_dict()
    if record:
        _print(record, False, as_json)


def congruences_between(
    first: Annotated[str, typer.Argument(metavar="LABEL", help="A newform, such as 2.2.5.1-31.1-a.")],
    second: Annotated[str, typer.Argument(metavar="LABEL", help="Another, over the same field.")],
    primes: Annotated[str, typer.Option(metavar="B", help="Compare the primes of norm up to B.")] = "100",
    limit: Limit = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Find the primes modulo which two newforms are congruent. A form that is not in the database is computed."""
    from shimura.api.congruent_forms import congruences_between
    from shimura.api.functions import _at_least
    from shimura.json_text import to_json

    limits.set_limits(limit or [])
    bound, spaces = _at_least(primes, 1, "bound on primes"), dict[str, "NewformSpace"]()

    def form(label: str) -> Newform:
        if not (match := re.fullmatch(r"(.+)-([a-z]+)", label.strip())):
            raise InputError(f"{label[:60]!r} is not the label of a newform, such as 2.2.5.1-31.1-a")
        if (home := match[1]) not in spaces:
            field, level, weight, character = field_and_level(home, with_letter=True)
            spaces[home] = _stored(db, home, bound) or shimura.newforms(
                field, level, weight=weight, character=character, primes=bound, progress=_stages()
            )
        try:
            return spaces[home][match[2]]
        except LookupError:
            raise InputError(f"there is no newform {label[:80]}: its space has {len(spaces[home])} orbits") from None

    found = congruences_between(form(first), form(second), primes=bound)
    if as_json:
        return print(to_json(found.to_dict()))
    print(f"{' and '.join(found.forms)}, at the {len(found.primes)} good primes of norm up to {found.checked_up_to}:")
    for modulus, degrees in found.moduli.items():
        print(f"  congruent modulo {modulus}, with residue degree {', '.join(map(str, degrees))}")
    for modulus in found.undecided:
        print(f"  undecided modulo {modulus}: the norms allow a congruence")
    print(f"There is no {'other ' * bool(found.moduli or found.undecided)}congruence.")
    if found.moduli:
        print("Agreement at finitely many primes is evidence for a congruence, not a proof.")
