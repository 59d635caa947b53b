"""Pure Nash equilibria among the completions of a few open decisions.

A best response to any profile within the bounds is itself within them, so only deviations in open
decisions need be tried.
"""

from collections.abc import Callable

import numpy as np

from marketlab.entry.marginal import CANCELLATION, ROUNDING
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array


def completions(count: int) -> Array:
    """Every profile of some decisions, in the order of an array with one axis for each."""
    return (np.arange(2**count)[:, None] >> np.arange(count)[::-1]) & 1 == 1


def equilibria(
    owners: Array, payoffs: Callable[[int], Array], take_ties: bool, limit: int, gross: float = 0.0
) -> Array:
    """Return one row for each equilibrium. `payoffs(player)` has an axis for each open decision.

    `gross` is the size of any terms that cancel in the payoffs, and so of their rounding.
    """
    if len(owners) > limit:
        raise SpecificationError(
            f"{len(owners):,} decisions are open, and equilibria are listed for at most {limit}. "
            "Solve with branch=True and a larger budget, or work with the bounds."
        )
    stable = np.ones((2,) * len(owners), dtype=bool)
    for player in np.unique(owners).tolist():
        values, own = payoffs(player), np.flatnonzero(owners == player).tolist()
        top = values.max(axis=tuple(own), keepdims=True)
        slack = 4 * (ROUNDING * (np.abs(top) + gross) + CANCELLATION * np.abs(values).max())
        best = values >= top - slack
        stable &= best
        for axis in own if take_ties else ():
            # A player who does as well by saying yes does not say no.
            np.moveaxis(stable, axis, 0)[0] &= ~np.moveaxis(best, axis, 0)[1]
    return np.argwhere(stable).astype(bool) if len(owners) else np.zeros((1, 0), dtype=bool)
