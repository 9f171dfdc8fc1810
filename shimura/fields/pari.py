"""The one PARI instance. It is not thread-safe, and text given to it is run as GP: pass it numbers, never input."""

from typing import Any, TypeAlias

import cypari

Gen: TypeAlias = Any
pari: Any = cypari.pari
PariError: type[Exception] = cypari.PariError

pari.default("debugmem", 0)
pari.allocatemem(1 << 24, 1 << 32, silent=True)  # the second size is only reserved
