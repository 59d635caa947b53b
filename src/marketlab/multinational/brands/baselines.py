"""The two baselines of a counterfactual: the data, and what the fitted model expects."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marketlab.multinational.brands.estimation import Estimation
from marketlab.multinational.brands.panel import Panel
from marketlab.multinational.brands.world import World
from marketlab.numerics.arrays import Array, Groups


class Layout(NamedTuple):
    """One period's brands, plants and markets, as positions among all periods'."""

    period: int
    brands: Array
    plants: Array
    markets: Array
    #: Which brands are in which markets; and the flows of the segments left out.
    present: Array
    other_flows: Array

    @classmethod
    def of(cls, panel: Panel, period: int) -> "Layout":
        every = panel.sales._plants
        plants = np.flatnonzero(every.period == period)
        brands = np.unique(every.brand[plants])
        markets = np.flatnonzero((panel.flows + panel.other_flows)[plants].any(axis=0))
        present = panel.sold[period][np.ix_(brands, markets)].any(axis=2)
        return cls(
            period, brands, plants, markets, present, panel.other_flows[np.ix_(plants, markets)]
        )

    def cells(self, values: Array) -> Array:
        return values[self.period][np.ix_(self.brands, self.markets)]

    def routes(self, values: Array) -> Array:
        return values[np.ix_(self.plants, self.markets)]


@dataclass(frozen=True)
class Expected:
    """With a World: each cell's log profit a model, and the probit index of brand entry."""

    world: World
    model_profit: Array
    entry_index: Array


def _world(panel: Panel, layout: Layout, elasticities: Any, *fitted: Array) -> World:
    plants, period = panel.sales._plants, layout.period
    origins = Groups(plants.origin[layout.plants], panel.output.shape[1])
    chances, appeal, index = fitted
    return World(
        np.searchsorted(layout.brands, plants.brand[layout.plants]),
        origins.ids,
        chances,
        panel.output[period],
        origins.sum(layout.other_flows.sum(axis=1)),
        panel.size[period, layout.markets],
        panel.models[period, layout.brands],
        appeal,
        index,
        *elasticities,
    )


def observed(panel: Panel, layout: Layout, elasticities: tuple[float, Array, Array]) -> World:
    """Shares in the data stand in for probabilities, so a zero stays a zero (section 6.1)."""
    from scipy.special import ndtri

    flows, sold, offered = (
        layout.routes(panel.flows),
        layout.cells(panel.sold),
        layout.cells(panel.offered),
    )
    total = Groups.of(panel.sales._plants.brand[layout.plants]).total(flows.T).T
    models, size = panel.models[layout.period, layout.brands, None], sold.sum(axis=0)
    with np.errstate(divide="ignore"):
        appeal = np.log(sold / np.where(sold > 0, offered * size, 1))
    index = ndtri(offered / np.maximum(models, 1))
    return _world(panel, layout, elasticities, flows / np.where(total > 0, total, 1), appeal, index)


def expected(found: Estimation, layout: Layout) -> Expected:
    fitted = layout.routes(found.chances), layout.cells(found.appeal), layout.cells(found.index)
    world = _world(found.panel, layout, (found.theta, found.eta, found.spread), *fitted)
    return Expected(world, layout.cells(found.model_profit), layout.cells(found.entry_index))
