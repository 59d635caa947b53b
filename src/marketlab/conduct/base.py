"""Conduct: what every model of competition offers, and what a user's own must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from marketlab.conduct.pricing import DensePricing, Players, Pricing, same
from marketlab.demand.base import Demand, check_demand
from marketlab.demand.system import DemandSystem, Local
from marketlab.errors import SpecificationError
from marketlab.model.wedges import observed_wedges
from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class MarketState:
    """One market at some prices, as `Conduct.market_markups` receives it.

    Attributes:
        rows: Positions in `market.data` of the products on sale.
        firms: Their owners' labels.
        prices: Their prices.
        shares: Their shares, as fractions of the market's potential buyers.
        jacobian: d share[j] / d price[k], which need not be symmetric.
        ownership: The weight that product j's owner puts on product k's markup: 1 within a firm
            and 0 across, adjusted where ad valorem taxes differ within the firm.
    """

    rows: Array
    firms: Array
    prices: Array
    shares: Array
    jacobian: Array
    ownership: Array


class Conduct(ABC):
    """A model of how firms compete. For your own, subclass this and define `market_markups`.

    Example:
        >>> class TenPercent(ml.Conduct):
        ...     def market_markups(self, state):
        ...         return 0.1 * state.prices
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> TenPercent().markups(demand).values.tolist()
        [1.0, 1.0]
    """

    @abstractmethod
    def market_markups(self, state: MarketState) -> Array:
        """Return price less marginal cost for one market's products, in the units of price.

        `state` is a `MarketState`. With ad valorem taxes, marginal cost here is grossed up to the
        price that just covers it.
        """

    def markups(self, demand: Demand, prices: Any = None) -> xr.DataArray:
        """Return every row's price less marginal cost, with any taxes counted as cost.

        Markups are in the units of price.

        Args:
            demand: The demand that firms face.
            prices: One a row. By default, the observed prices.
        """
        check_demand(demand)
        wedges = observed_wedges(demand.market)
        markups = self._markups(demand, None if prices is None else demand._prices(prices))
        return demand.market._labelled(markups * (wedges.keep if wedges else 1), "markup")

    def _markups(self, demand: Demand, prices: Array | None = None) -> Array:
        """Price less the break-even price."""
        market, wedges = demand.market, observed_wedges(demand.market)
        markups = np.empty(len(market))
        for system in demand._systems():
            rows = system.selection.rows
            pricing = self._pricing(system, Players.observed(market, rows, wedges))
            with np.errstate(all="ignore"):
                if prices is None:
                    markups[rows] = pricing.observed()
                else:
                    markups[rows] = pricing.evaluate(prices[rows], pricing.everywhere).markups
        on_sale = True if prices is None else np.isfinite(prices)
        if (undefined := on_sale & ~np.isfinite(markups)).any():
            raise SpecificationError(
                f"{self!r} has no finite markup in {market._name_rows(undefined)}: its first-order "
                "conditions are singular there, or a share is too small to compute."
            )
        return markups if prices is None else np.where(on_sale, markups, np.nan)

    def _pricing(self, system: DemandSystem, players: Players) -> Pricing:
        return _CustomPricing(system, players, self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

    def _arguments(self) -> list[str]:
        return []


class BuiltInConduct(Conduct):
    """A conduct that prices whole systems itself."""

    def __init_subclass__(cls) -> None:
        # The solvers would bypass an override, and give the parent's answers in silence.
        if {"markups", "market_markups"} & vars(cls).keys() and not cls.__module__.startswith(
            "marketlab."
        ):
            raise SpecificationError(
                f"{cls.__name__} changes a built-in conduct's markups. Subclass Conduct instead, "
                "and call the built-in one's market_markups from there."
            )

    @abstractmethod
    def _pricing(self, system: DemandSystem, players: Players) -> Pricing: ...

    def market_markups(self, state: MarketState) -> Array:
        raise SpecificationError(
            f"{self!r} needs more than one market's state. Call its markups method instead."
        )


class _CustomPricing(DensePricing):
    def __init__(self, system: DemandSystem, players: Players, conduct: Conduct) -> None:
        super().__init__(system, players)
        self._conduct = conduct
        if players.frozen is not None:
            firms = system.markets.cross(players.owners)
            if firms.varies(players.frozen).any():
                raise SpecificationError(
                    f"{conduct!r} cannot say how a firm prices when only some of its products "
                    "are frozen. Freeze whole firms, or use a built-in conduct."
                )

    def solve(self, local: Local, positions: Array, prices: Array, margins: Array | None) -> Array:
        players, markups = self.players, np.empty(positions.shape)
        for index, at in enumerate(positions):
            state = MarketState(
                players.rows[at],
                players.owners.values[at],
                prices[index],
                local.shares[index],
                local.jacobian[index],
                players.weigh(same(players.owners.ids[at]).astype(float), at),
            )
            result = np.asarray(self._conduct.market_markups(state), dtype=float)
            if result.shape != at.shape:
                raise SpecificationError(
                    f"{type(self._conduct).__name__}.market_markups returned shape {result.shape} "
                    f"for {len(at)} products."
                )
            markups[index] = result
        return markups


def check_conduct(conduct: Any) -> None:
    if not isinstance(conduct, Conduct):
        raise SpecificationError(
            f"Expected a conduct such as Bertrand(), with the brackets, not {conduct!r}. A class "
            "of your own must subclass Conduct."
        )
