"""What the commands lfunction, equation and prove print."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from shimura.arithmetic.interpretation import NO_CLASSICAL_FORM
from shimura.arithmetic.proofs import Proof
from shimura.notation.writing import ideal_text, polynomial_text
from shimura.results.portrait import Fact

Record = Mapping[str, Any]


def lfunction_facts(record: Record) -> Iterator[Fact]:
    def decimals(value: float | str, sign: str = "") -> str:
        return f"{Decimal(value):{sign}z.{record['digits']}f}"

    def pair(real: float | str, imaginary: float | str) -> str:
        return decimals(real) + (f"{decimals(imaginary, '+')}i" if float(imaginary) else "")

    yield Fact("Embedding", str(record["embedding"]))
    if "prime_bound" in record:
        yield Fact("Eigenvalues needed", f"up to norm about {record['prime_bound']}, for {record['digits']} digits")
        return
    rank, check = record["analytic_rank"], record["functional_equation"]
    yield Fact("Conductor", str(record["conductor"]))
    yield Fact("Centre", f"s = {record['centre']}")
    sign, leading = record["root_number"], record["leading_value"]
    yield Fact("Root number", f"{sign:+d}" if isinstance(sign, int) else f"{pair(*sign)}, numerical")
    why = ["the value is not 0", "the sign is -1 and the derivative is not 0"]
    yield Fact("Analytic rank", f"{rank}, proved: {why[rank]}" if record["rank_is_proved"] else f"{rank}, numerical")
    yield Fact(
        "Leading value", pair(*leading) if isinstance(leading, list) else f"{Decimal(leading):.{record['digits']}g}"
    )
    yield Fact(
        "Functional equation", f"holds to {record['digits']} digits, with eigenvalues up to norm {check['prime_bound']}"
    )
    for s, value in record.get("values", {}).items():
        yield Fact(f"L({s})", pair(*value))
    if "zeros" in record:
        yield Fact("Zeros", str(len(record["zeros"])), note=" ".join(map(decimals, record["zeros"])))


def equation_facts(record: Record) -> Iterator[Fact]:
    if not record["found"]:
        yield Fact("Equation", "not found", note=f"The search covered {record['searched']}. There may be a curve.")
        return
    polynomial, exception = record["field"]["polynomial"], record["not_minimal_at"]
    yield Fact("Base field", "Q" if len(polynomial) == 2 else f"{polynomial_text(polynomial, 'w')} = 0")
    yield Fact("Equation", record["equation"])
    yield Fact("a-invariants", f"[{', '.join(record['a_invariants'])}]")
    yield Fact("Model", f"minimal except at {exception}; none is minimal everywhere" if exception else "minimal")
    yield Fact("j-invariant", record["j_invariant"])
    yield Fact("Conductor", record["conductor"]["label"], ideal_text(record["conductor"]["generators"]))
    yield Fact("Point counts", f"agree at all primes of norm up to {record['checked_up_to']}")
    yield Fact("Match", "proved" if record["proved"] else "evidence", note=record["note"].removeprefix("Proved. "))


def proof_facts(record: Record) -> Iterator[Fact]:
    for title, word, verdict in (("CM", "by", record["cm"]), ("Base change", "from", record["base_change"])):
        if verdict["holds"] is None:
            yield Fact(title, "undecided")
            continue
        answer = f"yes, {word} {verdict['field'].replace('1.1.1.1', 'Q')}" if verdict["holds"] else "no"
        note = str(Proof(**verdict["proof"])) if verdict["proved"] else ""
        yield Fact(title, f"{answer}: {'proved' if verdict['proved'] else 'evidence, not a proof'}", note=note)
    if origin := record.get("classical"):
        character = f", character of discriminant {origin['character']}" * (origin["character"] != 1)
        root = f"Here {polynomial_text(origin['hecke_polynomial'], 'b')} = 0. " * (len(origin["hecke_polynomial"]) > 2)
        agreement = f"Its base change agrees at {origin['primes_compared']} primes, which is evidence, not a proof."
        text = f"level {origin['level']}, weight {origin['weight']}{character}"
        yield Fact("Classical newform", text, note=f"{origin['q_expansion']}. {root}{agreement}")
    elif "classical" in record:
        yield Fact("Classical newform", "not found", note=NO_CLASSICAL_FORM)
