"""The 17 monotone moments of Castro-Vincenzi et al. (2026, equations 42 to 48), simulated."""

from functools import partial
from typing import Any

import numpy as np

from marketlab.entry.estimation.inequalities import OwnMoments
from marketlab.entry.plants.fixed_costs import Shocks, sorted_costs
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.solver import Options, new_state, solve
from marketlab.errors import DataError
from marketlab.numerics.arrays import Array

BINS, REFERENCE_DRAWS = 8, 200
NAMES = [
    "destinations",
    *(f"destinations in octile {k}" for k in range(2, BINS + 1)),
    "plants abroad",
    *(f"plants abroad in octile {k}" for k in range(2, BINS + 1)),
    "plant at home",
]


def profitability(game: PlantLocationGame, point: dict[str, float], seeds: Any) -> list[Array]:
    """Equations 47 and 44: the mean gain from each plant and each sale."""
    from marketlab.entry.estimation import _kernels

    totals = [np.zeros(game._data[name].shape) for name in ("cost", "delta")]
    for seed in seeds:
        costs = sorted_costs(
            game._free_locations, game._order, Shocks.draw(game._data, seed), point
        )
        solved = solve(game._arrays, Options(), (*costs, None))
        state = new_state(game._arrays, *costs, None, True)
        state = state._replace(plants=solved.plants, sales=solved.sales)
        for total, gain in zip(totals, _kernels.gains(game._arrays, state)):
            total += gain
    return [total[game._unsort] / len(seeds) for total in totals]


def octiles(values: Array) -> Array:
    """From 0 to 7. Equal values share the lowest of their bins."""
    return np.searchsorted(np.quantile(values, np.arange(1, BINS) / BINS), values)


class PlantMoments:
    """Solves the game at any parameters, always with the same shocks, and takes its moments."""

    def __init__(
        self,
        game: PlantLocationGame,
        observed: tuple[Array, Array],
        own: Any,
        reference: dict[str, float],
        draws: int,
        seed: int,
        level_one: bool,
    ) -> None:
        abroad, products = game._free_locations.abroad, len(observed[0])
        if abroad is None:
            raise DataError("Estimation needs each product's headquarters among the primitives.")
        self.game, self.profile, self._level_one = game, observed, level_one
        self._own = OwnMoments(own, NAMES, products, "product")
        self._own.check(*(each.shape for each in observed))
        self.names = NAMES + self._own.names

        # These streams are not draw_fixed_costs's, whose shocks may have made synthetic data.
        def seeds(stream: int, count: int) -> Any:
            return np.random.SeedSequence([seed, stream]).spawn(count)

        self.shocks = list(map(partial(Shocks.draw, game._data), seeds(1, draws)))
        by_origin, by_destination = profitability(game, reference, seeds(2, REFERENCE_DRAWS))
        row = len(NAMES) * np.arange(products)[:, None]
        self._plant_cells = row + np.where(abroad, BINS + octiles(by_origin), 2 * BINS)
        self._sale_cells = row + octiles(by_destination)
        self.observed = self.at(*observed)

    def at(self, plants: Array, sales: Array) -> Array:
        """The moments of one profile, by product."""
        cells = np.concatenate(
            [self._plant_cells.compress(plants.ravel()), self._sale_cells.compress(sales.ravel())]
        )
        counts = np.bincount(cells, minlength=len(plants) * len(NAMES)).reshape(len(plants), -1)
        # The total takes the place of the first octile.
        for first in (0, BINS):
            counts[:, first] = counts[:, first : first + BINS].sum(axis=1)
        return np.hstack([counts, self._own(plants, sales)]) if self._own.names else counts

    def bounds(self, shocks: Shocks, point: dict[str, float]) -> tuple[Array, Array]:
        """Plants and sales, by side."""
        game = self.game
        costs = sorted_costs(game._free_locations, game._order, shocks, point)
        solved: Any
        if self._level_one:
            from marketlab.entry.estimation import _kernels

            solved = new_state(game._arrays, *costs, None, False)
            _kernels.level_one(game._arrays, solved)
        else:
            solved = solve(game._arrays, Options(), (*costs, None))
        return solved.plants.take(game._unsort, axis=1), solved.sales.take(game._unsort, axis=1)

    def __call__(self, point: dict[str, float]) -> Array:
        result = np.empty((2, len(self.shocks), *self.observed.shape))
        for draw, shocks in enumerate(self.shocks):
            lower, upper = zip(*self.bounds(shocks, point))
            result[:, draw] = self.at(*lower)
            if not all(map(np.array_equal, lower, upper)):
                result[1, draw] = self.at(*upper)
        return result
