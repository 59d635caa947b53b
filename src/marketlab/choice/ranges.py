"""Ranges of types: where to cut them, and how to drop those that only rounding made."""

from collections.abc import Callable

import numpy as np

from marketlab.choice.problem import Problem
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

#: A range of types, and a set for it.
Piece = tuple[float, float, Array]


def close(low: float, high: float) -> bool:
    """Whether two cut-offs are so near that rounding could order them wrongly."""
    return high - low <= 1e-10 * max(abs(low), abs(high))


def inside(end: float, other: float) -> float:
    """A type just inside a range, to break the ties that are common at its end, as at zero."""
    return end + 1e-9 * (other - end)


def root(function: Callable[[float], float], low: float, high: float, ends: Array) -> float:
    """Where a function turns negative or stops being so, given its values at the two ends."""
    from scipy.optimize import brentq

    def signed(z: float) -> float:
        value = ends[0] if z == low else ends[1] if z == high else function(z)
        return min(max(float(value), -1e150), 1e150) or 1e-150

    if (ends[0] < 0) == (ends[1] < 0):
        return low if abs(ends[0]) < abs(ends[1]) else high
    least = 1e-30 * (high - low)
    found = float(brentq(signed, low, high, xtol=least, rtol=1e-15, maxiter=1000))
    return 0.0 if abs(found) <= 2 * least and low <= 0 <= high else found


def tidy(problem: Problem, pieces: list[Piece]) -> list[Piece]:
    """Join neighbours where one's set serves for both, so that ties make no cut-offs."""

    def serves(flags: Array, piece: Piece) -> bool:
        low, high, own = piece
        if close(low, high):
            return True
        for z in (low + 0.382 * (high - low), low, high):
            value, rival = problem.values(np.array([own, flags]), z)
            if rival < value - 1e-14 * abs(value):
                return False
        return True

    joined: list[Piece] = []
    for low, high, flags in pieces:
        if joined and (flags == joined[-1][2]).all():
            low = joined.pop()[0]
        joined.append((low, high, flags))
    kept: list[Piece] = []
    for low, high, flags in joined:
        if not close(low, high) and problem.values(flags[None], (low + high) / 2)[0] == -np.inf:
            raise SpecificationError(
                f"The search found no set with a finite value for the type {(low + high) / 2:.6g}."
            )
        if kept and serves(kept[-1][2], (low, high, flags)):
            low, _, flags = kept.pop()
        elif kept and serves(flags, kept[-1]):
            low = kept.pop()[0]
        kept.append((low, high, flags))
    return kept
