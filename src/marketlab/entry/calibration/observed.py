"""Observed sales, with and without prices, on one set of products and countries."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError, listing, warn
from marketlab.model.columns import column, copy_table
from marketlab.model.labels import Labelled, fold
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


class Observed:
    """The Market's rows, which are `priced`, and then any rows without prices."""

    def __init__(self, market: Market, unpriced: pd.DataFrame | None) -> None:
        _check(market)
        self.market, self.priced = market, slice(len(market))
        self._parts = [market] if unpriced is None else [market, _without_prices(market, unpriced)]
        self._spelling: dict[str, Any] = {}
        self.destination, self.origin = self._countries("destination"), self._countries("origin")
        self.product = Labelled.from_values(self._respelt("product"), "product")
        self.firm = self.one_each(self._respelt("firm"), self.product, "The firm")
        self.headquarters = self.one_each(
            self._countries("headquarters").values, self.product, "The headquarters"
        )
        #: Flags the destinations that have prices.
        self.has_prices = self.destination.take(np.arange(len(market))).sizes > 0
        if self.has_prices.sum() < 2:
            raise DataError("Product and destination effects take prices in several destinations.")
        if self.has_prices[repeated := self.destination.ids[len(market) :]].any():
            names = self.destination.labels[np.unique(repeated[self.has_prices[repeated]])]
            raise DataError(
                f"unpriced= is for whole destinations, but the Market has {listing(names)} too. "
                "Fill in the missing prices there, or move all of its rows to unpriced=."
            )
        self.share = self.amount("share")
        self.outside = 1 - self.destination.total(self.share)
        if not market._has_size:
            warn("The Market has no size, so all destinations are taken to be equally large.")
        self.size = self.one_each(self.amount("size", 1.0), self.destination, "The size")
        self.sales_tax, self.unit_tax = (
            self.one_each(self.amount(name), self.destination, f"The {name}")
            for name in ("sales_tax", "unit_tax")
        )

    def _ids(self, role: str) -> Array:
        return pd.concat([pd.Series(part._role(role).values) for part in self._parts]).to_numpy()

    def _respelt(self, role: str) -> Array:
        """Rows without prices take the Market's spelling of an id that is otherwise new."""
        ids, known = self._ids(role), self.market._role(role).labels
        spelling = {fold(label): label for label in known}
        later = ids[len(self.market) :]
        respelt = [x if x in known else spelling.setdefault(fold(x), x) for x in later]
        return pd.Series([*ids[self.priced], *respelt]).to_numpy()

    def _countries(self, role: str) -> Labelled:
        """Countries keep their first spelling in every role, so that each matches itself."""
        spelt = [self._spelling.setdefault(fold(label), label) for label in self._ids(role)]
        return Labelled.from_values(pd.Series(spelt), role)

    def amount(self, name: str, default: float = 0.0) -> Array:
        return np.concatenate(
            [part._amounts.get(name, np.full(len(part), default)) for part in self._parts]
        )

    def column(self, name: str) -> pd.Series:
        """One of the user's columns. It is empty where the table without prices lacks it."""
        columns = [self.market._column(name)]
        for part in self._parts[1:]:
            known = name in part._frame or name in part._ids
            columns.append(part._column(name) if known else pd.Series(np.full(len(part), np.nan)))
        return pd.concat(columns, ignore_index=True).rename(name)

    def one_each(self, values: Any, groups: Labelled, what: str) -> Array:
        """Return each group's single value."""
        grouped = pd.Series(np.asarray(values)).groupby(groups.ids)
        if (wrong := grouped.nunique().to_numpy() != 1).any():
            raise DataError(
                f"{what} must have one value for each {groups.noun}, but has none or several for "
                f"{listing(groups.labels[wrong])}."
            )
        return grouped.first().to_numpy()

    def attribute(self, name: str, *levels: Labelled) -> pd.Series:
        """A column as a property of products or of destinations. The index's name says which."""
        values = self.column(name)
        for groups in levels:
            grouped = values.groupby(groups.ids)
            if grouped.nunique().max() <= 1:
                each = grouped.first()
                if (empty := each.isna().to_numpy()).any():
                    raise DataError(
                        f"{name!r} is empty for {groups.noun} {listing(groups.labels[empty])}."
                    )
                return each.rename_axis(groups.noun)
        nouns = " or of the ".join(groups.noun for groups in levels)
        raise SpecificationError(
            f"{name!r} must be a property of the {nouns}, so that it is known where a product is "
            "not yet made or sold, but it varies within them. Use its mean, or write it as an "
            "interaction."
        )

    def flags(self, place: Labelled) -> Array:
        """Where each product is seen, by product and place."""
        seen = np.zeros((self.product.count, place.count), dtype=bool)
        seen[self.product.ids, place.ids] = True
        return seen


def _check(market: Market) -> None:
    roles = ("destination", "origin", "product", "headquarters")
    if absent := [f"{role}=" for role in roles if role not in market._roles]:
        raise SpecificationError(f"The game needs a Market built with {listing(absent)}.")
    if len(market.markets) != market._role("destination").count or (
        "period" in market._roles and market._role("period").count > 1
    ):
        raise DataError(
            "The game has one period, and one market in each destination. Build the Market from "
            "one period's rows."
        )
    if market._tariff_base == "price":
        raise SpecificationError(
            'The game\'s closed form needs tariffs to fall on cost. Use tariff_base="cost".'
        )


def _without_prices(market: Market, table: pd.DataFrame) -> Market:
    """Check the rows as a Market's are checked. The stand-in price is never read."""
    frame = copy_table(table, "unpriced")
    optional = ("period", "tariff", "foreign_parts", "price", "plant", "production")
    roles = {
        role: name
        for role, name in market._roles.items()
        if role not in optional or (role in ("tariff", "foreign_parts") and name in frame)
    }
    for name in roles.values():
        column(frame, name)
    roles["price"] = market._roles["price"]
    frame[roles["price"]] = 1.0
    return Market(frame, roles, None, "cost", None)
