"""Demand as a weighted sum over agents who each choose by logit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from marketlab.demand.base import BuiltInDemand
from marketlab.demand.inversion import share_predictor
from marketlab.demand.system import DemandSystem, Local, Selection, check_dense
from marketlab.errors import SpecificationError, warn
from marketlab.numerics.arrays import Array

_FEW_AGENTS = 0.05


class Population(ABC):
    """One market's agents. `products` are positions among that market's selected rows."""

    weights: Array

    @abstractmethod
    def probabilities(self, products: Array, prices: Array) -> Array:
        """Choice probabilities, product by agent."""

    @abstractmethod
    def surpluses(self, products: Array, prices: Array) -> Array:
        """Each agent's expected surplus, in money."""

    @abstractmethod
    def price_slopes(self, products: Array, prices: Array) -> Array:
        """Derivatives of utility in own price, product by agent."""

    @abstractmethod
    def predictor(self, products: Array, prices: Array) -> Callable[[Array], Array]:
        """Shares as a function of a change in mean utilities."""

    @abstractmethod
    def local(self, products: Array, prices: Array) -> Local: ...


class Scaled(NamedTuple):
    """Probabilities times each agent's `root`, and their sums with weights w, w |a| and w a^2."""

    key: Array
    products: Array
    matrix: Array
    sums: Array
    shift: Array
    total: Array


class LinearPopulation(Population):
    """Utility linear in price, with no nests: the compiled path."""

    def __init__(self, utility: Array, slopes: Array, weights: Array, prices: Array) -> None:
        self.utility, self.slopes = np.ascontiguousarray(utility), np.array(slopes)
        self.weights, self.prices, self._best = weights, prices, utility.max(axis=0)
        self._last: Scaled | None = None
        #: Whether every agent has a positive weight and dislikes paying, so that `root` exists.
        self.regular = bool((weights > 0).all() and (slopes < 0).all())

    @cached_property
    def root(self) -> Array:
        return np.sqrt(-self.weights * self.slopes)

    def _exponentiate(self, products: Array, prices: Array) -> tuple[Array, Array, Array]:
        from marketlab.demand._kernels import exponentiate

        change = prices - self.prices[products]
        return exponentiate(self.utility, self._best, self.slopes, products, change)

    @cached_property
    def _moments(self) -> Array:
        return self.weights / self.root * (-self.slopes) ** np.arange(3)[:, None]

    def scaled_probabilities(self, products: Array, prices: Array) -> Scaled:
        from marketlab.demand._kernels import scale_and_sum

        # An equilibrium is visited three times: by the solver, by its checks, and for surplus.
        key, last = self._key(products, prices), self._last
        if last is None or not (
            np.array_equal(last.key, key) and np.array_equal(last.products, products)
        ):
            matrix, shift, total = self._exponentiate(products, prices)
            sums = scale_and_sum(matrix, self.root / total, self._moments)
            last = self._last = Scaled(key, products, matrix, sums, shift, total)
        return last

    def _key(self, products: Array, prices: Array) -> Array:
        key = np.full(len(self.prices), np.inf)
        key[products] = prices
        return key

    def probabilities(self, products: Array, prices: Array) -> Array:
        matrix, _, total = self._exponentiate(products, prices)
        matrix *= 1 / total
        return matrix

    def surpluses(self, products: Array, prices: Array) -> Array:
        if self._last is not None and np.array_equal(self._last.key, self._key(products, prices)):
            shift, total = self._last.shift, self._last.total
        else:
            _, shift, total = self._exponentiate(products, prices)
        return money_value(shift + np.log(total), self.slopes)

    def price_slopes(self, products: Array, prices: Array) -> Array:
        return np.broadcast_to(self.slopes, (len(products), len(self.slopes)))

    def predictor(self, products: Array, prices: Array) -> Callable[[Array], Array]:
        matrix, shift, _ = self._exponentiate(products, prices)
        return share_predictor(matrix, np.exp(-shift), self.weights)

    def local(self, products: Array, prices: Array) -> Local:
        return LinearLocal(self.probabilities(products, prices), self.weights, self.slopes)


