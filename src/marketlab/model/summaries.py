"""Totals, concentration and the dense view of a Market."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, counted
from marketlab.model.labels import Labelled
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from marketlab.model.market import Market

_MOST_PANEL_CELLS = 500_000_000
_ROWS_SHOWN = 8
HEADINGS = {"sales_share": "share of sales", "mean_price": "mean price"}
FORMATS = {"share of sales": ".1%"}


def totals(market: "Market", groups: Labelled, rows: Array) -> pd.DataFrame:
    """Sum the chosen rows by market and group."""
    markets, amounts = market._ids["market"], market._amounts
    quantity = amounts["quantity"]
    parts = pd.DataFrame(
        {
            "products": 1,
            "quantity": quantity,
            "revenue": quantity * amounts["price"],
            "sales_share": quantity / markets.total(quantity),
        }
    )[rows]
    table = parts.groupby([markets.ids[rows], groups.ids[rows]]).sum()
    table.insert(3, "mean_price", table["revenue"] / table["quantity"])
    outer, inner = (table.index.get_level_values(level) for level in (0, 1))
    table.index = pd.MultiIndex.from_arrays([markets.labels[outer], groups.labels[inner]])
    return table.iloc[np.lexsort([-table["quantity"], outer])]


def concentration(market: "Market", groups: Labelled) -> pd.DataFrame:
    shares = totals(market, groups, market._select(None))["sales_share"]
    by_market = shares.groupby(level=0, sort=False)
    return pd.DataFrame(
        {
            "sellers": by_market.size(),
            "hhi": (shares**2).groupby(level=0, sort=False).sum() * 10_000,
            "top_four": by_market.head(4).groupby(level=0, sort=False).sum(),
        }
    )


def panel(market: "Market") -> xr.Dataset:
    markets, products = market._ids["market"], market._ids["product"]
    rows = market.data.reset_coords().drop_vars(["row", "market", "product"])
    if markets.count * products.count * len(rows.data_vars) > _MOST_PANEL_CELLS:
        raise SpecificationError(
            f"A dense panel of {markets.count:,} markets by {products.count:,} products is too "
            "large. Use market.data, or name an id that products keep across markets with product=."
        )
    source = np.full((markets.count, products.count), -1)
    source[markets.ids, products.ids] = np.arange(len(market))
    where = xr.DataArray(source, [markets.labels, products.labels])
    return rows.isel(row=where).where(where >= 0)


def describe(market: "Market") -> Summary:
    ids, amounts = market._ids, market._amounts
    markets = ids["market"]
    shown = [r for r in ("market", "firm", "product", "origin", "plant") if r in ids]
    counts = ", ".join(counted(ids[role].count, role) for role in shown)
    home = "" if market.home is None else f" Home is {market.home}."

    overview = pd.DataFrame(
        {
            "products": markets.sizes,
            "quantity": markets.sum(amounts["quantity"]),
            "mean price": markets.sum(amounts["price"] * amounts["share"])
            / markets.sum(amounts["share"]),
            "outside share": 1 - markets.sum(amounts["share"]),
        },
        markets.labels,
    )
    rivals = concentration(market, ids["firm"])
    overview.insert(1, "firms", rivals["sellers"].to_numpy())
    overview["HHI"], overview["top four"] = rivals["hhi"].to_numpy(), rivals["top_four"].to_numpy()
    formats = {"outside share": ".1%", "HHI": ",.0f", "top four": ".1%"}
    title = "Markets" if markets.count <= _ROWS_SHOWN else f"The last {_ROWS_SHOWN} markets"
    note = "Prices and quantities are in the table's own units; concentration is of units sold."
    tables = [Table(title, overview.tail(_ROWS_SHOWN), formats, (note,))]

    for role in ("firm", "origin"):
        if role in ids:
            last = totals(market, ids[role], markets.ids == markets.count - 1).droplevel(0)
            title = f"Largest {role}s in market {markets.labels[-1]}"
            tables.append(Table(title, last.head(_ROWS_SHOWN).rename(columns=HEADINGS), FORMATS))
    return Summary("Market", f"{counted(len(market), 'row')}: {counts}.{home}", *tables)
