"""A compiled loop around a compiled objective. It is built for each one, so is not cached."""

from typing import Any

import numpy as np
from numba import njit

from marketlab.numerics.arrays import Array


@njit(nogil=True)
def evaluate(objective: Any, sets: Array, extra: tuple[float, ...]) -> Array:
    values = np.empty(len(sets))
    for row in range(len(sets)):
        values[row] = objective(sets[row], *extra)
    return values
