"""Generalised squeezing and branching (Arkolakis, Eckert and Shi 2023, 3.4 and OA.4.2).

A marginal value changes sign at most once over types. So what holds at both ends of a range holds
all along it, and a range is cut where a sign changes.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from marketlab.choice.problem import ROUNDING, Problem, regretted
from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array

#: A range of types, and a set for it.
Piece = tuple[float, float, Array]
# Cut-offs closer than this fraction of their size are one, since rounding could order them wrongly.
_APART = 1e-10
# Two sets' values can cross more than once, so rivals for a range are compared at this many types.
_SCAN = 33


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    def finite(z: float) -> float:
        return float(np.clip(function(z), -1e300, 1e300))

    return float(brentq(finite, low, high, xtol=1e-30 * (high - low), rtol=1e-15, maxiter=500))


def _close(low: float, high: float) -> bool:
    return high - low <= _APART * max(abs(low), abs(high))


def _candidates(problem: Problem, low: float, high: float, budget: int) -> Iterator[Piece]:
    """Yield ranges, which may overlap, each with a set that may be best there."""
    every = np.arange(problem.size)
    stack = [(low, high, every < 0, every >= 0, every[:0])]

    def narrowed(item: int, take: bool) -> tuple[Array, Array]:
        return lower | (every == item) & take, upper & ((every != item) | take)

    for _ in range(budget):
        if not stack:
            return
        low, high, lower, upper, branched = stack.pop()
        items = every[lower != upper]
        found = [problem.extremes(np.r_[branched, items], lower, upper, z) for z in (low, high)]
        count = len(branched)
        wrong = [regretted(lower[branched], ends, a[:count], b[:count]) for ends, a, b in found]
        if (wrong[0] & wrong[1]).any():
            continue
        if not len(items):
            yield low, high, lower
            continue
        # By end, then worst and best, then item.
        gains = np.array([each[1:] for each in found])[..., count:]
        settles = np.stack([gains[:, 0] >= 0, gains[:, 1] < 0], axis=1)
        take, leave = settles[0] & settles[1]
        if (take | leave).any():
            lower, upper = lower.copy(), upper.copy()
            lower[items[take & ~leave]], upper[items[leave]] = True, False
            stack.append((low, high, lower, upper, branched))
            continue
        for side, place in np.argwhere(settles.any(axis=0) & ~np.isnan(gains).any(axis=0)):
            one, at_low = items[place : place + 1], settles[0, side, place]

            def gain(
                z: float, one: Array = one, side: int = side, box: tuple = (lower, upper)
            ) -> float:
                return problem.extremes(one, box[0], box[1], z)[1 + side][0]

            cut = _root(gain, low, high)
            settled, rest = ((low, cut), (cut, high))[:: 1 if at_low else -1]
            if not _close(*settled):
                if not _close(*rest):
                    stack.append((*rest, lower, upper, branched))
                span = (low, high) if _close(*rest) else settled
                stack.append((*span, *narrowed(one[0], side == 0), branched))
                break
        else:
            item = items[np.nan_to_num(gains[1, 1], nan=np.inf).argmax()]
            stack += [
                (low, high, *narrowed(item, each), np.r_[branched, item]) for each in (False, True)
            ]
    if stack:
        raise ConvergenceError(
            f"The policy function was not finished within budget={budget:,}. Raise it, narrow the "
            "range of types, or pass linear=True if the objective is linear in the type."
        )


def _contest(problem: Problem, low: float, high: float, sets: Array) -> Iterator[Piece]:
    """Yield the best of several sets, piece by piece."""
    types = (np.geomspace if low > 0 else np.linspace)(low, high, _SCAN if len(sets) > 1 else 2)
    leaders = [problem.values(sets, z).argmax() for z in types]
    stack = list(zip(types, types[1:], leaders, leaders[1:]))[::-1]
    while stack:
        low, high, first, second = stack.pop()
        if first == second or _close(low, high):
            yield low, high, sets[first]
            continue
        pair = sets[[first, second]]
        cut = _root(lambda z, pair=pair: np.diff(problem.values(pair, z))[0], low, high)  # type: ignore[misc]
        values = problem.values(sets, cut)
        if values.max() - values[[first, second]].max() > ROUNDING * abs(values.max()):
            stack += [(cut, high, values.argmax(), second), (low, cut, first, values.argmax())]
        else:
            yield from ((low, cut, sets[first]), (cut, high, sets[second]))


def solve(problem: Problem, low: float, high: float, budget: int) -> list[Piece]:
    """Return the best set over each of some ranges, in order."""
    found = list(_candidates(problem, low, high, budget))
    starts, stops = (np.array([each[end] for each in found]) for end in (0, 1))
    sets = np.array([each[2] for each in found])
    pieces: list[Piece] = []
    for start, stop in pairwise(np.unique(np.r_[low, starts, stops, high])):
        if not (covering := (starts <= start) & (stops >= stop)).any():
            raise ConvergenceError(
                f"No set is best for types from {start:.6g} to {stop:.6g}, so the objective lacks "
                "single crossing, in choices or in the type."
            )
        if not _close(start, stop):
            pieces += _contest(problem, start, stop, np.unique(sets[covering], axis=0))
    return [piece for piece in pieces if not _close(*piece[:2])] or [(low, high, sets[0])]
