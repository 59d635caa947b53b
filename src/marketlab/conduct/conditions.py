"""One first-order condition for price setters, quantity setters and any mix of the two.

Product j's choice x_j is its price or its share, so row j of dx/dp is a unit row or row j of the
demand Jacobian D. With P = inv(dx/dp) and ownership weights O (1 on the diagonal), markups m solve

    (O * (D P)') m = -(O * P') s.

For Bertrand and Cournot this is equations 3 and 4 of Duarte et al. (2026). Arrays are batched.
"""

from functools import cached_property

import numpy as np

from marketlab.demand.system import Local
from marketlab.numerics.arrays import Array
from marketlab.numerics.linear import invert, solve


class Conditions:
    """The conditions of a batch of markets. A frozen product keeps its price, and has none."""

    def __init__(
        self,
        shares: Array,
        jacobian: Array,
        ownership: Array,
        quantity: Array,
        frozen: Array | None,
    ) -> None:
        self.shares, self.jacobian, self.ownership = shares, jacobian, ownership
        self.frozen = np.zeros_like(quantity) if frozen is None else frozen
        self.quantity = quantity & ~self.frozen
        self.identity = np.broadcast_to(np.eye(shares.shape[1]), jacobian.shape)

    @cached_property
    def price_effects(self) -> Array:
        """P[k, j] = dp_k / dx_j."""
        if not self.quantity.any():
            return self.identity
        # With own slopes in the unit rows, each column is led by its diagonal. Elimination then
        # swaps no rows, and keeps its relative accuracy for the tiniest shares.
        scale = np.where(self.quantity, 1, np.einsum("bjj->bj", self.jacobian))
        rows = np.where(self.quantity[..., None], self.jacobian, self.identity)
        return invert(rows * scale[..., None]) * scale[:, None]

    @cached_property
    def on_markups(self) -> Array:
        """O * (D P)', the conditions' derivative in markups."""
        effects = self.jacobian @ self.price_effects if self.quantity.any() else self.jacobian
        return self.ownership * effects.mT

    def _divide(self, right: Array, frozen_rows: Array | float) -> Array:
        """Solve `on_markups @ x = right`, with x given in frozen rows."""
        if self.quantity.all():
            return right
        scale = np.where(self.quantity, 1, self.shares)[..., None]
        frozen = self.frozen[..., None]
        matrix = np.where(frozen, self.identity, self.on_markups / scale)
        return solve(matrix, np.where(frozen, frozen_rows, right / scale))

    def markups(self, margins: Array | None) -> Array:
        revenue = (self.ownership * self.price_effects.mT) @ self.shares[..., None]
        return self._divide(-revenue, 0.0 if margins is None else margins[..., None])[..., 0]

    def on_prices(self, local: Local, markups: Array) -> Array:
        """The conditions' derivative in prices, at fixed markups."""
        weights, effects = self.ownership * markups[:, None], self.price_effects
        # Holding a share fixed bends the direction in which prices move.
        if self.quantity.all():
            weights = -(self.ownership * self.shares[:, None]) @ effects
        elif self.quantity.any():
            gradient = weights @ self.jacobian + self.ownership * self.shares[:, None]
            weights = weights - (gradient @ effects) * self.quantity[:, None]
        return local.curvature(weights, effects) + (self.ownership * effects.mT) @ self.jacobian

    def markup_jacobian(self, on_prices: Array) -> Array:
        """d markup[j] / d price[k]."""
        return self._divide(-on_prices, 0.0)

    def hessian(self, on_prices: Array, cost_slopes: Array | None) -> Array:
        """The derivative of condition j in choice k. A firm's own block is its Hessian."""
        if self.quantity.all():
            # Choices are shares, and each condition involves its own markup alone.
            margins = (
                self.price_effects if cost_slopes is None else self.price_effects - cost_slopes
            )
            return on_prices @ self.price_effects + margins
        change = self.on_markups + on_prices
        if cost_slopes is not None:
            change -= self.on_markups @ cost_slopes @ self.jacobian
        return change @ self.price_effects if self.quantity.any() else change
