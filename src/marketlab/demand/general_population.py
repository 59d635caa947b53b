"""Agents with nests, or with utility that is not linear in price: the general path."""

from collections.abc import Callable
from functools import partial

import numpy as np

from marketlab.demand.agents import Population, money_value
from marketlab.demand.system import Local, NumericalLocal, check_dense
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

#: Maps (products, prices) to (utility, its derivative in own price), each product by agent.
Utility = Callable[[Array, Array], tuple[Array, Array]]


class GeneralPopulation(Population):
    """`slopes` are the agents' price coefficients, or None if utility is not linear in price."""

    def __init__(
        self, utility: Utility, weights: Array, nests: Array, rho: Array, slopes: Array | None
    ) -> None:
        self.utility, self.weights, self.slopes = utility, weights, slopes
        self.nests, self.rho = nests, rho

    def _choose(self, products: Array, utility: Array) -> tuple[Array, Array, Array]:
        """Return (probabilities, probabilities within the nest, inclusive values)."""
        from scipy.special import logsumexp

        nests, rho = self.nests[products], self.rho[products, None]
        within, values = np.empty_like(utility), np.empty_like(utility)
        inclusive = np.zeros(utility.shape[1])
        for nest in np.unique(nests):
            members = nests == nest
            scaled = np.maximum(utility[members], -1e290) / (1 - rho[members])
            total = logsumexp(scaled, axis=0)
            within[members] = np.exp(scaled - total)
            values[members] = value = (1 - rho[members][0]) * total
            inclusive = np.logaddexp(inclusive, value)
        return within * np.exp(values - inclusive), within, inclusive

    def probabilities(self, products: Array, prices: Array) -> Array:
        return self._choose(products, self.utility(products, prices)[0])[0]

    def surpluses(self, products: Array, prices: Array) -> Array:
        if self.slopes is None:
            raise SpecificationError(
                "Consumer surplus is not defined: utility is not linear in price with one "
                "coefficient an agent, so the marginal utility of money is not constant and the "
                "log-sum formula does not hold."
            )
        inclusive = self._choose(products, self.utility(products, prices)[0])[2]
        return money_value(inclusive, self.slopes)

    def price_slopes(self, products: Array, prices: Array) -> Array:
        return self.utility(products, prices)[1]

    def predictor(self, products: Array, prices: Array) -> Callable[[Array], Array]:
        utility = self.utility(products, prices)[0]
        return lambda change: self._choose(products, utility + change[:, None])[0] @ self.weights

    def _jacobian(self, products: Array, prices: Array) -> Array:
        check_dense(len(products))
        utility, slopes = self.utility(products, prices)
        chances, within, _ = self._choose(products, utility)
        nests, rho = self.nests[products], self.rho[products]
        weighted = chances * self.weights
        jacobian = np.diag((weighted * slopes).sum(axis=1) / (1 - rho))
        jacobian -= weighted @ (chances * slopes).T
        if rho.any():
            same = (nests[:, None] == nests) * rho / (1 - rho)
            jacobian -= same * (weighted @ (within * slopes).T)
        return jacobian

    def local(self, products: Array, prices: Array) -> Local:
        shares = self.probabilities(products, prices) @ self.weights
        return NumericalLocal(shares, prices, partial(self._jacobian, products))
