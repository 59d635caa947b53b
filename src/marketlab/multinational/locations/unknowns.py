"""What a calibration searches over, where it starts, and the economy that each guess implies."""

from typing import Any, NamedTuple

import numpy as np

from marketlab.multinational.locations.economy import Economy, State
from marketlab.multinational.locations.targets import Targets
from marketlab.numerics.arrays import Array

#: Rows of `Unknowns.levels`. Each is paired with the same row of the gaps by country.
DEMAND, PRODUCTIVITY, FIRM_PRODUCTIVITY, PLANT_COST = range(4)
BORDERS = slice(4, None)
#: At the start, the fraction of a gravity coefficient put down to production or to fixed costs.
_OWN_PART = 0.3
#: At the start, the log of the factor by which a border cuts a plant's sales, or raises its cost.
_PRODUCTION_BORDER, _FIXED_BORDER = 1.5, 2.0


class Unknowns(NamedTuple):
    """In logs. Productivity is over the wage, so that the data's units do not matter.

    `levels` has a column for each country. `slopes` has a row for each friction, and a column for
    each standardised gravity term.
    """

    levels: Array
    slopes: Array

    def flat(self) -> Array:
        return np.r_[self.levels.ravel(), self.slopes.ravel()]

    def like(self, flat: Array) -> "Unknowns":
        levels, slopes = np.split(flat, [self.levels.size])
        return Unknowns(levels.reshape(self.levels.shape), slopes.reshape(self.slopes.shape))

    def build(self, targets: Targets, settings: dict[str, Any]) -> tuple[Economy, State]:
        """Equation A.2. The cost of entry is left at 0."""
        abroad, frictions = targets.abroad, np.ones((3, *targets.abroad.shape))
        for friction, border, slope in zip(frictions, self.levels[BORDERS], self.slopes):
            friction[abroad] = np.exp(border[np.nonzero(abroad)[1]] + targets.standardised @ slope)
        trade, production, fixed = frictions
        levels = np.exp(self.levels)
        economy = Economy(
            labour=targets.labour,
            productivity=levels[PRODUCTIVITY] * targets.wage,
            firm_productivity=levels[FIRM_PRODUCTIVITY],
            entry_cost=np.zeros(targets.countries.count),
            plant_cost=levels[PLANT_COST] * targets.fixed_costs,
            trade_cost=trade,
            production_cost=np.where(targets.matrices["affiliate_sales"] > 0, production, np.inf),
            fixed_cost=fixed,
            tariff=targets.tariff,
            **settings,
        )
        return economy, State(targets.wage, levels[DEMAND], targets.entrants)

    def frictions(self, targets: Targets) -> tuple[Array, Array]:
        """Return the slopes and border effects in the terms' own units."""
        slopes = self.slopes / targets.terms.values.std(axis=1)
        borders = self.levels[BORDERS] - (slopes @ targets.terms.values.mean(axis=1))[:, None]
        return slopes, np.where(np.isfinite(targets.odds), borders, np.nan)


def first_guess(targets: Targets, coefficients: Array, sigma: float, theta: float) -> Unknowns:
    """Read frictions off the gravity coefficients as if each flow depended on its own alone."""
    kinds, count = len(coefficients), targets.countries.count
    effects = np.array([1 / theta, _OWN_PART / theta, _OWN_PART])[:kinds, None]
    levels = np.zeros((BORDERS.start + 3, count))
    levels[DEMAND] = np.log(targets.wage * targets.labour / (sigma * targets.entrants)) - 1
    levels[PLANT_COST] = (levels[DEMAND] - np.log(targets.wage)) * targets.fixed_costs
    levels[BORDERS] = np.broadcast_arrays(
        (np.log(count) - targets.odds[0]) / theta, _PRODUCTION_BORDER / theta, _FIXED_BORDER
    )
    slopes = -effects * coefficients * targets.terms.values.std(axis=1)
    return Unknowns(levels[: BORDERS.start + kinds], slopes)
