"""Cournot under mixed logit, which takes one solve with a right-hand side for each firm.

K is given a unit diagonal first, so that tiny shares cost no accuracy.
"""

import numpy as np

from marketlab.conduct._kernels import substitute
from marketlab.conduct.agent_offer import Offer
from marketlab.conduct.pricing import same
from marketlab.numerics.arrays import Array
from marketlab.numerics.linear import not_positive_definite

_NEAR = 2e-3


def _factor(gram: Array) -> Array:
    """The Cholesky factor of the identity less a matrix; NaN if there is none."""
    try:
        return np.linalg.cholesky(np.eye(len(gram)) - gram).astype(gram.dtype)
    except np.linalg.LinAlgError:
        return np.full_like(gram, np.nan)


class Solver:
    """Solves for one market's margins, at prices that an iteration moves less and less."""

    def __init__(self) -> None:
        self._positions = self._anchor = self._factor = self._solved = np.zeros(0)

    def _divide(self, rows: Array) -> Array:
        # The compiled loop is quickest over a multiple of its vector width.
        right = np.zeros((rows.shape[1], -(-len(rows) // 32) * 32), self._factor.dtype)
        right[:, : len(rows)] = rows.T
        substitute(self._factor, substitute(self._factor, right, False), True)
        return right[:, : len(rows)].T

    def margins(self, offer: Offer, prices: Array, exact: bool) -> Array:
        """Unless `exact`, save time in ways whose error vanishes as the iteration settles.

        Far from the last factorisation, K is formed in single precision. Near it, the last
        solution is corrected once with the old factors.
        """
        each, scale = np.arange(len(offer.own)), offer.own**-0.5
        stakes = offer.by_firm(offer.keep * offer.shares)
        near = not exact and np.array_equal(offer.positions, self._positions)
        if near and np.abs(prices / self._anchor - 1).max() < _NEAR:
            pulled = self._solved @ offer.scaled @ offer.scaled.T
            left = stakes + pulled - offer.own * self._solved
            self._solved += self._divide(left * scale) * scale
            return self._solved[offer.firm, each]
        scaled = offer.scaled * scale[:, None] if exact else offer.single(offer.scaled, False)
        self._factor = _factor(scaled @ scaled.T)
        self._solved = self._divide(stakes * scale) * scale
        valid = np.isfinite(self._solved).all()
        self._positions, self._anchor = offer.positions if valid else np.zeros(0), prices
        return self._solved[offer.firm, each]


class Slopes:
    """Second-order conditions, and markups' and shares' response to prices.

    Firm f's margins are its entries of y = inv(K) stakes. With H the Hessian in prices of y's,
    dy = inv(K) (d stakes + H dp).
    """

    def __init__(self, offer: Offer, cost_slopes: Array | None) -> None:
        agents, keep, firm = offer.agents, offer.keep, offer.firm
        self._keep, self._scale = keep, (scale := offer.own**-0.5)
        scaled, sensitivity = offer.single(offer.scaled), -agents.slopes[offer.buyers]
        gram = scaled @ scaled.T
        self._slopes = np.eye(len(keep), dtype=np.float32) - gram
        root = substitute(_factor(gram), np.eye(len(keep), dtype=np.float32), False)
        inverse = root.T @ root
        solved = offer.by_firm(keep * offer.shares * scale) @ inverse
        y = solved * scale

        weighted = scaled * np.sqrt(sensitivity).astype(np.float32)
        pairs = weighted @ weighted.T
        diagonal = (y * (offer.bend / offer.own) - solved @ pairs * scale).astype(np.float32)
        expected = (
            solved.astype(np.float32)
            @ scaled
            * (2 * sensitivity / agents.root[offer.buyers]).astype(np.float32)
        )
        moves, y = inverse @ scaled, y.astype(np.float32)[firm]
        moves *= expected[firm]
        #: Row j is that of inv(K) H, for j's firm.
        self._bend = inverse * diagonal[firm] + moves @ scaled.T
        self._bend -= (inverse * y) @ pairs + (inverse @ pairs) * y

        own = same(firm)
        self._own_inverse = inverse * own
        loss = inverse * (keep[:, None] + keep) - self._bend @ inverse
        if cost_slopes is not None:
            loss += cost_slopes * np.outer(keep / scale, 1 / scale)
        self.not_maximised = not_positive_definite((own * (loss + loss.T))[None])[0]

    def respond(self, change: Array) -> tuple[Array, Array | None]:
        change = (change / self._scale).astype(np.float32)
        shares = -(self._slopes @ change)
        margins = self._bend @ change + self._own_inverse @ (self._keep * shares).astype(np.float32)
        return margins * self._scale / self._keep, shares / self._scale
