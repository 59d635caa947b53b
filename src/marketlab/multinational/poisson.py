"""Poisson pseudo-maximum likelihood (PPML): the one gravity regression of the trade models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from marketlab.errors import ConvergenceError, DataError
from marketlab.model.columns import name_rows
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.regression import Regression, finite_inputs
from marketlab.multinational.separation import separated
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables
from marketlab.numerics.threads import one_thread

_MOST_STEPS = 100
# The largest change in a log fitted value at the last step. Newton's error is about its square.
_TOLERANCE = 1e-7


@one_thread()
def poisson(
    outcome: Array,
    regressors: Variables,
    effects: Mapping[str, Groups],
    clusters: Groups | None = None,
    *,
    offset: Array | None = None,
    title: str = "Gravity",
    jackknife: bool = False,
) -> GravityFit:
    """Fit E[outcome] = exp(offset + regressors' terms + effects). No intercept is added.

    Every set of effects but the first has its lowest kept level at 0. Where the sets are nested, or
    the rows fall into unlinked blocks, that does not pin them down: only their sums mean anything.
    """
    outcome, offset = finite_inputs(outcome, regressors, offset)
    if (outcome < 0).any():
        rows = name_rows(pd.RangeIndex(len(outcome)), outcome < 0)
        raise DataError(f"The outcome is negative in {rows}.")
    if not outcome.any():
        raise DataError("The outcome is never positive, so there is nothing to estimate.")
    regression = Regression(outcome, regressors, effects, clusters, separated, title)
    kept = regression.kept
    mean = outcome[kept].mean()
    flows, shift = outcome[kept] / mean, offset[kept] - np.log(mean)
    slopes, index = _maximise(flows, regression, shift, title)
    expected = np.exp(index)
    fitted = np.zeros(len(outcome))
    fitted[kept] = mean * expected
    return regression.result(
        slopes,
        index - shift,
        flows - expected,
        expected,
        fitted=fitted,
        title=title,
        method="PPML",
        jackknife=jackknife,
    )


def _maximise(
    flows: Array, regression: Regression, offset: Array, title: str
) -> tuple[Array, Array]:
    """Return the slopes and log fitted values, by Newton's method. `flows` has mean 1."""
    start = (flows + 1) / 2
    slopes, index = regression.regress(np.log(start) + flows / start - 1 - offset, start)
    index += offset
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            # Matching each level's total is cheap. Newton would lower a log by only 1 a step.
            for groups in regression.effects.sets:
                index += np.log(groups.sum(flows) / groups.sum(np.exp(index)))[groups.ids]
            expected = np.maximum(np.exp(index), 1e-300)
            if not np.isfinite(expected).all():
                break
            change, step = regression.regress(flows / expected - 1, expected)
            if np.abs(step).max() < _TOLERANCE:
                return slopes + change, index + step
            # The gain in likelihood, written so that rounding does not swamp a small one.
            for size in 0.5 ** np.arange(50):
                if size * (flows @ step) - expected @ np.expm1(size * step) > -1e-13 * len(flows):
                    break
            slopes, index = slopes + size * change, index + size * step
    raise ConvergenceError(
        f"The PPML regression {title!r} did not converge. Look for extreme values of the outcome "
        "or the regressors, and for terms that are nearly collinear or nearly predict the zeros."
    )
