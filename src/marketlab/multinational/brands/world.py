"""One period's equilibrium around a baseline, which is the data or the model's expectation.

Hat algebra and the solution in levels are then the same equations (26 to 32, with the scale
exponent of C.12). The unknowns are each country's log output and each market's log price index,
both relative to the baseline. They are solved together, rather than in nested loops.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.fixed_point import accelerate
from marketlab.numerics.lognormal import LogNormal

TOLERANCE = 1e-12
# A country that has lost every plant's sales, and a market with no seller, stay finite.
_LEAST_OUTPUT, EMPTY_MARKET = 1e-12, 20.0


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


class Cells(NamedTuple):
    """A shocked World, for the kernels: markets lead, and `starts` cuts plants into brands."""

    starts: Array
    weights: Array
    models: Array
    appeal: Array
    model_index: Array
    size: Array
    theta: float
    eta: Array
    spread: Array


class State(NamedTuple):
    """A solution: log output by country, and log price indices by market and segment."""

    present: Array
    output: Array
    prices: Array


class Outcome(NamedTuple):
    #: By plant and market; and by brand and market.
    flows: Array
    offered: Array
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


def by_market(values: Array) -> Array:
    """Put markets first, in the one layout that the kernels are compiled for."""
    return np.array(values.swapaxes(0, 1), order="C")


class Solver:
    """A World under one shock, with `scale` as its scale elasticity."""

    def __init__(self, world: World, shock: Shock, scale: float) -> None:
        self.world, self.shock, self.scale = world, shock, scale
        #: What marketing does to a model's log profit.
        self.gain = (1 - world.eta) * shock.marketing
        appeal = np.where(world.index > -np.inf, world.appeal, -np.inf)
        self.cells = Cells(
            Segments.from_runs(world.brand).starts,
            by_market(world.chances * np.exp(-world.theta * shock.delivery)),
            np.array(world.models, float, order="C"),
            by_market(appeal - world.eta * shock.marketing),
            by_market(world.index + (self.gain - shock.model_entry) / world.spread),
            np.array(world.size, float, order="C"),
            float(world.theta),
            np.array(world.eta, float),
            np.array(world.spread, float),
        )

    def boost(self, output: Array) -> Array:
        """What a change in countries' log output does to each plant's weight in sourcing."""
        return np.exp(-self.world.theta * self.scale * output)[self.world.origin]

    def solve(
        self, present: Array, start: State | None = None, tolerance: float = TOLERANCE
    ) -> State:
        """Hold brand entry at `present`, which is by brand and market."""
        from marketlab.multinational.brands._kernels import sell

        world, sellers, countries = self.world, by_market(present), len(self.world.output)
        makes, baseline = world.output > 0, np.maximum(world.output, 1e-300)

        def split(x: Array) -> tuple[Array, Array]:
            return x[:countries], x[countries:].reshape(world.size.shape)

        def update(x: Array, active: Array) -> Array:
            output, prices = split(x)
            made, steps, _, _ = sell(self.cells, sellers, self.boost(output), prices)
            made = np.bincount(world.origin, made, countries) + world.other_output
            grown = np.log(np.maximum(made / baseline, _LEAST_OUTPUT)) * makes
            return np.append(grown - output, steps)

        x = np.zeros(countries + world.size.size) if start is None else np.append(*start[1:])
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
        return State(present, *split(found.x))

    def outcome(self, state: State) -> Outcome:
        from marketlab.multinational.brands._kernels import sell

        cells, sellers, boost = self.cells, by_market(state.present), self.boost(state.output)
        _, _, sold, offered = sell(cells, sellers, boost, state.prices)
        served = (sellers[..., None] & (cells.appeal > -np.inf)).any(axis=1)
        flows = cells.weights * boost * sold[:, self.world.brand]
        return Outcome(flows.T, offered.T, ~served & (cells.size > 0))
