"""Every potential product in every market where it could be sold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marketlab.entry.portfolio.filling import OUTCOMES, Filler
from marketlab.errors import DataError, SpecificationError, listing, warn
from marketlab.model.columns import complete_labels, copy_table
from marketlab.model.labels import Labelled, fold
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array

_OWN = ("like", "expected_quality", "expected_log_cost")
_ADVICE = (
    "Give it in the table of potential products: it cannot be told from the sales, which keep "
    "their own values."
)


@dataclass(frozen=True)
class Cells:
    """The pairs of a product and a market, one market after another.

    Attributes:
        market: Their ids, taxes and characteristics. Its prices and shares are placeholders.
        products: Each one's product.
        sold: Its row in the observed Market, or -1.
        like: The observed product that it resembles, which is itself if it was ever sold, or -1.
    """

    market: Market
    products: Labelled
    sold: Array
    like: Array

    @property
    def markets(self) -> Labelled:
        return self.market._ids["market"]

    def dense(self, values: Array, fill: Any = 0) -> Array:
        """Lay one value a cell out by product and market."""
        table = np.full((self.products.count, self.markets.count), fill, values.dtype)
        table[self.products.ids, self.markets.ids] = values
        return table

    def by_product(self, name: str) -> Labelled:
        """A column's label for each product."""
        labels = self.market._labels(name)
        if (varies := self.products.varies(labels.ids)).any():
            raise DataError(
                f"Column {name!r} must have one value a product, but differs across markets for "
                f"{listing(dict.fromkeys(self.products.values[varies]))}."
            )
        return labels.take(self.products.first)


def read_cells(market: Market, potential: Any) -> Cells:
    roles, observed = market._roles, market._ids["product"]
    if "product" not in roles:
        raise SpecificationError(
            "A portfolio follows products across markets. Build the Market with product=."
        )
    if "period" in roles and market._ids["period"].count > 1:
        raise SpecificationError(
            "A portfolio game is a cross-section, and this Market has several periods. Build one "
            "from a single period's rows."
        )
    table, products, listed = _read_table(market, potential)
    codes = np.array([products.code(label) for label in observed.labels])
    sold = np.full(listed.shape, -1)
    sold[market._ids["market"].ids, codes[observed.ids]] = np.arange(len(market))
    available = (listed >= 0) | (listed < 0).all(axis=0)
    if (barred := (sold >= 0) & ~available).any():
        raise DataError(
            "The table of potential products lists markets, but leaves out "
            f"{market._name_rows(sold[barred])}, where there are sales."
        )
    where, which = np.nonzero(available)
    listed, sold = listed[available], sold[available]

    itself, like = np.full(products.count, -1), np.full(len(table) + 1, -1)
    itself[codes] = np.arange(observed.count)
    if "like" in table:
        named = table["like"].dropna()
        like[named.index] = [observed.code(label) for label in named]
    like = np.where(itself[which] >= 0, itself[which], like[listed])
    products = Labelled(which, products.labels, "product")
    frame = Filler(market, table, where, listed, sold, like).frame(products)
    cells = Cells(_as_market(market, frame), products, sold, like)
    _check_owners(market, cells)
    # With gaps, a new column can enter no formula or condition, and `like` would hide the slip.
    unused = [n for n in table if n not in (*market._frame, *_OWN) and frame[n].isna().any()]
    if unused and "like" in table:
        warn(
            f"The Market has no column {listing(unused)}, so that of the potential products is not "
            f"used. Its columns are {listing(market._frame, 40)}."
        )
    return cells


def _read_table(market: Market, potential: Any) -> tuple[pd.DataFrame, Labelled, Array]:
    """Return the table, its products and then the Market's, and its row by market and product."""
    roles, observed = market._roles, market._ids["product"]
    if potential is None:
        return pd.DataFrame(), observed, np.full((len(market.markets), observed.count), -1)
    table = copy_table(potential, "The table of potential products").reset_index(drop=True)
    # A standard name stands for the user's own, unless the Market has another column of that name.
    standard = {role: own for role, own in roles.items() if role not in market._frame}
    table = table.rename(columns={role: own for role, own in standard.items() if own not in table})
    _check_names(market, table)
    if "like" in table:
        table["like"] = table["like"].astype(object).mask(table["like"].map(fold) == "")
    if roles["product"] not in table:
        raise DataError(f"The table of potential products needs the column {roles['product']!r}.")
    given = complete_labels(table[roles["product"]], "product")
    spelt = [
        observed.labels[observed.code(name)] if observed.find(name) else name
        for name in given.labels
    ]
    names = pd.Index([*pd.Index(spelt)[given.ids], *observed.labels])
    products = Labelled.from_values(names, "product").take(np.arange(len(table)))

    keys = [roles[role] for role in ("market", "destination") if role in roles]
    keys += ["market"] * ("market" not in market._frame)
    key = next((name for name in keys if name in table), "")
    covers = np.ones((len(table), len(market.markets)), dtype=bool)
    if key:
        places = Labelled.from_values(table.pop(key), "market")
        flags = [market._ids["market"].pick(market._select([name])) for name in places.labels]
        # An empty cell, whose code is -1, stands for every market.
        covers = np.array([*flags, covers[0]])[places.ids]
    rows, where = np.nonzero(covers)
    listed = np.full((len(market.markets), products.count), -1)
    listed[where, products.ids[rows]] = rows
    if (repeated := listed[where, products.ids[rows]] != rows).any():
        twice = dict.fromkeys(products.values[rows[repeated]])
        advice = "" if key else f" For a row a market, give it the column {keys[0]!r}."
        raise DataError(f"The table of potential products repeats {listing(twice)}.{advice}")
    return table.drop(columns=roles["product"]), products, listed


def _check_names(market: Market, table: pd.DataFrame) -> None:
    known = {fold(name): name for name in (*market._roles, "market", *_OWN, *market._frame)}
    for name in (name for name in table if name not in market._frame):
        if name in ("utility_change", "production_cost"):
            raise DataError(
                f"Only add= takes {name}. A potential product's quality and cost come from the "
                "formulas, or from the columns expected_quality and expected_log_cost."
            )
        if known.get(fold(name), name) != name:
            raise DataError(
                f"The table of potential products has a column {name!r}. Spell it "
                f"{known[fold(name)]!r}."
            )


def _as_market(market: Market, frame: pd.DataFrame) -> Market:
    roles = {r: name for r, name in market._roles.items() if r not in (*OUTCOMES, "plant")}
    roles |= {"price": " price", "share": " share"}
    frame = frame.assign(**{" price": 1.0, " share": 0.5 / len(frame)})
    try:
        return Market(frame, roles, market.home, market._tariff_base, None)
    except DataError as error:
        raise DataError(f"Among the potential products: {error} {_ADVICE}") from error


def _check_owners(market: Market, cells: Cells) -> None:
    owners, sold = cells.market._ids["firm"].values, cells.sold >= 0
    observed = market._ids["firm"].values[cells.sold[sold]]
    if (differs := np.array([fold(a) != fold(b) for a, b in zip(owners[sold], observed)])).any():
        raise DataError(
            "The table of potential products and the Market disagree about the firm in "
            f"{market._name_rows(cells.sold[sold][differs])}."
        )
    cells.by_product("firm")
