"""The map whose fixed points are equilibria: prices to break-even prices plus markups."""

from dataclasses import dataclass

import numpy as np

from marketlab.conduct.pricing import CostSlopes, Examination, Pricing
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.fixed_point import Update
from marketlab.numerics.spectrum import rightmost_eigenvalue
from marketlab.supply.curve import CostCurve

# Second-order conditions take dense matrices, which larger markets are spared.
MOST_PRODUCTS_CHECKED = 1_000


@dataclass(frozen=True)
class State:
    """The economy at some prices. `gap` is the log of each product's target over its price.

    `gain` is roughly how much of a rise in a product's price comes back through its own cost and
    markup.
    """

    prices: Array
    shares: Array
    markups: Array
    cost: Array
    gap: Array
    gain: Array


@dataclass(frozen=True)
class Checks:
    """What is known about an equilibrium besides its residuals.

    `feedback` is, for each block, the most of a price rise that comes back through costs and
    markups; gradual adjustment is stable if it is below 1. `not_maximised` flags rows where
    second-order conditions fail, among the markets `checked`.
    """

    feedback: Array
    not_maximised: Array
    checked: Array


class PriceSystem:
    """Some markets under one policy, in blocks that share no output.

    The unknown x is the log of price over `start`. Products that are `off` the market have
    infinite prices; the solver adds exits to them.
    """

    def __init__(
        self,
        pricing: Pricing,
        curve: CostCurve,
        wedges: Wedges,
        size: Array,
        blocks: Segments,
        start: Array,
        off: Array,
        cost_factor: Array | float = 1.0,
    ) -> None:
        self.pricing, self.curve, self.wedges, self.size = pricing, curve, wedges, size
        self.blocks, self.start, self.off, self.cost_factor = blocks, start, off.copy(), cost_factor
        self.markets, self.frozen = pricing.system.markets, pricing.players.frozen
        self.block_of_market = self.markets.pick(blocks.ids)
        self.tolerance = max(1e-12, 10 * pricing.noise)

    @property
    def free(self) -> Array:
        return ~self.off if self.frozen is None else ~self.off & ~self.frozen

    def _cost(self, shares: Array) -> Array:
        return self.cost_factor * self.curve.marginal(shares * self.size)

    def state(self, x: Array, active: Array, exact: bool = True) -> State:
        """Evaluate the active blocks. What it returns for the others is meaningless."""
        with np.errstate(all="ignore"):
            prices, margins = np.where(self.off, np.inf, self.start * np.exp(x)), None
            if self.frozen is not None:
                cost = self._cost(self.pricing.system.shares(prices))
                margins = np.where(
                    self.frozen & ~self.off, prices - self.wedges.break_even(cost), 0
                )
            wanted = active[self.block_of_market]
            shares, markups, slopes, gain = self.pricing.iterate(prices, wanted, margins, exact)
            if margins is not None:
                markups = np.where(self.free, markups, margins)
            cost, rise = self.cost_factor * np.array(
                self.curve.marginal_and_slope(shares * self.size)
            )
            # A target of zero or less just pulls the price down hard.
            ratio = np.maximum((self.wedges.break_even(cost) + markups) / prices, 1e-3)
            gain = gain + rise * slopes * self.size * self.wedges.factor / self.wedges.keep
            gap, gain = np.where(self.free, [np.log(ratio), gain / ratio], 0.0)
            return State(prices, shares, markups, cost, gap, np.where(np.isfinite(gain), gain, 0))

    def gap(self, x: Array, active: Array) -> Array:
        return self.state(x, active).gap

    def examine(self, x: Array, state: State, active: Array, second_order: bool) -> Checks:
        """Check the active blocks' stability and, if asked, their second-order conditions."""
        pricing, wanted = self.pricing, active[self.block_of_market]
        checked = (
            wanted
            & (self.markets.sizes <= MOST_PRODUCTS_CHECKED)
            & (pricing.maximises and second_order)
        )
        found = Examination(np.zeros(len(x), dtype=bool), [])
        with np.errstate(all="ignore"):
            if checked.any():
                found = pricing.examine(
                    state.prices, state.markups, checked, self._cost_slopes(state)
                )
            exact = pricing.linearises and (checked == wanted).all()
            product = self._by_responses(state, found) if exact else self._by_differences(x, active)
            feedback = rightmost_eigenvalue(product, self.blocks, active, self.free)
        return Checks(feedback, found.not_maximised, checked)

    def _cost_slopes(self, state: State) -> CostSlopes | None:
        if self.curve.output is None:
            return None
        slopes = self.curve.slopes_at(state.shares * self.size)
        scale = self.cost_factor * self.size * self.wedges.factor / self.wedges.keep
        return lambda positions: scale[positions, None] * slopes.matrix(positions)

    def _by_differences(self, x: Array, active: Array) -> Update:
        step, gap = np.sqrt(max(1e-14, self.pricing.noise)), self.gap(x, active)
        return lambda v, which: v + (self.gap(x + step * v, which) - gap) / step

    def _by_responses(self, state: State, found: Examination) -> Update:
        def product(direction: Array, which: Array) -> Array:
            change, (markups, shares) = direction * state.prices, np.zeros((2, len(direction)))
            for positions, respond in found.responses:
                if which[self.blocks.ids[positions[0]]]:
                    markups[positions], moved = respond(change[positions])
                    shares[positions] = 0 if moved is None else moved
            cost = self._cost(state.shares + 1e-7 * shares) - self._cost(state.shares)
            return (markups + 1e7 * cost * self.wedges.factor / self.wedges.keep) / state.prices

        return product
