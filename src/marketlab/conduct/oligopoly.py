"""Bertrand, Cournot and Mixed: multi-product firms that set prices or quantities."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from marketlab.conduct.base import BuiltInConduct, MarketState
from marketlab.conduct.conditions import Conditions
from marketlab.conduct.game import Game, GamePricing
from marketlab.conduct.logit_markups import LogitPricing
from marketlab.conduct.pricing import Players, Pricing
from marketlab.demand.logit_system import LogitSystem
from marketlab.demand.system import DemandSystem
from marketlab.model.labels import Labelled, as_list
from marketlab.numerics.arrays import Array


class Oligopoly(BuiltInConduct):
    @abstractmethod
    def _sets_quantity(self, firms: Labelled, strict: bool) -> Array:
        """Flag the rows whose firms set quantities. If `strict`, named firms must all exist."""

    def _game(self, players: Players) -> Game:
        firms = Labelled(players.firms, players.labels, "firm")
        return Game(players.firms, self._sets_quantity(firms, strict=True))

    def _pricing(self, system: DemandSystem, players: Players) -> Pricing:
        game = self._game(players)
        if isinstance(system, LogitSystem):
            return LogitPricing(system, players, game)
        return GamePricing(system, players, game)

    def market_markups(self, state: MarketState) -> Array:
        firms = Labelled.from_values(pd.Series(state.firms), "firm")
        parts = (state.shares, state.jacobian, state.ownership, self._sets_quantity(firms, False))
        shares, jacobian, ownership, quantity = (np.asarray(part)[None] for part in parts)
        return Conditions(shares, jacobian, ownership, quantity, None).markups(None)[0]


class Bertrand(Oligopoly):
    """Each firm sets its prices, given its rivals' prices (Duarte et al. 2026, equation 3)."""

    def _sets_quantity(self, firms: Labelled, strict: bool) -> Array:
        return np.zeros(len(firms.ids), dtype=bool)


class Cournot(Oligopoly):
    """Each firm sets its quantities, given its rivals' (Duarte et al. 2026, equation 4)."""

    def _sets_quantity(self, firms: Labelled, strict: bool) -> Array:
        return np.ones(len(firms.ids), dtype=bool)


class Mixed(Oligopoly):
    """Some firms set prices and the rest set quantities (Feenstra and Levinsohn 1995).

    Args:
        price_setters: The firms that set prices.
    """

    def __init__(self, price_setters: Any) -> None:
        self._price_setters = tuple(dict.fromkeys(as_list(price_setters)))

    @property
    def price_setters(self) -> tuple[Any, ...]:
        """The firms that set prices."""
        return self._price_setters

    def _sets_quantity(self, firms: Labelled, strict: bool) -> Array:
        return ~firms.mask([firm for firm in self.price_setters if strict or firms.find(firm)])

    def __repr__(self) -> str:
        return f"Mixed(price_setters={list(self.price_setters)!r})"
