"""The products that a counterfactual covers, and their labels."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.model.labels import Labelled
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


class Lineup:
    """The rows of the chosen markets, in the Market's order."""

    def __init__(self, market: Market, markets: Any) -> None:
        self.market = market
        self.rows = np.flatnonzero(market._select(markets))
        self.added = np.zeros(len(self.rows), dtype=bool)
        self.index = market._frame.index[self.rows]

    def labels(self, name: str) -> Labelled:
        """Each product's id in a column, with every label that the Market has."""
        return self.market._labels(name).take(self.rows)

    def role(self, name: str) -> Labelled:
        """As `labels`, but a column counts as origins or destinations only if declared to be."""
        if name in ("origin", "destination"):
            self.market._role(name)
        return self.labels(name)

    def amounts(self, name: str) -> Array:
        return self.market._amounts[name][self.rows]

    def coords(self) -> dict[str, Any]:
        ids = {role: ("row", self.labels(role).values) for role in self.market._id_values}
        return {"row": self.index, **ids}

    def name(self, flags: Array) -> str:
        return self.market._name_rows(self.rows[flags])

    def at_home(self, role: str) -> Array:
        """Flag the products whose origin, destination or headquarters is the home country."""
        countries = self.role(role)
        return np.isin(countries.ids, countries.find(self.market.home))

    def market_labels(self, codes: Any) -> pd.Index:
        return self.market.markets[codes]
