"""The Rivers-Vuong statistic and the effective F of one pair of models."""

from dataclasses import dataclass

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import orthonormalise
from marketlab.selection.moments import Moments


@dataclass(frozen=True)
class Pair:
    """T is negative when the first model fits better. All are NaN if the two cannot differ."""

    t: float
    f: float
    rho: float
    instruments: int


def compare(first: Moments, second: Moments, score_gap: Array) -> Pair:
    """`score_gap` is the difference between the models' summed scores for Q."""
    count = max(len(first.values), len(second.values))
    difference = first.shock - second.shock
    if difference @ difference <= 1e-20 * (first.shock @ first.shock):
        return Pair(np.nan, np.nan, np.nan, count)
    t = (first.misfit - second.misfit) / np.sqrt(score_gap @ score_gap)

    # Appendix B's F, rewritten in the moments' difference and sum, where nothing cancels.
    (values, scores), (other_values, other_scores) = _aligned(first, second)
    minus, plus = scores - other_scores, scores + other_scores
    spread_minus, spread_plus = np.sqrt(np.vdot(minus, minus)), np.sqrt(np.vdot(plus, plus))
    rho = np.vdot(minus, plus) / (spread_minus * spread_plus)
    gap, total = (values - other_values) / spread_minus, (values + other_values) / spread_plus
    return Pair(t, (gap @ gap + total @ total - 2 * rho * gap @ total) / 2, rho, count)


def _aligned(first: Moments, second: Moments) -> list[tuple[Array, Array]]:
    """Return each model's moments and their scores, in the same coordinates."""
    both, summation = (first, second), first.summation
    if first.basis is not second.basis:
        stacked = np.vstack([each.basis.vectors for each in both])
        common = orthonormalise(stacked, np.ones(len(stacked)))[0]
        maps = [common @ each.basis.vectors.T for each in both]
        return [(to @ each.values, to @ each.moment_scores) for to, each in zip(maps, both)]
    if summation.clusters is None and summation.influence is None:
        # F needs only traces, and for independent rows those are weighted sums of squares.
        return [(each.values, each.basis.leverage * each.error) for each in both]
    return [(each.values, each.moment_scores) for each in both]
