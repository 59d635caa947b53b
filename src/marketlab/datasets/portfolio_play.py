"""A Bayesian Nash equilibrium of a portfolio game whose firms have few products, by simulation.

Each firm weighs every subset of its products. Products are numbered firm by firm, and a subset by
the bits of an integer.
"""

from collections.abc import Mapping

import numpy as np

from marketlab.entry.portfolio.stages import Stages
from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array

_ENTRY_DRAWS, _ROUNDS, _DAMPING, _TOLERANCE = 400, 40, 0.7, 3e-3


class Strategies:
    """Best responses to beliefs that are their own plays, one for each of the stages' draws."""

    def __init__(self, stages: Stages, point: Mapping[str, float], each: int) -> None:
        self._stages, self._point = stages, point
        self._bits = (np.arange(2**each)[:, None] >> np.arange(each)) & 1
        subsets = np.arange(2**each)
        self._within = (subsets & ~subsets[:, None]) == 0
        self._shape = (stages.game._cells.products.count // each, len(stages.markets), each)
        rng = np.random.default_rng(stages.seed)
        # Common draws keep the map from one round to the next deterministic.
        foreseen = self._costs(rng, _ENTRY_DRAWS)[1]
        believed = self._costs(rng, stages.draws)
        self._profit = self._profits(np.ones((stages.draws, *self._shape), dtype=bool))
        for _ in range(_ROUNDS):
            best = self._profit - foreseen
            for subset in subsets:
                for smaller in subset ^ (1 << np.flatnonzero(self._bits[subset])):
                    np.maximum(best[..., subset], best[..., smaller], out=best[..., subset])
            self._worth = best.mean(axis=0).sum(axis=1)
            change = self._profits(self._choose(*believed)[1]) - self._profit
            if np.abs(change).sum() <= _TOLERANCE * self._profit.sum():
                return
            self._profit += _DAMPING * change
        raise ConvergenceError("The synthetic firms' beliefs did not settle. Try another seed.")

    def _costs(self, rng: np.random.Generator, count: int) -> tuple[Array, ...]:
        """Each subset's portfolio cost by draw and firm, and its entry cost by market too."""
        shapes = {"portfolio": self._shape[::2], "entry": self._shape}
        return tuple(
            rng.lognormal(self._point[f"{name}_mean"], self._point[f"{name}_sd"], (count, *shape))
            @ self._bits.T
            for name, shape in shapes.items()
        )

    def _profits(self, sold: Array) -> Array:
        """Expected variable profit by firm, market and subset, built up a product at a time."""
        firms, markets, each = self._shape
        profit = np.zeros((firms, markets, len(self._bits)))
        for market in range(markets):
            rivals, gains = sold[:, :, market].reshape(len(sold), -1), {}
            for subset in range(1, len(self._bits)):
                rest, added = subset & (subset - 1), self._bits[subset].argmax()
                if rest not in gains:
                    own = np.tile(self._bits[rest], firms).astype(bool)
                    values = self._stages[market].marginal_values(own, rivals)
                    gains[rest] = values.mean(axis=0).reshape(firms, each)
                profit[:, market, subset] = profit[:, market, rest] + gains[rest][:, added]
        return profit

    def _choose(self, portfolio_cost: Array, entry_cost: Array) -> tuple[Array, Array]:
        portfolio = (self._worth - portfolio_cost).argmax(axis=-1)
        net = np.where(self._within[portfolio][:, :, None], self._profit - entry_cost, -np.inf)
        return self._bits[portfolio] > 0, self._bits[net.argmax(axis=-1)] > 0

    def play(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw fixed costs. Flag what is developed, and what is sold by product and market."""
        developed, sold = self._choose(*self._costs(rng, 1))
        return developed.ravel(), sold[0].transpose(0, 2, 1).reshape(developed.size, -1)
