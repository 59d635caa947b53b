"""Compiled choice probabilities for mixed logit."""

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUND = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Utilities are floored, so that products of probabilities never turn subnormal, which is slow.
_LEAST, _MODERATE = -300.0, 40.0


@compiler(fastmath={"contract"})
def _exp(base: Array, slopes: Array, step: float, top: Array, out: Array, work: Array) -> None:
    """Set out to exp(base + slopes * step - top), to rounding, for exponents below 700.

    Unlike the C library's exp, this compiles to vector code. Two short loops keep the processor
    busier than one long one does.
    """
    for i in range(len(out)):
        x = base[i] + slopes[i] * step - top[i]
        x = x if x > _LEAST else _LEAST
        work[i] = shifted = x * 1.4426950408889634 + _ROUND
        k = shifted - _ROUND
        out[i] = (x - k * _LN2_HIGH) - k * _LN2_LOW
    for i in range(len(out)):
        r = out[i]
        r2 = r * r
        r4 = r2 * r2
        low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
        middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
        high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
        series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
        bits = np.float64(series).view(np.int64) + (np.float64(work[i]).view(np.int64) << 52)
        out[i] = np.int64(bits).view(np.float64)


@compiler(fastmath={"contract"}, error_model="numpy")
def exponentiate(
    utility: Array, best: Array, slopes: Array, products: Array, change: Array
) -> tuple[Array, Array, Array]:
    """Return (exp(utility - shift), shifts, totals with the outside good), by product and agent.

    The agent's utility is utility[products[j], i] + slopes[i] * change[j], and `best[i]` is the
    greatest in its column of `utility`. Its inclusive value is shift + log(total).
    """
    agents, low, high = len(slopes), change.min(), change.max()
    out, top = np.empty((len(products), agents)), np.zeros(agents)
    # Utilities are shifted down by their maximum only if one of them might be large.
    if not (best + np.maximum(slopes * low, slopes * high)).max() < _MODERATE:
        for j in range(len(products)):
            base, step = utility[products[j]], change[j]
            for i in range(agents):
                value = base[i] + slopes[i] * step
                top[i] = value if value > top[i] else top[i]
    total, work = np.exp(-top) if top.any() else np.ones(agents), np.empty(agents)
    for j in range(len(products)):
        row = out[j]
        _exp(utility[products[j]], slopes, change[j], top, row, work)
        for i in range(agents):
            total[i] += row[i]
    return out, top, total


@compiler(fastmath={"reassoc", "contract"})
def scale_and_sum(matrix: Array, scale: Array, vectors: Array) -> Array:
    """Scale the columns in place and, in the same pass, multiply by three vectors."""
    sums, first, second, third = np.empty((3, len(matrix))), vectors[0], vectors[1], vectors[2]
    for j in range(len(matrix)):
        row, a, b, c = matrix[j], 0.0, 0.0, 0.0
        for i in range(len(scale)):
            row[i] = value = row[i] * scale[i]
            a, b, c = a + value * first[i], b + value * second[i], c + value * third[i]
        sums[0, j], sums[1, j], sums[2, j] = a, b, c
    return sums
