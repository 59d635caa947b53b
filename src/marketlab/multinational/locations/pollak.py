"""The firm's problem under Pollak demand (Arkolakis, Eckert and Shi 2023, OA.5).

Prices and costs are in units of the choke price. Near it, profit is convex in a set's reach
whatever the elasticities, and far below it profit is concave if sourcing is the more elastic. So
marginal values are bounded destination by destination, with no appeal to single crossing.
"""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.choice.problem import Problem
from marketlab.numerics.arrays import Array

#: From here up, elasticity times pass-through is at least 1 at every price. So variable cost rises
#: as unit cost falls, and every gain rises with productivity, as generalised squeezing needs.
LEAST_ELASTICITY = 1.25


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
        # Its slope peaks at the first turn, and has a trough at the second, if there are any.
        self._turns = np.sort((powers ** (1 / sigma) * (sigma - 1 + powers) / sigma) ** -theta)
        self._slopes = self._earnings(self._turns)[1]

    def _earnings(self, total: Array) -> tuple[Array, Array]:
        """Profit for each unit of demand, and its slope in the total reach."""
        total = np.maximum(total, 1)
        cost = total ** (-1 / self._theta)
        charged = price(cost, self._sigma)
        quantity = charged**-self._sigma - 1
        return (charged - cost) * quantity, quantity * cost / (self._theta * total)

    def _rise(self, total: Array, step: Array) -> Array:
        before, after = self._earnings(np.array([total, total + step]))[0]
        return after - before

    def _profit(self, sets: Array, z: float) -> Array:
        earnings = self._earnings(z**self._theta * (sets @ self._reach))[0]
        return earnings @ self._demand - np.where(sets, self._fixed, 0).sum(axis=-1)

    def _gains(self, items: Array, lower: Array, upper: Array, z: float) -> tuple[Array, Array]:
        """Bound each item's gain in each destination, all over a box."""
        self.evaluations += 4 * len(items)
        reach = z**self._theta * self._reach
        own, others = reach[items], np.arange(self.size) != items[:, None]
        # The others' reach at each end of the box, by item and destination.
        least, most = ((flags & others) @ reach for flags in (lower, upper))
        worst, best = np.sort(self._rise(np.array([least, most]), own), axis=0)
        for turn, slope, peak in zip(self._turns, self._slopes, (True, False)):
            # A gain is monotone in the others' reach, unless it carries the total over a turn.
            first, last = np.maximum(least, turn - own), np.minimum(most, turn)
            if not (over := (first < last)).any():
                continue
            first, last, step = first[over], last[over], own[over]
            if peak:
                steepest = np.maximum(slope, self._earnings(last + step)[1])
                bound = np.minimum(steepest * step, self._rise(first, last - first + step))
                best[over] = np.maximum(best[over], bound)
            else:
                flattest = np.minimum(slope, self._earnings(first)[1])
                bound = np.maximum(flattest * step, self._rise(last, first - last + step))
                worst[over] = np.minimum(worst[over], bound)
        return worst, best

    def extremes(
        self, items: Array, lower: Array, upper: Array, *types: float
    ) -> tuple[Array, Array, Array]:
        worst, best = np.array(self._gains(items, lower, upper, *types)) @ self._demand
        ends, fixed = self.values(np.array([lower, upper]), *types), self._fixed[items]
        return ends, worst - fixed, best - fixed

    def ceilings(self, lower: Array, upper: Array, extremes: Any, *types: float) -> Array:
        """Where profit is convex all over the box, its chord is a far closer bound than gains."""
        (z,), items, corners = types, np.flatnonzero(lower != upper), np.array([lower, upper])
        reach = z**self._theta * self._reach
        own, (least, most) = reach[items], corners @ reach
        span = own.sum(axis=0)
        worst = best = self._rise(least, span) * own / np.where(span > 0, span, 1)
        peak, trough = np.r_[self._turns, np.inf, np.inf][:2]
        if (concave := (most > peak) & (least < trough)).any():
            worst, best = np.where(concave, self._gains(items, lower, upper, z), best)
        fixed = self._fixed[items]
        room = np.maximum([best @ self._demand - fixed, fixed - worst @ self._demand], 0)
        return self.values(corners, z) + room.sum(axis=1)

    def beaten(self, low: float, high: float, lower: Array, upper: Array, wider: Array) -> bool:
        # Gains rise with productivity, so a subset that wins at the top of a range wins all along
        # it, and so does a superset that wins at the bottom.
        for side, z in enumerate((high, low)):
            rival = self.values(wider[:, side], z).max()
            if self.ceilings(lower, upper, None, z)[side] < rival - 1e-9 * abs(rival):
                return True
        return False
