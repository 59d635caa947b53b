"""Compiled choice probabilities for mixed logit."""

import numpy as np
from numba import njit

from marketlab.numerics.arrays import Array

# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUND = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Smaller probabilities become zero, so that their products never turn subnormal, which is slow.
_LEAST = -300.0


@njit(inline="always", fastmath={"contract"}, cache=True)
def _exp(x: float) -> float:
    """exp(x) for x <= 0, to rounding. Unlike the C library's, it compiles to vector code."""
    shifted = max(x, _LEAST) * 1.4426950408889634 + _ROUND
    k = shifted - _ROUND
    r = (max(x, _LEAST) - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)))
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return series * float(power) if x > _LEAST else 0.0


@njit(fastmath={"contract"}, error_model="numpy", nogil=True, cache=True)
def choice_probabilities(
    utility: Array, slopes: Array, products: Array, change: Array, out: Array
) -> Array:
    """Fill out[j, i] with agent i's probability of products[j]; return the inclusive values.

    The agent's utility is utility[products[j], i] + slopes[i] * change[j].
    """
    agents = len(slopes)
    top, total = np.zeros(agents), np.empty(agents)
    for j in range(len(products)):
        base, step = utility[products[j]], change[j]
        for i in range(agents):
            value = base[i] + slopes[i] * step
            top[i] = value if value > top[i] else top[i]
    for i in range(agents):
        total[i] = _exp(-top[i])
    for j in range(len(products)):
        base, step, row = utility[products[j]], change[j], out[j]
        for i in range(agents):
            row[i] = _exp(base[i] + slopes[i] * step - top[i])
            total[i] += row[i]
    for i in range(agents):
        top[i] += np.log(total[i])
        total[i] = 1 / total[i]
    for j in range(len(products)):
        row = out[j]
        for i in range(agents):
            row[i] *= total[i]
    return top
