"""Mathematics as LaTeX, and tables as LaTeX and HTML, for notebooks and papers."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

GREEK = "alpha|beta|gamma|delta|zeta|eta|theta|lambda|mu|nu|xi|rho|tau|phi|psi|omega"


def latex_text(text: str) -> str:
    """The LaTeX of a sum such as `1/2*w^10 - 3*w`."""
    text = re.sub(r"\^([0-9]+)", r"^{\1}", text.replace("_", r"\_"))
    text = re.sub(r"([0-9]+)/([0-9]+)", r"\\frac{\1}{\2}", text)
    return re.sub(rf"\b({GREEK})\b", r"\\\1", text).replace("*", " ")


def latex_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """An array for math mode. The cells are LaTeX already."""
    head, *body = (" & ".join(row) + r" \\" for row in (titles, *rows))
    return "\n".join([rf"\begin{{array}}{{l{'r' * (len(titles) - 1)}}}", head, r"\hline", *body, r"\end{array}"])


def html_table(caption: str, titles: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """The caption, titles and cells are plain text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_typeset(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    head = f"<caption>{_typeset(caption)}</caption>" * bool(caption) + f"<thead>{line('th', titles)}</thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>"


def _typeset(cell: object) -> str:
    return re.sub(r"\^([0-9]+)", r"<sup>\1</sup>", html.escape(str(cell))).replace("*", "")
