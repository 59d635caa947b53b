"""Bertrand, Cournot, Mixed and Monopoly: multi-product firms that set prices or quantities."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.conduct.agent_markups import AgentPricing, suits
from marketlab.conduct.base import BuiltInConduct, MarketState
from marketlab.conduct.composites import over_composites
from marketlab.conduct.conditions import Conditions
from marketlab.conduct.game import Game, GamePricing
from marketlab.conduct.logit_markups import LogitPricing
from marketlab.conduct.pricing import Players, Pricing
from marketlab.conduct.weights import ProfitWeights
from marketlab.demand.agents import AgentSystem
from marketlab.demand.logit_system import LogitSystem
from marketlab.demand.system import DemandSystem
from marketlab.errors import warn
from marketlab.model.labels import Labelled, as_list, looks_like_a_dummy
from marketlab.numerics.arrays import Array


class Oligopoly(BuiltInConduct):
    _quantities = False

    def __init__(self, *, profit_weights: float | pd.DataFrame | None = None) -> None:
        self._weights = None if profit_weights is None else ProfitWeights(profit_weights)

    def _sets_quantity(self, firms: Labelled, strict: bool) -> Array:
        """Flag the rows whose firms set quantities. If `strict`, named firms must all exist."""
        return np.full(len(firms.ids), self._quantities)

    def _game(self, players: Players, firms: Labelled) -> Game:
        weights = None if self._weights is None else self._weights.on(players, firms)
        return Game(firms.ids, self._sets_quantity(firms, strict=True), weights)

    def _pricing(self, system: DemandSystem, players: Players) -> Pricing:
        game = self._game(players, players.owners)
        if isinstance(system, LogitSystem) and game.weights is None:
            return LogitPricing(system, players, game)
        if isinstance(system, AgentSystem) and suits(system, players, game):
            return AgentPricing(system, players, game)
        return over_composites(GamePricing(system, players, game), game.choosers)

    def market_markups(self, state: MarketState) -> Array:
        if self._weights is not None:
            return super().market_markups(state)
        firms = Labelled.from_values(pd.Series(state.firms), "firm")
        parts = (state.shares, state.jacobian, state.ownership, self._sets_quantity(firms, False))
        shares, jacobian, ownership, quantity = (np.asarray(part)[None] for part in parts)
        return Conditions(shares, jacobian, ownership, quantity, None).markups(None)[0]

    def _arguments(self) -> list[str]:
        return [] if self._weights is None else [f"profit_weights={self._weights!r}"]


class Bertrand(Oligopoly):
    """Each firm sets its prices, given its rivals' prices (Duarte et al. 2026, equation 3).

    Args:
        profit_weights: For partial collusion or common ownership, the weight that a firm puts on
            its rivals' profits, where its own has 1: one number, or a DataFrame of the row firm's
            weight on the column firm. An index of (market, firm) gives each market its own. Pairs
            left out have 0.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.Bertrand().markups(demand).values.round(2).tolist()
        [2.5, 2.86]
        >>> ml.Bertrand(profit_weights=0.5).markups(demand).values.round(2).tolist()
        [3.12, 3.3]
    """


class Cournot(Oligopoly):
    """Each firm sets its quantities, given its rivals' (Duarte et al. 2026, equation 4).

    Args:
        profit_weights: As for `Bertrand`.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.Cournot().markups(demand).values.round(2).tolist()
        [2.8, 3.2]
    """

    _quantities = True


class Mixed(Oligopoly):
    """Some firms set prices and the rest set quantities (Feenstra and Levinsohn 1995).

    Args:
        price_setters: The firms that set prices.
        profit_weights: As for `Bertrand`.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.Mixed(price_setters=["a"]).markups(demand).values.round(2).tolist()
        [2.8, 2.86]
    """

    def __init__(
        self, price_setters: Any, *, profit_weights: float | pd.DataFrame | None = None
    ) -> None:
        super().__init__(profit_weights=profit_weights)
        if looks_like_a_dummy(price_setters):
            warn("price_setters holds only 0s and 1s, which are read as firms' ids, not as flags.")
        self._price_setters = tuple(dict.fromkeys(as_list(price_setters)))

    @property
    def price_setters(self) -> tuple[Any, ...]:
        """The firms that set prices."""
        return self._price_setters

    def _sets_quantity(self, firms: Labelled, strict: bool) -> Array:
        return ~firms.mask([firm for firm in self.price_setters if strict or firms.find(firm)])

    def _arguments(self) -> list[str]:
        return [f"price_setters={list(self.price_setters)!r}", *super()._arguments()]


class Monopoly(Oligopoly):
    """All firms in a market maximise their joint profit.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.Monopoly().markups(demand).values.round(2).tolist()
        [4.0, 4.0]
    """

    def __init__(self) -> None:
        super().__init__()

    def _game(self, players: Players, firms: Labelled) -> Game:
        return Game(np.zeros_like(firms.ids), self._sets_quantity(firms, strict=True))

    def market_markups(self, state: MarketState) -> Array:
        return BuiltInConduct.market_markups(self, state)
