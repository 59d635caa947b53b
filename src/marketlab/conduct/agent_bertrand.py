"""Bertrand under mixed logit, which needs only each firm's own block of the Jacobian."""

import numpy as np

from marketlab.conduct import _kernels
from marketlab.conduct.agent_offer import Offer
from marketlab.numerics.arrays import Array


def margins(offer: Offer) -> Array:
    blocks = _kernels.slope_blocks(offer.scaled, offer.own, offer.starts)
    _kernels.factor_blocks(blocks, offer.starts)
    return _kernels.solve_blocks(blocks, offer.starts, offer.keep * offer.shares)


class Slopes:
    """Second-order conditions, and markups' response to prices, under constant cost."""

    def __init__(self, offer: Offer, margins: Array) -> None:
        self._starts, self._keep, self._margins = offer.starts, offer.keep, margins
        starts, keep, agents = offer.starts, offer.keep, offer.agents
        cross, self._diagonal, self._pairs, curved = _kernels.second_derivatives(
            offer.scaled, agents.root, -agents.slopes, margins, keep, starts
        )
        self._scale, self._cross, self._scaled = (
            offer.own**0.5,
            offer.single(cross),
            offer.single(offer.scaled),
        )
        self._factors = slopes = _kernels.slope_blocks(offer.scaled, offer.own, starts)

        # Minus each firm's Hessian, which is symmetric.
        each, first = np.arange(len(keep)), starts[offer.firm]
        other = np.minimum(first[:, None] + np.arange(slopes.shape[1]), len(keep) - 1)
        loss = slopes * (keep[:, None] + keep[other]) - curved
        loss += self._pairs * (margins[:, None] + margins[other])
        loss[each, each - first] += self._diagonal - keep * offer.own
        self.not_maximised = _kernels.factor_blocks(loss, starts)
        _kernels.factor_blocks(self._factors, starts)

    def respond(self, change: Array) -> tuple[Array, Array | None]:
        by_agent = (self._scale * change).astype(np.float32) @ self._scaled
        moved = self._scale * (self._cross @ by_agent) - self._diagonal * change
        moved -= _kernels.multiply_blocks(self._pairs, self._starts, self._margins * change)
        return _kernels.solve_blocks(self._factors, self._starts, moved) / self._keep, None
