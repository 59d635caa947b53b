"""Roots of equations that depend on firms' policy functions, by Newton's method in a trust region.

Residuals use the exact policies. Their derivatives hold the sets fixed, which is exact wherever no
set is about to appear, and saves solving every firm's problem again for each unknown.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import with_progress
from marketlab.numerics.threads import one_thread

TOLERANCE = 1e-10
#: In the approach to a root, firms' sets are solved again once in so many rounds.
REFRESH = 4
#: A search goes on to this if it can, so that a root is not on the edge of the tolerance.
_AIM = 1e-12
_DIFFERENCE = 1e-7
#: Derivatives are kept, with Broyden's update, while each step cuts the error by this factor.
_BRISK = 0.3
#: A search has stalled if so many steps leave more than this fraction of the error.
_PATIENCE, _STALLED = 12, 0.95
#: A step is corrected up to so many times, while each cuts the error by this factor.
_CORRECTIONS, _WORTHWHILE = 12, 0.8
#: A step that keeps less of its promise than the first shrinks the region. The second widens it.
_POOR, _GOOD = 0.25, 0.75
_DAMPINGS = np.geomspace(1e-20, 1e12, 400)[:, None]
_Stepper = Callable[[Array, float], Array]


class Point(NamedTuple):
    """`policies` is whatever the derivatives at `x` hold fixed."""

    x: Array
    policies: Any
    residuals: Array

    @property
    def size(self) -> float:
        return float(np.fmin(np.abs(self.residuals).max(), np.inf))

    @property
    def norm(self) -> float:
        return float(np.fmin(np.linalg.norm(self.residuals), np.inf))


class Pace:
    """Shortens the moves of an unknown that keeps overshooting, in the approach to a root.

    Where two sets have nearly the same costs and profits, many firms switch on a tiny change in
    wages, and moves of a fixed length would leap across that point for ever.
    """

    _CUT, _GROWTH, _LEAST = 0.5, 1.15, 1e-3

    def __init__(self) -> None:
        self._last: Any = 0.0
        self._factor: Any = 1.0

    def __call__(self, move: Array) -> Array:
        change = np.where(move * self._last < 0, self._CUT, self._GROWTH)
        self._last, self._factor = move, np.clip(self._factor * change, self._LEAST, 1)
        return self._factor * move


def find_root(
    policies: Callable[[Array], Any],
    residuals: Callable[[Array, Any], Array],
    start: Array,
    limit: int,
    label: str = "Equilibrium",
) -> Point:
    """Return the best point found in so many steps. Equations may outnumber unknowns."""

    def visit(x: Array) -> Point:
        held = policies(x)
        return Point(x, held, residuals(x, held))

    def differentiate(at: Point) -> Array:
        moved = [residuals(x, at.policies) for x in at.x + _DIFFERENCE * np.eye(len(at.x))]
        slopes = (np.array(moved) - at.residuals).T / _DIFFERENCE
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def refine(at: Point, step: Array, solve: _Stepper, radius: float) -> Array:
        """Correct a step for curvature with the sets held, which costs far less than a visit."""
        left = residuals(at.x + step, at.policies)
        for _ in range(_CORRECTIONS):
            if not (_AIM < np.abs(left).max() < np.inf and np.linalg.norm(step) < radius):
                break
            better = step + solve(left, radius - float(np.linalg.norm(step)))
            rest = residuals(at.x + better, at.policies)
            if not np.linalg.norm(rest) < _WORTHWHILE * np.linalg.norm(left):
                break
            step, left = better, rest
        return step

    with one_thread(), np.errstate(all="ignore"):
        point, radius, jacobian, fresh, norms = visit(start), 1.0, None, False, []
        for count in with_progress(range(limit), label, limit):
            norms.append(point.norm)
            stalled = count >= _PATIENCE and point.norm > _STALLED * norms[count - _PATIENCE]
            if stalled or not _AIM < point.size < np.inf:
                break
            if jacobian is None:
                jacobian, fresh = differentiate(point), True
            solve = _stepper(jacobian)
            step = solve(point.residuals, radius)
            promised = point.residuals + jacobian @ step
            step = refine(point, step, solve, radius)
            trial, expected = visit(point.x + step), point.residuals + jacobian @ step
            kept = (point.norm**2 - trial.norm**2) / (point.norm**2 - promised @ promised)
            if kept > _GOOD:
                radius = max(radius, 2 * float(np.linalg.norm(step)))
            elif fresh and not kept > _POOR:
                radius = float(np.linalg.norm(step)) / 3
            if trial.norm < _BRISK * point.norm:
                jacobian = jacobian + np.outer(trial.residuals - expected, step / (step @ step))
                point, fresh = trial, False
            elif point.size <= TOLERANCE:
                break
            elif trial.norm < point.norm:
                point, jacobian = trial, None
            elif not fresh:
                jacobian = None
    return point


def _stepper(jacobian: Array) -> _Stepper:
    """Least-squares steps, damped as little as will keep them within a radius."""
    left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    gains = values / (values**2 + _DAMPINGS)

    def solve(residuals: Array, radius: float) -> Array:
        steps = -gains * (residuals @ left)
        short = np.linalg.norm(steps, axis=1) <= radius
        return steps[np.argmax(short) if short.any() else -1] @ right

    return solve
