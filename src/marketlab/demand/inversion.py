"""Mean utilities that reproduce observed shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from marketlab.errors import ConvergenceError, DataError
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.fixed_point import accelerate

_TOLERANCE = 5e-14
_ACCEPTABLE = 1e-11


def solve_shares(
    predict: Callable[[Array], Array], shares: Array, label: Any, damping: Array | float = 1.0
) -> Array:
    """Find the utilities at which `predict` gives one market's shares, starting from zero.

    This accelerates the contraction of Berry, Levinsohn and Pakes (1995).
    """

    def update(utility: Array, _: Array) -> Array:
        with np.errstate(all="ignore"):
            return damping * np.log(shares / predict(utility))

    utility, block = np.zeros(len(shares)), Segments.from_sizes([len(shares)])
    every = np.ones(1, dtype=bool)
    for attempt in range(1, 21):
        result = accelerate(
            update, utility, block, every, tolerance=_TOLERANCE, limit=100, largest_step=10.0
        )
        utility = result.x
        if result.residual[0] <= _ACCEPTABLE:
            return utility
        # The plain contraction is slow, but always makes progress.
        for _ in range(50 * attempt):
            utility = utility + update(utility, every)
    raise ConvergenceError(
        f"Shares in market {label} could not be inverted: log shares are still off by "
        f"{result.residual[0]:.1e}. Check the scale of the coefficients and the agents' weights."
    )


def invert_linear(tastes: Array, weights: Array, shares: Array, label: Any) -> Array:
    """Return mixed logit mean utilities, given each agent's departure from them."""
    if shares.sum() >= weights.sum():
        raise DataError(
            f"In market {label} the agents' weights sum to {weights.sum():.4g}, which is no more "
            f"than the shares do ({shares.sum():.4g}), so no utilities can reproduce them."
        )
    # Exponentials are taken once, around a start at which no product's share can underflow.
    top = tastes.max(axis=1)
    average = top + np.log(np.exp(tastes - top[:, None]).mean(axis=1))
    start = np.log(shares / (weights.sum() - shares.sum())) - average
    predict = share_predictor(np.exp(tastes + start[:, None]), 1.0, weights)
    return start + solve_shares(predict, shares, label)


def share_predictor(
    inside: Array, outside: Array | float, weights: Array
) -> Callable[[Array], Array]:
    """Shares as a function of a change in mean utilities, given exponentiated utilities."""

    def predict(change: Array) -> Array:
        scale = np.exp(change)
        return scale * (inside @ (weights / (outside + scale @ inside)))

    return predict
