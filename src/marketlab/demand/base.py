"""Demand: what every demand system offers, and what a user's own must supply."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.demand.custom import CustomSystem
from marketlab.demand.system import DemandSystem, Local, Selection, check_dense
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import DataError, SpecificationError, counted
from marketlab.io.saveable import Saveable
from marketlab.model.market import Market, check_market
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.derivatives import jacobian


@dataclass(frozen=True)
class Estimate:
    """The estimated demand parameters that markups depend on.

    `influence[k, i]` is row i's contribution to the error in parameter k, where that is known.
    """

    values: Array
    covariance: Array
    influence: Array | None


class Demand(Saveable, Summarised):
    """A demand system that reproduces a Market's shares at its prices.

    To write your own, subclass this, define `market_shares`, and call your class with a Market. Add
    `market_jacobian` for speed and precision, and `market_surplus` for welfare.

    Wherever `prices` can be given, they are one a row, in the Market's order or labelled like its
    rows. They default to the observed ones, and an infinite price takes a product off the market.

    Attributes:
        market: The Market that it describes.

    Example:
        >>> class Linear(ml.Demand):
        ...     def market_shares(self, rows, prices):
        ...         observed = self.market.data.isel(row=rows)
        ...         return observed["share"].values - 0.05 * (prices - observed["price"].values)
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows))
        >>> Linear(market).own_elasticities().values.round(2).tolist()
        [-2.5, -1.67]
    """

    #: Work is done in pieces of about this many rows, which bounds memory.
    _rows_at_once = 4_000

    def __init__(self, market: Market) -> None:
        self.market = check_market(market)

    @abstractmethod
    def market_shares(self, rows: Array, prices: Array) -> Array:
        """Return one market's shares at the given prices, as fractions of its potential buyers.

        Args:
            rows: Positions in `market.data` of the products on sale. Some of the market's
                products may be absent, and an added one repeats the row that it is like.
            prices: Their prices.
        """

    def market_jacobian(self, rows: Array, prices: Array) -> Array:
        """Return the matrix of d share[j] / d price[k]. By default, finite differences.

        The arguments are those of `market_shares`.
        """
        return jacobian(lambda p: np.asarray(self.market_shares(rows, p)), prices)

    def market_surplus(self, rows: Array, prices: Array) -> float:
        """Return consumer surplus for one potential buyer, in the units of price.

        The arguments are those of `market_shares`.
        """
        raise SpecificationError(
            f"Consumer surplus is not defined: {type(self).__name__} has no market_surplus method."
        )

    def shares(self, prices: Any = None) -> xr.DataArray:
        """Return every row's share at `prices`, as a fraction of its potential market."""
        prices, shares = self._prices(prices), np.empty(len(self.market))
        for system in self._systems():
            shares[system.selection.rows] = system.shares(prices[system.selection.rows])
        return self.market._labelled(shares, "share")

    def consumer_surplus(self, prices: Any = None) -> xr.DataArray:
        """Return each market's total consumer surplus at `prices`, in price times quantity."""
        prices, markets = self._prices(prices), self.market._ids["market"]
        each = [system.surplus(prices[system.selection.rows]) for system in self._systems()]
        total = np.concatenate(each) * markets.pick(self.market._amounts["size"])
        return xr.DataArray(total, [markets.labels], name="consumer_surplus")

    def jacobian(self, market: Any = None, prices: Any = None) -> xr.DataArray:
        """Return one market's d share[product] / d price[price_of].

        `market` is its label, which is not needed if there is only one. `prices` may be those of
        all rows or of that market's alone.
        """
        rows, _, local = self._local(market, prices)
        return self._matrix(local.jacobian[0], rows, "price_of", "jacobian")

    def elasticities(self, market: Any = None, prices: Any = None) -> xr.DataArray:
        """Return one market's elasticity of each product's sales to each price.

        Rows are `product`, and columns `price_of`. The arguments are those of `jacobian`.
        """
        rows, at, local = self._local(market, prices)
        values = local.jacobian[0] * at / local.shares[0, :, None]
        return self._matrix(values, rows, "price_of", "elasticity")

    def diversion_ratios(self, market: Any = None, prices: Any = None) -> xr.DataArray:
        """Return the fraction of a product's lost sales that goes `to` each other product.

        As in pyblp, the diagonal holds the fraction that goes to the outside good. The arguments
        are those of `jacobian`.
        """
        rows, _, local = self._local(market, prices)
        slopes = local.jacobian[0]
        values = -slopes.T / np.diag(slopes)[:, None]
        np.fill_diagonal(values, slopes.sum(axis=0) / np.diag(slopes))
        return self._matrix(values, rows, "to", "diversion_ratio")

    def own_elasticities(self, prices: Any = None) -> xr.DataArray:
        """Return every row's elasticity of sales to its own price, at `prices`."""
        prices, values = self._prices(prices), np.empty(len(self.market))
        for system in self._systems():
            at = prices[system.selection.rows]
            values[system.selection.rows] = system.own_log_slopes(at) * at
        return self.market._labelled(values, "own_elasticity")

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ids, price, share and own-price elasticity."""
        market = self.market
        columns = {name: market._amounts[name] for name in ("price", "share")}
        columns["own_elasticity"] = self.own_elasticities().values
        return pd.DataFrame({**market._id_values, **columns}, market._frame.index)

    def summary(self) -> Summary:
        own = np.percentile(self.own_elasticities(), [0, 25, 50, 75, 100])
        spread = pd.DataFrame([own], ["own price"], ["least", "25%", "median", "75%", "greatest"])
        size = (
            f"{counted(len(self.market), 'row')} in {counted(len(self.market.markets), 'market')}"
        )
        table = Table("Elasticities", spread, dict.fromkeys(spread, ".2f"))
        return Summary(f"{type(self).__name__} on {size}", *self._describe(), table)

    def _describe(self) -> list[str | Table]:
        return []

    def _columns(self) -> list[str]:
        """The Market's columns that are known to shape substitution."""
        return []

    def _quality(self) -> Array | None:
        """Mean utility apart from price, in the units of a Selection's shift, if there is one."""
        return None

    def _carried(self, market: Market, quality: Array) -> "Demand | None":
        """The same buyers facing other products in the same markets, if their columns suffice."""
        return None

    def _estimate(self) -> Estimate | None:
        """The parameters' sampling error, or None if they were given rather than estimated."""
        return None

    def _at(self, parameters: Array) -> "Demand":
        """The same demand at other values of `_estimate`'s parameters, fitted to the shares."""
        raise NotImplementedError

    def _system(self, selection: Selection) -> DemandSystem:
        if not self._reproduces_shares:
            raise SpecificationError(
                f"{type(self).__name__}.market_shares does not return the Market's shares at its "
                "observed prices, so markups would be wrong. Solve for mean utilities that do."
            )
        return CustomSystem(self, selection)

    @cached_property
    def _reproduces_shares(self) -> bool:
        system = CustomSystem(self, Selection(*self.market._sorted))
        shares = system.shares(system.observed_prices)
        return np.allclose(shares, system.observed_shares, rtol=1e-6, atol=0)

    def _systems(self) -> Iterator[DemandSystem]:
        return map(self._system, self._selections())

    def _selections(self) -> Iterator[Selection]:
        """Cover every market, in order, a bounded piece at a time."""
        order, runs = self.market._sorted
        if len(order) <= self._rows_at_once:
            yield Selection(order, runs)
            return
        pieces = Segments.from_runs(runs.starts[:-1] // self._rows_at_once)
        for first, stop in zip(pieces.starts, pieces.starts[1:]):
            starts = runs.starts[first : stop + 1]
            rows = order[starts[0] : starts[-1]]
            yield Selection(rows, Segments(starts - starts[0]))

    def _observed(self, selection: Selection) -> tuple[Array, Array]:
        amounts = self.market._amounts
        return amounts["price"][selection.rows], amounts["share"][selection.rows]

    def _prices(self, prices: Any, rows: Array | None = None) -> Array:
        if prices is None:
            values = self.market._amounts["price"]
        elif rows is not None and np.size(prices) != len(self.market):
            values, rows = self.market._aligned(prices, "prices", rows), None
        else:
            values = self.market._aligned(prices, "prices")
        if not (values > -np.inf).all():
            raise DataError("Some prices are NaN. Use an infinite price to withdraw a product.")
        return values if rows is None else values[rows]

    def _one_market(self, rows: Array) -> DemandSystem:
        return self._system(Selection(np.asarray(rows), Segments.from_sizes([len(rows)])))

    def _local(self, market: Any, prices: Any) -> tuple[Array, Array, Local]:
        rows = self.market._rows_of(market)
        check_dense(len(rows))
        at = self._prices(prices, rows)
        for (positions,), local in self._one_market(rows).locals(at, np.ones(1, dtype=bool)):
            return rows[positions], at[positions], local
        raise DataError("Every price is infinite, so no product is on sale.")

    def _matrix(self, values: Array, rows: Array, across: str, name: str) -> xr.DataArray:
        labels = self.market._ids["product"].values[rows]
        return xr.DataArray(values, [("product", labels), (across, labels)], name=name)


class BuiltInDemand(Demand):
    """A demand with a fast system of its own, from which the one-market methods follow."""

    def __init_subclass__(cls) -> None:
        # The solvers would bypass an override, and give the parent's answers in silence.
        if {"market_shares", "market_jacobian", "market_surplus"} & vars(cls).keys():
            raise SpecificationError(
                f"{cls.__name__} changes a built-in demand's shares. Subclass Demand instead."
            )

    @abstractmethod
    def _system(self, selection: Selection) -> DemandSystem: ...

    def market_shares(self, rows: Array, prices: Array) -> Array:
        return self._one_market(rows).shares(np.asarray(prices, dtype=float))

    def market_jacobian(self, rows: Array, prices: Array) -> Array:
        system, every = self._one_market(rows), np.ones(1, dtype=bool)
        return next(system.locals(np.asarray(prices, dtype=float), every))[1].jacobian[0]

    def market_surplus(self, rows: Array, prices: Array) -> float:
        return float(self._one_market(rows).surplus(np.asarray(prices, dtype=float))[0])


def check_demand(demand: Any) -> None:
    if not isinstance(demand, Demand):
        raise SpecificationError(
            f"Expected a Demand, such as Logit(market, ...), not {type(demand).__name__}. "
            "Wrap pyblp results in PyBLPDemand; a class of your own must subclass Demand."
        )
