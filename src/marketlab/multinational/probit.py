"""Probit and fractional probit with absorbed fixed effects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from marketlab.errors import ConvergenceError, DataError
from marketlab.model.columns import name_rows
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.probit_separation import separated
from marketlab.multinational.regression import Regression, finite_inputs
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables
from marketlab.numerics.threads import one_thread

_MOST_STEPS = 100
# The largest change in an index at the last step, times the root of its row's share in the
# information: the likelihood is flat, to rounding, in a row far out in a tail.
_TOLERANCE = 1e-8
# Weights underflow in the tails. This floor is relative to the largest.
_LEAST_WEIGHT = 1e-16


@one_thread()
def probit(
    outcome: Array,
    regressors: Variables,
    effects: Mapping[str, Groups],
    clusters: Groups | None = None,
    *,
    offset: Array | None = None,
    title: str,
    jackknife: bool = False,
) -> GravityFit:
    """Fit E[outcome] = Phi(offset + regressors' terms + effects). No intercept is added.

    The outcome is binary, or a fraction fitted by the Bernoulli quasi-likelihood. The
    errors use the observed information. Effects are normalised as in `poisson`, and estimates are
    not corrected for the bias that comes from having few rows for each effect.
    """
    from scipy.special import ndtr

    outcome, offset = finite_inputs(outcome, regressors, offset)
    if (outside := (outcome < 0) | (outcome > 1)).any():
        rows = name_rows(pd.RangeIndex(len(outcome)), outside)
        raise DataError(f"The outcome of {title!r} is not between 0 and 1 in {rows}.")
    if not outcome.any() or (outcome == 1).all():
        raise DataError(
            f"The outcome of {title!r} is always {int(outcome.any())}, so there is nothing to "
            "estimate."
        )
    regression = Regression(outcome, regressors, effects, clusters, separated, title)
    shares, offset = outcome[regression.kept], offset[regression.kept]
    slopes, index = _maximise(shares, regression, offset, title)
    fitted = outcome.copy()
    fitted[regression.kept] = ndtr(index)
    return regression.result(
        slopes,
        index - offset,
        *_derivatives(shares, index),
        fitted=fitted,
        title=title,
        method="Probit" if np.isin(outcome, (0, 1)).all() else "Fractional probit",
        jackknife=jackknife,
    )


def _maximise(
    shares: Array, regression: Regression, offset: Array, title: str
) -> tuple[Array, Array]:
    """Return the slopes and the index, by Newton's method with step halving."""
    from scipy.special import ndtri

    start = ndtri(0.05 + 0.9 * shares)
    slopes, index = regression.regress(start - offset, np.ones(len(shares)))
    index += offset
    for _ in range(_MOST_STEPS):
        for groups in regression.effects.sets:
            index += _balance(shares, index, groups)
        scores, weights = _derivatives(shares, index)
        change, step = regression.regress(scores / weights, weights)
        if (np.abs(step) * np.sqrt(weights / weights.max())).max() < _TOLERANCE:
            return slopes + change, _centred(shares, index + step, regression.effects.sets)
        least = _likelihood(shares, index).sum() * (1 + 1e-13)
        for size in 0.5 ** np.arange(50):
            if _likelihood(shares, index + size * step).sum() >= least:
                break
        slopes, index = slopes + size * change, index + size * step
    raise ConvergenceError(
        f"The probit regression {title!r} did not converge. Look for extreme values of the "
        "regressors, and for terms that are nearly collinear or nearly predict the outcome."
    )


def _centred(shares: Array, index: Array, sets: Sequence[Groups]) -> Array:
    """Settle the levels whose rows are all in the tails, which least squares hardly sees."""
    for groups in sets:
        for _ in range(_MOST_STEPS):
            shift = _balance(shares, index, groups)
            index = index + shift
            if np.abs(shift).max() < 100 * _TOLERANCE:
                break
    return index


def _likelihood(shares: Array, index: Array) -> Array:
    from scipy.special import log_ndtr

    return shares * log_ndtr(index) + (1 - shares) * log_ndtr(-index)


def _pull(shares: Array, index: Array) -> tuple[Array, Array]:
    """Return the slope of shares * log Phi(index), and minus its second derivative."""
    from scipy.special import erfcx

    mills = np.sqrt(2 / np.pi) / erfcx(-index / np.sqrt(2))
    return shares * mills, shares * mills * (mills + index)


def _derivatives(shares: Array, index: Array) -> tuple[Array, Array]:
    """Return each row's score and observed information."""
    (up, up_slope), (down, down_slope) = _pull(shares, index), _pull(1 - shares, -index)
    weights = up_slope + down_slope
    return up - down, np.maximum(weights, max(_LEAST_WEIGHT * weights.max(), 1e-300))


def _balance(shares: Array, index: Array, groups: Groups) -> Array:
    """Return a shift of each level towards where its ones and its zeros pull equally.

    This is Newton's method on the log of their ratio, which is nearly linear even in the tails,
    where a step on the likelihood itself only creeps.
    """
    up, up_slope, down, down_slope = map(
        groups.sum, (*_pull(shares, index), *_pull(1 - shares, -index))
    )
    with np.errstate(all="ignore"):
        shift = (np.log(up) - np.log(down)) / (up_slope / up + down_slope / down)
    shift = np.where(np.isfinite(shift), shift, 0)[groups.ids]
    gain = groups.total(_likelihood(shares, index + shift) - _likelihood(shares, index))
    return np.where(gain > 0, shift, 0)
