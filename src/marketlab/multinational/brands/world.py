"""One period's equilibrium around a baseline, which is the data or the model's expectation.

Hat algebra and the solution in levels are then the same equations (26 to 32, with the scale
exponent of C.12). The unknowns are each country's log output and each market's log price index,
both relative to the baseline. They are solved together, rather than in nested loops.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array, Groups, Segments
from marketlab.numerics.fixed_point import accelerate
from marketlab.numerics.lognormal import LogNormal

TOLERANCE = 1e-12
# A country that has lost every plant's sales, and a market with no seller, stay finite.
_LEAST_OUTPUT, _EMPTY_MARKET = 1e-12, 20.0


@dataclass(frozen=True)
class World:
    """The period's brands, and its plants sorted by brand. Cells are brand, market and segment.

    Attributes:
        brand: Each plant's.
        origin: Each plant's country.
        chances: Each plant's share of its brand's sales in each market.
        output: Each country's, at which those shares hold.
        other_output: The part of it that is held fixed.
        size: Each market's units, by segment.
        models: Each brand's, by segment.
        appeal: The log of one model's share, by cell.
        index: The probit index of a model's being offered, by cell.
    """

    brand: Array
    origin: Array
    chances: Array
    output: Array
    other_output: Array
    size: Array
    models: Array
    appeal: Array
    index: Array
    theta: float
    eta: Array
    spread: Array


class Shock(NamedTuple):
    """Changes in log frictions: by plant and market, by cell twice, and by brand and market."""

    delivery: Array | float = 0.0
    marketing: Array | float = 0.0
    model_entry: Array | float = 0.0
    brand_entry: Array | float = 0.0


class Outcome(NamedTuple):
    x: Array
    #: By plant and market; by brand and market; and by market and segment, in logs.
    flows: Array
    offered: Array
    prices: Array
    #: By market and segment: whether it has buyers and no seller.
    unserved: Array


def brand_profit(models: Array, model_profit: Array, index: Array, spread: Array) -> Array:
    """The log of equation 18, summed over the last axis, which is segments."""
    with np.errstate(all="ignore"):
        # A model's entry cost, over its variable profit, is log-normal too.
        kept = LogNormal(-spread * index, spread).option_value(np.ones(index.shape))
        parts = model_profit + np.log(models * np.maximum(kept, 0))
        parts = np.where(np.isnan(parts), -np.inf, parts)
        return parts[..., 0] if parts.shape[-1] == 1 else logsumexp(parts, axis=-1)


class Solver:
    """A World under one shock, with `scale` as its scale elasticity."""

    def __init__(self, world: World, shock: Shock, scale: float) -> None:
        self.world, self.shock, self.scale = world, shock, scale
        self.brands, self.countries = Segments.from_runs(world.brand), len(world.output)
        self.origins = Groups(world.origin, self.countries)
        self.weights = world.chances * np.exp(-world.theta * shock.delivery)
        self.appeal = world.appeal - world.eta * shock.marketing
        self.gain = (1 - world.eta) * shock.marketing + np.zeros(world.appeal.shape)
        self.index = world.index + (self.gain - shock.model_entry) / world.spread
        self.possible = (world.appeal > -np.inf) & (world.index > -np.inf)

    def _sources(self, x: Array) -> tuple[Array, Array]:
        """Each plant's weight in each market, and each brand's total."""
        world = self.world
        weights = self.weights * np.exp(-world.theta * self.scale * x[world.origin, None])
        return weights, np.add.reduceat(weights, self.brands.starts[:-1])

    def solve(
        self, present: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Outcome:
        """Hold brand entry at `present`, which is by brand and market."""
        world, (brand, place, segment) = self.world, np.nonzero(self.possible & present[..., None])
        sellers = Groups(brand * present.shape[1] + place, present.size)
        markets = Groups(place * len(world.eta) + segment, world.size.size)
        eta, spread, models = (
            world.eta[segment],
            world.spread[segment],
            world.models[brand, segment],
        )
        appeal, index = self.appeal[brand, place, segment], self.index[brand, place, segment]
        served, size = markets.sizes > 0, world.size.ravel()
        elasticity, output = np.tile(world.eta, len(world.size)), np.maximum(world.output, 1e-300)
        last: dict[str, Array] = {}

        def update(x: Array, active: Array | None = None) -> Array:
            (weights, total), prices = self._sources(x), x[self.countries :]
            cost = np.log(total.ravel()[sellers.ids]) / -world.theta
            z = index + ((1 - eta) * cost + eta * prices[markets.ids]) / spread
            chance, each = ndtr(z), models * np.exp(appeal - eta * cost)
            pull = np.where(served, markets.sum(chance * each), 1)
            sold = sellers.sum(chance * each * (size / pull)[markets.ids]).reshape(present.shape)
            flows = weights * (sold / np.where(total > 0, total, 1))[self.brands.ids]
            made = self.origins.sum(flows.sum(axis=1)) + world.other_output
            # Newton's step in each price index: a rise draws in models, which lowers it again.
            entry = markets.sum(each * np.exp(-z * z / 2) / spread) / (np.sqrt(2 * np.pi) * pull)
            gap = np.where(served, -np.log(pull) / elasticity, 0) - prices
            last.update(x=x, flows=flows, offered=models * chance)
            grown = np.log(np.maximum(made / output, _LEAST_OUTPUT)) * (world.output > 0)
            return np.r_[grown - x[: self.countries], gap / (1 + entry)]

        x = np.zeros(self.countries + len(size)) if start is None else start
        whole, on = Segments.from_sizes([len(x)]), np.ones(1, dtype=bool)
        with np.errstate(all="ignore"):
            found = accelerate(
                update, x, whole, on, tolerance=tolerance, limit=500, largest_step=2.0, memory=6
            )
            if not found.residual[0] <= 10 * tolerance:
                raise ConvergenceError(
                    f"Output and prices did not settle: the residual is {found.residual[0]:.2g}. "
                    "Scale economies may be too strong for this change. Try scale=False."
                )
            if not np.array_equal(last["x"], found.x):
                update(found.x)
        unserved = (~served & (size > 0)).reshape(world.size.shape)
        prices = np.where(
            unserved, _EMPTY_MARKET, found.x[self.countries :].reshape(unserved.shape)
        )
        offered = sellers.sum(last["offered"]).reshape(present.shape)
        return Outcome(found.x, last["flows"], offered, prices, unserved)

    def profit(self, outcome: Outcome, model_profit: Array) -> Array:
        """Each brand's log profit in each market, entered or not, at the going price indices."""
        world = self.world
        with np.errstate(all="ignore"):
            cost = np.log(self._sources(outcome.x)[1])[..., None] / -world.theta
            change = (1 - world.eta) * cost + world.eta * outcome.prices
            index, each = self.index + change / world.spread, model_profit + self.gain + change
        return brand_profit(world.models[:, None], each, index, world.spread)