class LinearLocal(Local):
    def __init__(self, probabilities: Array, weights: Array, slopes: Array) -> None:
        self.probabilities, self.weights, self.slopes = probabilities, weights, slopes
        self.shares = (probabilities @ weights)[None]

    @cached_property
    def jacobian(self) -> Array:
        check_dense(len(self.probabilities))
        weights = self.weights * self.slopes
        jacobian = -weighted_gram(self.probabilities, weights)
        jacobian[np.diag_indices_from(jacobian)] += self.probabilities @ weights
        return jacobian[None]

    def curvature(self, weights: Array, directions: Array) -> Array:
        # For one agent, the second derivatives are the third central moments of the choice.
        chances, values, along = self.probabilities, weights[0], directions[0].T
        moments = self.weights * self.slopes**2
        pairs = -weighted_gram(chances, -moments)
        result = ((values @ chances) * (along @ chances) * (2 * moments)) @ chances.T
        result += values * (along * (chances @ moments) - along @ pairs)
        result -= along * (values @ pairs) + (values * along) @ pairs
        return result[None]


def weighted_gram(matrix: Array, weights: Array) -> Array:
    """Return matrix diag(weights) matrix', in half the operations if the weights are negative."""
    if (weights > 0).any():
        return (matrix * weights) @ matrix.T
    root = matrix * np.sqrt(-weights)
    return -(root @ root.T)


def money_value(inclusive: Array, slopes: Array) -> Array:
    if not slopes.all():
        raise SpecificationError(
            "Consumer surplus is not defined: some agents have a price coefficient of zero."
        )
    return inclusive / -slopes


def check_slopes(upward: Array, weights: Array) -> None:
    """Refuse demand that slopes upward for more than a few agents, and warn of the few."""
    if not upward.any():
        return
    weight = np.abs(weights[upward]).sum() / np.abs(weights).sum()
    message = (
        f"The price coefficient is zero or positive for {int(upward.sum()):,} agents, with "
        f"{100 * weight:.3g}% of the weight."
    )
    if weight > _FEW_AGENTS:
        raise SpecificationError(f"{message} Demand must slope downward: check the sign.")
    warn(f"{message} They buy more as prices rise, which distorts markups and surplus.")


class AgentDemand(BuiltInDemand):
    """A demand whose markets each have a Population."""

    @abstractmethod
    def _population(self, market: int, rows: Array, utility_shift: Array) -> Population: ...

    @abstractmethod
    def _agent_table(self) -> pd.DataFrame:
        """Every agent's demographics."""

    @abstractmethod
    def _agent_rows(self, market: int) -> Array:
        """The positions of one market's agents in that table."""

    def _system(self, selection: Selection) -> "AgentSystem":
        return AgentSystem(self, selection)

    def _systems(self) -> Iterator["AgentSystem"]:
        return map(self._system, self._selections())


class AgentSystem(DemandSystem):
    def __init__(self, demand: AgentDemand, selection: Selection) -> None:
        super().__init__(selection, *demand._observed(selection))
        shift = np.broadcast_to(selection.utility_shift, selection.rows.shape)
        self.market_codes = self.markets.pick(demand.market._ids["market"].ids[selection.rows])
        self.populations = [
            demand._population(code, selection.rows[span], shift[span])
            for code, span in zip(self.market_codes, self.markets.spans())
        ]
        if all(isinstance(each, LinearPopulation) for each in self.populations):
            self.curvature_noise = 0.0

    def visit(
        self, prices: Array, wanted: Array | None = None
    ) -> Iterator[tuple[int, Array, Population, tuple[Array, Array]]]:
        """Yield (market, positions on sale, its agents, the arguments that their methods take)."""
        every = np.ones(self.markets.count) if wanted is None else wanted
        for index, positions in self.on_sale(prices, every):
            products = positions - self.markets.starts[index]
            yield index, positions, self.populations[index], (products, prices[positions])

    def shares(self, prices: Array) -> Array:
        shares = np.zeros(len(prices))
        for _, positions, agents, offer in self.visit(prices):
            shares[positions] = agents.probabilities(*offer) @ agents.weights
        return shares

    def surplus(self, prices: Array) -> Array:
        surplus = np.zeros(self.markets.count)
        for index, _, agents, offer in self.visit(prices):
            surplus[index] = agents.surpluses(*offer) @ agents.weights
        return surplus

    def locals(self, prices: Array, wanted: Array) -> Iterator[tuple[Array, Local]]:
        for _, positions, agents, offer in self.visit(prices, wanted):
            yield positions[None], agents.local(*offer)
