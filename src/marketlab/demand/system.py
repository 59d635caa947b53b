"""What the solvers ask of any demand: shares, surplus and derivatives for some markets.

Throughout, an infinite price takes a product off the market.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.derivatives import partial_derivative

_MOST_DENSE_PRODUCTS = 12_000


def check_dense(products: int) -> None:
    if products > _MOST_DENSE_PRODUCTS:
        raise SpecificationError(
            f"This needs a matrix of {products:,} by {products:,} products, and the limit is "
            f"{_MOST_DENSE_PRODUCTS:,}. Logit and NestedLogit under Bertrand, Cournot or Mixed "
            "need none for markups, tests or counterfactuals."
        )


@dataclass(frozen=True)
class Selection:
    """Whole markets, one after another, as row numbers of a Market.

    A product that a counterfactual adds repeats the row that it is modelled on, with its own
    `utility_shift`.
    """

    rows: Array
    markets: Segments
    utility_shift: Array | float = 0.0


class Local(ABC):
    """Demand near given prices, for a batch of markets with equally many products on sale.

    Arrays have a leading axis over the batch.
    """

    shares: Array

    @property
    @abstractmethod
    def jacobian(self) -> Array:
        """D[j, k] = ds_j / dp_k."""

    @abstractmethod
    def curvature(self, weights: Array, directions: Array) -> Array:
        """R[j, l] = sum over k and m of weights[j, k] directions[m, j] d2 s_k / dp_m dp_l."""


class NumericalLocal(Local):
    """One market whose second derivatives come from differences of its Jacobian."""

    def __init__(self, shares: Array, prices: Array, jacobian_at: Callable[[Array], Array]) -> None:
        self.shares, self._prices, self._jacobian_at = shares[None], prices, jacobian_at

    @cached_property
    def jacobian(self) -> Array:
        return self._jacobian_at(self._prices)[None]

    def curvature(self, weights: Array, directions: Array) -> Array:
        # Second derivatives are symmetric, so one difference along each direction is enough.
        rows = []
        for weight, direction in zip(weights[0], directions[0].T):
            length = np.abs(direction / self._prices).max()

            def along(t: Array, weight: Array = weight, step: Array = direction / length) -> Array:
                return weight @ self._jacobian_at(self._prices + (t[0] - 1) * step)

            rows.append(length * partial_derivative(along, np.ones(1), 0))
        return np.array(rows)[None]


class DemandSystem(ABC):
    """A demand on a Selection. Vectors follow the selection's order."""

    #: Relative error of first and of second derivatives, which limits a solver's tolerance.
    jacobian_noise = 0.0
    curvature_noise = 1e-9

    def __init__(self, selection: Selection, prices: Array, shares: Array) -> None:
        self.selection, self.markets = selection, selection.markets
        self.observed_prices, self.observed_shares = prices, shares

    @abstractmethod
    def shares(self, prices: Array) -> Array: ...

    @abstractmethod
    def surplus(self, prices: Array) -> Array:
        """Each market's consumer surplus for one potential buyer."""

    @abstractmethod
    def locals(self, prices: Array, wanted: Array) -> Iterator[tuple[Array, Local]]:
        """Yield (positions of the products on sale, their Local) over the wanted markets."""

    def own_log_slopes(self, prices: Array) -> Array:
        """Each product's d log(share) / d own price; NaN if it is not on sale."""
        slopes = np.full(len(prices), np.nan)
        for positions, local in self.locals(prices, np.ones(self.markets.count, dtype=bool)):
            slopes[positions] = np.einsum("bjj->bj", local.jacobian) / local.shares
        return slopes

    def on_sale(self, prices: Array, wanted: Array) -> Iterator[tuple[int, Array]]:
        """Yield (market, positions of its products on sale), skipping markets with none."""
        for index in np.flatnonzero(wanted).tolist():
            span = self.markets.span(index)
            positions = span.start + np.flatnonzero(np.isfinite(prices[span]))
            if len(positions):
                yield index, positions
