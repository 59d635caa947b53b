"""The firm's problem under Pollak demand (Arkolakis, Eckert and Shi 2023, OA.5).

Prices and costs are in units of the choke price. Near it, profit is convex in a set's reach
whatever the elasticities, and far below it profit is concave if sourcing is the more elastic. So
marginal values are bounded destination by destination, with no appeal to single crossing.
"""

import numpy as np
import pandas as pd

from marketlab.choice.problem import Problem
from marketlab.numerics.arrays import Array


def price(cost: Array, elasticity: float) -> Array:
    """Solve p (elasticity - 1 + p ** elasticity) = elasticity cost. Newton falls to the root."""
    cost = np.minimum(cost, 1)
    found = np.minimum(elasticity / (elasticity - 1) * cost, 1)
    for _ in range(200):
        power = found**elasticity
        gap = found * (elasticity - 1 + power) - elasticity * cost
        found = found - (step := gap / (elasticity - 1 + (elasticity + 1) * power))
        if (step <= 1e-9 * found).all():
            break
    return np.minimum(found, 1)


class PollakProblem(Problem):
    """`reach` is cost over the choke price, to the power of minus the sourcing elasticity."""

    def __init__(
        self,
        labels: pd.Index,
        reach: Array,
        demand: Array,
        fixed: Array,
        sigma: float,
        theta: float,
    ) -> None:
        super().__init__(self._profit, labels, substitutes=False, vectorised=True)
        self._reach, self._demand, self._fixed = reach, demand, fixed
        self._sigma, self._theta = sigma, theta
        # Profit turns between convex and concave where elasticity times pass-through is 1 + theta.
        roots = np.roots(
            [(1 + theta) * (sigma + 1), sigma - 2 * (1 + theta), (sigma - 1) * (sigma - 1 - theta)]
        )
        powers = roots.real[(roots.imag == 0) & (roots.real > 0) & (roots.real < 1)]
        self._turns = (powers ** (1 / sigma) * (sigma - 1 + powers) / sigma) ** -theta

    def _earnings(self, total: Array) -> tuple[Array, Array]:
        """Profit for each unit of demand, and its slope in the total reach."""
        total = np.maximum(total, 1)
        cost = total ** (-1 / self._theta)
        charged = price(cost, self._sigma)
        quantity = charged**-self._sigma - 1
        return (charged - cost) * quantity, quantity * cost / (self._theta * total)

    def _profit(self, sets: Array, z: float) -> Array:
        earnings = self._earnings(z**self._theta * (sets @ self._reach))[0]
        return earnings @ self._demand - np.where(sets, self._fixed, 0).sum(axis=-1)

    def extremes(
        self, items: Array, lower: Array, upper: Array, *types: float
    ) -> tuple[Array, Array, Array]:
        reach, others = (
            types[0] ** self._theta * self._reach,
            np.arange(self.size) != items[:, None],
        )
        # By end of the box, item and destination.
        without = np.array([(flags & others) @ reach for flags in (lower, upper)])
        (before, after), slopes = self._earnings(np.array([without, without + reach[items]]))
        worst, best = (after - before).min(axis=0), (after - before).max(axis=0)
        start, stop = without[0], without[1] + reach[items]
        least, most = slopes[[0, 1], [0, 1]].min(axis=0), slopes[[0, 1], [0, 1]].max(axis=0)
        for turn, peak in zip(np.sort(self._turns), (True, False)):
            # Past a turn a gain is no longer monotone, so the steepest or flattest slope bounds it.
            inside = (start < turn) & (turn < stop) & (without[0] < without[1])
            slope = self._earnings(np.array(turn))[1]
            if peak:
                best = np.where(inside, np.maximum(most, slope) * reach[items], best)
            else:
                worst = np.where(inside, np.minimum(least, slope) * reach[items], worst)
        self.evaluations += 4 * len(items)
        ends, fixed = self.values(np.array([lower, upper]), *types), self._fixed[items]
        return ends, worst @ self._demand - fixed, best @ self._demand - fixed

    def ceiling(self, ends: Array, worst: Array, best: Array) -> float:
        return float(ends[0] + np.maximum(best, 0).sum())
