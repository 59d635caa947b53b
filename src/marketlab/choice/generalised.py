"""Generalised squeezing and branching (Arkolakis, Eckert and Shi 2023, 3.4 and OA.4.2).

Each set's marginal values change sign at most once over types. So a sign that holds all over a box
at both ends of a range holds all along it, however the bounds that showed it behave in between.
A range is cut where a bound changes sign.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from marketlab.choice.problem import ROUNDING, Problem, regretted
from marketlab.choice.ranges import Piece, close, inside, root, tidy
from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array

# Two sets' values can cross more than once, so rivals for a range are compared at this many types.
_SCAN = 33


class _Box(NamedTuple):
    """A range of types, the bounds on their set, and the items that were settled by branching."""

    low: float
    high: float
    lower: Array
    upper: Array
    branched: Array
    #: The bounds as they stood at each branching.
    wider: tuple[tuple[Array, Array], ...] = ()

    def settle(self, items: Array, take: Array | bool) -> "_Box":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[items] = upper[items] = take
        return self._replace(lower=lower, upper=upper)


def _gains(problem: Problem, box: _Box, items: Array) -> Array | None:
    """Open items' gains by end, worst or best, and item. None if the box can be dropped."""
    if box.wider and problem.beaten(box.low, box.high, box.lower, box.upper, np.array(box.wider)):
        return None
    count, gains, wrong = len(box.branched), [], []
    for end, other in ((box.low, box.high), (box.high, box.low)):
        values, *found = problem.extremes(np.r_[box.branched, items], box.lower, box.upper, end)
        bounds = np.array(found)
        wrong.append(regretted(box.lower[box.branched], values, *bounds[:, :count]))
        bounds = bounds[:, count:]
        if (bounds == 0).any():
            near = problem.extremes(items, box.lower, box.upper, inside(end, other))[1:]
            bounds = np.where(bounds == 0, near, bounds)
        gains.append(bounds)
    return None if (wrong[0] & wrong[1]).any() else np.array(gains)


def _cut(problem: Problem, box: _Box, item: Array, side: int, ends: Array) -> list[_Box]:
    """Cut where an item's worst (0) or best (1) gain changes sign, and settle it on one side."""
    take = side == 0

    def gain(z: float) -> float:
        found = problem.extremes(item, box.lower, box.upper, z)[1 + side][0]
        return (-1 if take else 1) if np.isnan(found) else found

    cut = root(gain, box.low, box.high, ends)
    below, above = box._replace(high=cut), box._replace(low=cut)
    settled, rest = (below, above) if (ends[0] >= 0) == take else (above, below)
    if close(settled.low, settled.high):
        return []
    if close(rest.low, rest.high):
        return [box.settle(item, take)]
    return [rest, settled.settle(item, take)]


def _narrow(problem: Problem, box: _Box, items: Array, gains: Array) -> list[_Box]:
    """Settle items over the whole range, or else one over part of it, or else branch."""
    settles = np.stack([gains[:, 0] >= 0, gains[:, 1] < 0], axis=1)
    take, leave = settles[0] & settles[1]
    if (sure := take | leave).any():
        return [box.settle(items[sure], ~leave[sure])]
    for side, place in np.argwhere(settles.any(axis=0) & ~np.isnan(gains).any(axis=0)):
        if parts := _cut(problem, box, items[[place]], side, gains[:, side, place]):
            return parts
    item = items[[np.nan_to_num(gains[1, 1], nan=np.inf).argmax()]]
    box = box._replace(
        branched=np.r_[box.branched, item], wider=(*box.wider, (box.lower, box.upper))
    )
    return [box.settle(item, False), box.settle(item, True)]


def _candidates(problem: Problem, low: float, high: float, budget: int) -> Iterator[Piece]:
    """Yield ranges, which may overlap, each with a set that may be best there."""
    every = np.arange(problem.size)
    stack = [_Box(low, high, every < 0, every >= 0, every[:0])]
    for _ in range(budget):
        box = stack.pop()
        items = every[box.lower != box.upper]
        if (gains := _gains(problem, box, items)) is not None:
            if len(items):
                stack += _narrow(problem, box, items, gains)
            else:
                yield box.low, box.high, box.lower
        if not stack:
            return
    raise ConvergenceError(
        f"The policy function was not finished within budget={budget:,}. Raise it, narrow the "
        "range of types, or pass linear=True if the objective is linear in the type."
    )


def _contest(problem: Problem, low: float, high: float, sets: Array) -> Iterator[Piece]:
    """Yield the best of several sets, piece by piece."""
    if len(sets) == 1:
        yield low, high, sets[0]
        return
    types = (np.geomspace if low > 0 else np.linspace)(low, high, _SCAN)
    types[0], types[-1] = inside(low, types[1]), inside(high, types[-2])
    scan = [(z, problem.values(sets, z)) for z in types]
    yield low, types[0], sets[scan[0][1].argmax()]
    stack = list(pairwise(scan))[::-1]
    while stack:
        (start, before), (stop, after) = left, right = stack.pop()
        pair = [before.argmax(), after.argmax()]
        if pair[0] == pair[1] or close(start, stop):
            yield start, stop, sets[pair[0]]
            continue

        def lead(z: float, rivals: Array = sets[pair]) -> float:
            first, second = problem.values(rivals, z)
            return 0.0 if first == second else first - second

        with np.errstate(invalid="ignore"):
            leads = np.nan_to_num([each[pair[0]] - each[pair[1]] for each in (before, after)])
        # A tie at the far end goes to the set that leads there.
        cut = root(lead, start, stop, np.array([leads[0], min(leads[1], -1e-150)]))
        values = problem.values(sets, cut)
        if values.max() > values[pair].max() + ROUNDING * abs(values.max()):
            stack += [((cut, values), right), (left, (cut, values))]
        else:
            yield from ((start, cut, sets[pair[0]]), (cut, stop, sets[pair[1]]))
    yield types[-1], high, sets[scan[-1][1].argmax()]


def solve(problem: Problem, low: float, high: float, budget: int) -> list[Piece]:
    """Return the best set over each of some ranges, in order."""
    found = list(_candidates(problem, low, high, budget))
    starts, stops, sets = (np.array([each[part] for each in found]) for part in range(3))
    pieces: list[Piece] = []
    for start, stop in pairwise(np.unique(np.r_[low, starts, stops, high])):
        if (covering := (starts <= start) & (stops >= stop)).any():
            pieces += _contest(problem, start, stop, np.unique(sets[covering], axis=0))
        elif close(low, high) or not close(start, stop):
            raise ConvergenceError(
                f"No set is best for types from {start:.6g} to {stop:.6g}, so the objective lacks "
                "single crossing, in choices or in the type."
            )
    return tidy(problem, pieces)
