"""What the solvers ask of any conduct: markups on a DemandSystem, at any prices.

A markup here is the buyer's price less the break-even price, which is cost grossed up for tax.
In these terms a tax that differs within a firm only reweights its products (`Players.weigh`).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketlab.demand.system import DemandSystem, Local
from marketlab.model.labels import Labelled
from marketlab.model.market import Market
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array
from marketlab.numerics.derivatives import partial_derivative

#: Maps a batch of positions to d break-even price[j] / d share[k].
CostSlopes = Callable[[Array], Array]


#: Maps a small change in prices to those in markups and, if costs depend on them, shares.
Response = Callable[[Array], tuple[Array, Array | None]]


class Evaluation(NamedTuple):
    """The last two are rough derivatives of share and markup in own price, to guide a solver."""

    shares: Array
    markups: Array
    own_slopes: Array
    own_response: Array | float = 0.0


@dataclass(frozen=True)
class Examination:
    """The rows where second-order conditions fail, and (positions, response) by market."""

    not_maximised: Array
    responses: list[tuple[Array, Response]]


@dataclass(frozen=True)
class Players:
    """Who owns each selected row, what it is taxed, and whether its price may move."""

    market: Market
    rows: Array
    owners: Labelled
    wedges: Wedges | None = None
    frozen: Array | None = None

    @classmethod
    def observed(cls, market: Market, rows: Array, wedges: Wedges | None) -> "Players":
        return cls(market, rows, market._ids["firm"].take(rows), wedges and wedges.take(rows))

    @property
    def keep(self) -> Array | float:
        return 1.0 if self.wedges is None else self.wedges.keep

    def weigh(self, ownership: Array, positions: Array) -> Array:
        """Count each product's profit by the fraction of its price that the firm keeps."""
        if self.wedges is None:
            return ownership
        keep = self.wedges.keep[positions]
        return ownership * keep[..., None, :] / keep[..., :, None]


def same(codes: Array) -> Array:
    """The matrix that is true where two codes are equal."""
    return codes[..., :, None] == codes[..., None, :]


class Pricing(ABC):
    """A conduct at work on some markets."""

    #: Whether each firm maximises a profit whose second-order conditions `examine` tests.
    maximises = False
    #: Whether `examine` gives responses, which then cost less than differences of `evaluate`.
    linearises = False
    #: Whether `iterate` can differ from `evaluate`.
    approximates = False

    def __init__(self, system: DemandSystem, players: Players) -> None:
        self.system, self.players = system, players
        self.everywhere = np.ones(system.markets.count, dtype=bool)

    @property
    def noise(self) -> float:
        """The relative error of its markups."""
        return self.system.jacobian_noise

    @abstractmethod
    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        """Evaluate the wanted markets. `margins` are those of frozen rows."""

    def iterate(
        self, prices: Array, wanted: Array, margins: Array | None, exact: bool
    ) -> Evaluation:
        """As `evaluate`, but unless `exact`, with any error that fades as prices settle."""
        return self.evaluate(prices, wanted, margins)

    def observed(self) -> Array:
        """Return markups at the observed prices."""
        return self.evaluate(self.system.observed_prices, self.everywhere).markups

    def at_observed_shares(self, break_even: Array) -> Array:
        """Return the prices that other costs would bring, were shares to stay as observed."""
        return break_even + self.observed()

    def markup_jacobian(self, prices: Array) -> Array:
        """Return d markup[j] / d price[k], for a system of one market."""

        def markups(at: Array) -> Array:
            return self.evaluate(at, self.everywhere).markups

        return np.array([partial_derivative(markups, prices, k) for k in range(len(prices))]).T

    def examine(
        self, prices: Array, markups: Array, wanted: Array, cost_slopes: CostSlopes | None
    ) -> Examination:
        """Take second derivatives in the wanted markets."""
        raise NotImplementedError


class DensePricing(Pricing):
    """Markups from each market's Jacobian."""

    @abstractmethod
    def solve(self, local: Local, positions: Array, prices: Array, margins: Array | None) -> Array:
        """Return the markups of a batch. `prices` and `margins` are already the batch's."""

    def batches(self, prices: Array, wanted: Array) -> Iterator[tuple[Array, Local]]:
        return self.system.locals(prices, wanted)

    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        shares, markups, slopes = np.zeros((3, len(prices)))
        for positions, local in self.batches(prices, wanted):
            known = None if margins is None else margins[positions]
            shares[positions] = local.shares
            markups[positions] = self.solve(local, positions, prices[positions], known)
            slopes[positions] = np.einsum("bjj->bj", local.jacobian)
        return Evaluation(shares, markups, slopes)
