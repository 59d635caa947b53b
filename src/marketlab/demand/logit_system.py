"""Logit and nested logit shares, for all markets at once and in memory linear in rows."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from marketlab.demand.system import DemandSystem, Local, Selection, check_dense
from marketlab.numerics.arrays import Array, Groups, Segments

if TYPE_CHECKING:
    from marketlab.demand.logit import LogitFamily


class LogitLocal(Local):
    """Nested logit derivatives, which depend on prices only through shares."""

    def __init__(self, price_coefficient: float, rho: float, shares: Array, nests: Array) -> None:
        check_dense(shares.shape[1])
        self.shares, self._slope, self._rho = shares, price_coefficient, rho
        self._same = nests[:, :, None] == nests[:, None, :]
        self._within = shares / (self._same @ shares[..., None])[..., 0]
        self._identity = np.eye(shares.shape[1])

    @cached_property
    def _log_slopes(self) -> Array:
        """d log s_j / d utility_k."""
        nested = self._identity - self._rho * self._same * self._within[:, None]
        return nested / (1 - self._rho) - self.shares[:, None]

    @cached_property
    def jacobian(self) -> Array:
        return self._slope * self.shares[..., None] * self._log_slopes

    def curvature(self, weights: Array, directions: Array) -> Array:
        slopes, along = self._log_slopes, directions.mT
        weighted = weights * self.shares[:, None]
        result = (weighted * (along @ slopes.mT)) @ slopes
        result -= weighted.sum(axis=2, keepdims=True) * (along @ (self.shares[..., None] * slopes))
        if self._rho:
            within = self._within[..., None] * (self._identity - self._same * self._within[:, None])
            result -= self._rho / (1 - self._rho) ** 2 * ((weighted @ self._same) * along) @ within
        return self._slope**2 * result


class LogitSystem(DemandSystem):
    """Plain logit is the case of one nest a market."""

    curvature_noise = 0.0

    def __init__(self, demand: "LogitFamily", selection: Selection) -> None:
        super().__init__(selection, *demand._observed(selection))
        self._demand, self.price_coefficient = demand, demand.price_coefficient
        self._source, self._source_prices = selection, self.observed_prices
        self.rho, nests = demand._rho, demand._nests
        self.nests: Groups = self.markets
        if nests is not None:
            self.nests = self.markets.cross(Groups(nests.ids[selection.rows], nests.count))

    @cached_property
    def market_of_nest(self) -> Groups:
        return Groups(self.nests.pick(self.markets.ids), self.markets.count)

    @cached_property
    def _observed_utility(self) -> Array:
        return self._demand._mean_utility[self._source.rows] + self._source.utility_shift

    def _evaluate(self, prices: Array) -> tuple[Array, Array]:
        """Return (shares, each market's inclusive value), without overflow."""
        change = self.price_coefficient * (prices - self._source_prices)
        scaled = (self._observed_utility + change) / (1 - self.rho)
        within, nest_value = _softmax(self.nests, scaled, -1e300)
        of_nest, inclusive = _softmax(self.market_of_nest, (1 - self.rho) * nest_value, 0.0)
        return within * of_nest[self.nests.ids], inclusive

    def shares(self, prices: Array) -> Array:
        return self._evaluate(prices)[0]

    def surplus(self, prices: Array) -> Array:
        return self._evaluate(prices)[1] / -self.price_coefficient

    def _own_log_slopes(self, shares: Array) -> Array:
        within = shares / np.maximum(self.nests.total(shares), 1e-300) if self.rho else 0.0
        return self.price_coefficient * ((1 - self.rho * within) / (1 - self.rho) - shares)

    def own_log_slopes(self, prices: Array) -> Array:
        return np.where(np.isfinite(prices), self._own_log_slopes(self.shares(prices)), np.nan)

    def own_slopes(self, shares: Array) -> Array:
        return shares * self._own_log_slopes(shares)

    def locals(self, prices: Array, wanted: Array) -> Iterator[tuple[Array, Local]]:
        shares = self.shares(prices)
        on_sale = np.flatnonzero(np.isfinite(prices) & wanted[self.markets.ids])
        for within in Segments.batches_of(self.markets.ids[on_sale]):
            positions = on_sale[within]
            yield positions, self.local(shares[positions], positions)

    def local(self, shares: Array, positions: Array) -> LogitLocal:
        return LogitLocal(self.price_coefficient, self.rho, shares, self.nests.ids[positions])


def _softmax(groups: Groups, values: Array, outside: float) -> tuple[Array, Array]:
    """Return (choice probabilities, log-sums) within groups that have one outside value each."""
    top = np.full(groups.count, outside)
    np.maximum.at(top, groups.ids, values)
    weights = np.exp(values - top[groups.ids])
    total = groups.sum(weights) + np.exp(outside - top)
    return weights / total[groups.ids], top + np.log(total)
