"""The array types that every layer passes around, and their inner product."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)


def inner(left: Array, right: Array) -> float:
    """Re⟨left, right⟩."""
    return float(np.vdot(left, right).real)
