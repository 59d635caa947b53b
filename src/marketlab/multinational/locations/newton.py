"""Roots of equations that depend on firms' policy functions.

Residuals use the exact policies. Their derivatives hold the sets fixed, which is exact wherever no
set is about to appear, and saves solving every firm's problem again for each unknown.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from marketlab.numerics.arrays import Array

TOLERANCE = 1e-10
_STEP = 1e-7


class _Solved(Exception):
    pass


def find_root(
    policies: Callable[[Array], Array],
    residuals: Callable[[Array, Array], Array],
    start: Array,
    limit: int,
) -> OptimizeResult:
    """Return the best `x` found, its `policies`, its `residuals` and their largest `size`."""
    best, last = OptimizeResult(x=start, size=np.inf, residuals=None), OptimizeResult()

    # Steps from the start are the unknowns, so that the first trust region has radius 1.
    def exact(step: Array) -> Array:
        last.x = start + step
        last.policies = policies(last.x)
        last.residuals = residuals(last.x, last.policies)
        last.size = np.fmin(np.abs(last.residuals).max(), np.inf)
        if last.size <= best.size:
            best.update(last)
        if last.size <= TOLERANCE / 100 or best.size == np.inf:
            raise _Solved
        return last.residuals

    def jacobian(step: Array) -> Array:
        if not np.array_equal(last.x, start + step):
            exact(step)
        moved = [residuals(x, last.policies) for x in last.x + _STEP * np.eye(len(start))]
        return np.nan_to_num((np.array(moved) - last.residuals).T / _STEP, posinf=0, neginf=0)

    with np.errstate(all="ignore"), suppress(_Solved):
        least_squares(exact, 0 * start, jacobian, ftol=1e-9, xtol=1e-15, gtol=None, max_nfev=limit)
    return best
