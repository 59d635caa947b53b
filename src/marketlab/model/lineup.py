"""The products that a counterfactual covers, and their labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError
from marketlab.model.additions import cells_of, differs, read_additions
from marketlab.model.amounts import read_fraction
from marketlab.model.columns import as_floats, name_rows
from marketlab.model.labels import Labelled, as_list, fold
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


class Lineup:
    """The rows of the chosen markets, in the Market's order, and then any added products.

    An added product has the row of the product that it is like, and cells of its own in `extra`.
    """

    def __init__(self, market: Market, markets: Any, add: Any = None) -> None:
        self.market, self.home = market, market.home
        existing = np.flatnonzero(market._select(markets))
        templates, self.extra = read_additions(market, existing, add)
        self.rows = np.concatenate([existing, templates])
        self.added = np.arange(len(self.rows)) >= len(existing)
        self.index = market._frame.index[existing]
        if len(templates):
            self.index = self.index.append(
                pd.Index([f"added {k}" for k in range(len(templates))], name="row")
            )
        #: Each row's cut in the fraction of its parts that are foreign.
        self.reshored = np.zeros(len(self.rows))
        self._labels: dict[str, Labelled] = {}

    def _extra(self, name: str) -> pd.Series | None:
        return cells_of(self.market, self.extra, name)

    def unlike(self, names: Iterable[str]) -> list[str]:
        """The columns in which some added product differs from the one that it is like."""
        added = self.market, self.rows[self.added], self.extra
        return [name for name in names if differs(*added, name).any()]

    def ambiguities(self, conditions: Iterable[tuple[str, Any]]) -> list[str]:
        """Flag the conditions on an id that could be meant for a column of the same name."""
        market, notes = self.market, []
        for name, values in conditions:
            if market._hides(name):
                spellings = [fold(value) for value in as_list(values)]
                theirs = market._frame[name].map(fold).isin(spellings).to_numpy()
                if theirs.any() and (theirs != market._ids[name].among(spellings)).any():
                    meant = market._roles.get(name)
                    notes.append(
                        f"A condition on {name!r} is read on the Market's {name}"
                        + (f", which is the column {meant!r}" if meant else "")
                        + f". For your own column {name!r}, write 'user_{name}'."
                    )
        return list(dict.fromkeys(notes))

    def labels(self, name: str) -> Labelled:
        """Each product's id in a column, with every label that the Market has."""
        if name not in self._labels:
            labels, extra = self.market._labels(name).take(self.rows), self._extra(name)
            if extra is not None:
                given = extra.notna().to_numpy()
                labels = labels.relabelled(np.flatnonzero(self.added)[given], extra[given].tolist())
            elif name == "plant" and name not in self.market._roles and self.added.any():
                labels = self.labels("firm").paired(self.labels("origin"), name)
            self._labels[name] = labels
        return self._labels[name]

    def role(self, name: str) -> Labelled:
        """As `labels`, but a column counts as origins or destinations only if declared to be."""
        if name in ("origin", "destination"):
            self.market._role(name)
        return self.labels(name)

    def amounts(self, name: str) -> Array:
        return self.market._amounts[name][self.rows]

    def overridden(self, values: Array, name: str) -> Array:
        """Put added products' own numbers in a column over those that they inherit."""
        if (extra := self._extra(name)) is None:
            return values
        own, values = as_floats(extra), values.copy()
        values[self.added] = np.where(np.isnan(own), values[self.added], own)
        return values

    def content(self, name: str | None, needed: Array) -> Array:
        if name is None and "foreign_parts" not in self.market._amounts:
            raise SpecificationError(
                "This needs the fraction of each product's parts made outside home. Build the "
                "Market with foreign_parts=."
            )
        column = name or self.market._roles["foreign_parts"]
        values = self.overridden(read_fraction(self.market._column(column))[self.rows], column)
        values = read_fraction(pd.Series(values, self.index, name=column))
        if (gaps := needed & np.isnan(values)).any():
            raise DataError(f"Column {column!r} is empty in {self.name(gaps)}.")
        if not self.reshored.any():
            return values
        if name is None:
            return values - self.reshored
        # Parts are reshored from every foreign source in proportion.
        foreign = self.content(None, needed & (self.reshored > 0)) + self.reshored
        return values * np.where(
            self.reshored > 0, 1 - self.reshored / np.maximum(foreign, 1e-300), 1
        )

    def coords(self) -> dict[str, Any]:
        ids = {role: ("row", self.labels(role).values) for role in self.market._id_values}
        return {"row": self.index, **ids}

    def name(self, flags: Array) -> str:
        if "product" not in self.market._roles:
            return name_rows(self.index, flags)
        pairs = zip(*(self.labels(role).values[flags] for role in ("product", "market")))
        return name_rows(pd.Index([f"{p} in {m}" for p, m in pairs]), flags[flags])

    def at_home(self, role: str) -> Array:
        """Flag the products whose origin, destination or headquarters is the home country."""
        if self.home is None:
            raise SpecificationError("This needs a Market that was built with home=.")
        countries = self.role(role)
        return np.isin(countries.ids, countries.find(self.home))

    def market_labels(self, codes: Any) -> pd.Index:
        return self.market.markets[codes]
