"""Names for the kinds of array that the mathematics passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Big = NDArray[Any]
"""Python integers of any size (dtype object)."""
Reals = NDArray[Any]
"""Doubles, or mpmath numbers (dtype object) once the precision has been raised."""
