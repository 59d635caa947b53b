"""The map whose fixed points are equilibria: prices to break-even prices plus markups."""

from dataclasses import dataclass

import numpy as np

from marketlab.conduct.pricing import Pricing
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.spectrum import rightmost_eigenvalue
from marketlab.supply.curve import CostCurve

# Second-order conditions take dense matrices, which larger markets are spared.
MOST_PRODUCTS_CHECKED = 1_000


@dataclass(frozen=True)
class State:
    """The economy at some prices. `gap` is the log of each product's target over its price."""

    prices: Array
    shares: Array
    markups: Array
    cost: Array
    gap: Array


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

    def state(self, x: Array, active: Array) -> State:
        """Evaluate the active blocks. What it returns for the others is meaningless."""
        with np.errstate(all="ignore"):
            prices, margins = np.where(self.off, np.inf, self.start * np.exp(x)), None
            if self.frozen is not None:
                cost = self._cost(self.pricing.system.shares(prices))
                margins = np.where(
                    self.frozen & ~self.off, prices - self.wedges.break_even(cost), 0
                )
            shares, markups = self.pricing.evaluate(prices, active[self.block_of_market], margins)
            if margins is not None:
                markups = np.where(self.free, markups, margins)
            cost = self._cost(shares)
            # A target of zero or less just pulls the price down hard.
            ratio = np.maximum((self.wedges.break_even(cost) + markups) / prices, 1e-3)
            return State(prices, shares, markups, cost, np.where(self.free, np.log(ratio), 0.0))

    def gap(self, x: Array, active: Array) -> Array:
        return self.state(x, active).gap

    def feedback(self, x: Array, state: State, active: Array) -> Array:
        """How much of a price rise comes back through costs and markups, at most, in each block.

        Gradual adjustment is stable if this is below 1.
        """
        step = np.sqrt(max(1e-14, self.pricing.noise))

        def product(direction: Array, which: Array) -> Array:
            with np.errstate(invalid="ignore"):
                return direction + (self.gap(x + step * direction, which) - state.gap) / step

        return rightmost_eigenvalue(product, self.blocks, active, self.free)

    def second_order(self, state: State, active: Array) -> tuple[Array, Array]:
        """Return (rows of firms that are not at a profit maximum, markets that were checked)."""
        checked = active[self.block_of_market] & (self.markets.sizes <= MOST_PRODUCTS_CHECKED)
        if not self.pricing.maximises or not checked.any():
            return np.zeros(len(self.start), dtype=bool), checked & False
        cost_slopes = None
        if self.curve.output is not None:
            slopes = self.curve.slopes_at(state.shares * self.size)
            scale = self.cost_factor * self.size * self.wedges.factor / self.wedges.keep

            def cost_slopes(positions: Array) -> Array:
                return scale[positions, None] * slopes.matrix(positions)

        with np.errstate(all="ignore"):
            failed = self.pricing.not_maximised(state.prices, state.markups, checked, cost_slopes)
        return failed, checked
