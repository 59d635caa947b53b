"""What equations 22 to 24 share: a regression on brands in markets, predicted for every cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketlab.multinational.brands.determinants import Terms
from marketlab.multinational.brands.equation import Equation, Sample, linked
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.poisson import poisson
from marketlab.multinational.probit import probit
from marketlab.numerics.arrays import Array, Groups


class Prediction(NamedTuple):
    """The index of every cell, and its part that is not the market's effect."""

    equation: Equation
    fitted: Array
    own: Array


@dataclass(frozen=True)
class Cells:
    """One equation's regressors, by period, brand and destination. Errors cluster by brand.

    Attributes:
        anchor: The term whose coefficient is the equation's elasticity.
        network: By period and brand. A brand has an effect for each value it takes.
    """

    terms: Terms
    anchor: str
    network: Array

    def poisson(
        self,
        title: str,
        outcome: Array,
        rows: Array,
        slope: float | None,
        ratios: Mapping[str, float | None],
    ) -> Prediction:
        return self._fit(poisson, title, outcome, rows, slope, ratios)

    def probit(
        self,
        title: str,
        outcome: Array,
        rows: Array,
        slope: float | None,
        ratios: Mapping[str, float | None],
    ) -> Prediction:
        """A separated cell's outcome is certain, so its index is infinite."""
        found = self._fit(probit, title, outcome, rows, slope, ratios)
        certain = np.where(outcome[rows] > 0, np.inf, -np.inf)
        found.fitted[rows] = np.where(found.equation.fit._kept, found.fitted[rows], certain)
        return found

    def _fit(
        self,
        method: Callable[..., GravityFit],
        title: str,
        outcome: Array,
        rows: Array,
        slope: float | None,
        ratios: Mapping[str, float | None],
    ) -> Prediction:
        """The index is minus infinity where the sample says nothing of a cell."""
        (periods, brands, places), (period, brand, place) = rows.shape, np.nonzero(rows)
        keys = np.arange(brands) * (self.network.max() + 1) + self.network
        seller = np.unique(keys, return_inverse=True)[1].reshape(periods, brands, 1)
        market = np.arange(periods * places).reshape(periods, 1, places)
        sellers = Groups(seller[period, brand, 0], int(seller.max()) + 1)
        markets = Groups(market[period, 0, place], market.size)
        effects = {"brand": sellers, "destination and period": markets}
        terms = {name: np.broadcast_to(each, rows.shape)[rows] for name, each in self.terms.items()}
        sample = Sample(outcome[rows], terms, effects, Groups(brand, brands))
        equation = Equation.estimate(method, title, sample, self.anchor, slope, ratios)

        of_seller, of_market = (_effects(equation, sample, name) for name in effects)
        with np.errstate(invalid="ignore"):
            own = equation.explained(self.terms) + of_seller[seller]
            fitted = own + of_market[market]
        # Effects from blocks that no brand links are on different bases, and cannot be added.
        blocks = linked(sellers, markets, equation.fit._kept)
        unlinked = (blocks[0][seller] != blocks[1][market]) & np.isfinite(fitted)
        return Prediction(equation, np.where(unlinked | np.isnan(fitted), -np.inf, fitted), own)


def _effects(equation: Equation, sample: Sample, name: str) -> Array:
    """A level with no estimate has an infinite effect, in the direction of any outcomes it has."""
    estimates = equation.fit._effects[name]
    mostly_ones = sample.effects[name].sum(sample.outcome - 0.5) > 0
    return np.where(np.isnan(estimates), np.where(mostly_ones, np.inf, -np.inf), estimates)
