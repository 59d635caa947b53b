"""The table of products that a counterfactual adds."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, listing
from marketlab.model.columns import complete_labels, copy_table
from marketlab.model.labels import fold
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array

_OWN = ("like", "market", "product", "utility_change", "production_cost")
_SOLVED = ("price", "share", "quantity", "size", "production", "destination", "period")


def read_additions(market: Market, rows: Array, add: Any) -> tuple[Array, pd.DataFrame]:
    """Return the row that each added product is like, and its own cells, one a market."""
    if add is None:
        return rows[:0], pd.DataFrame()
    if isinstance(add, dict) and all(np.ndim(value) == 0 for value in add.values()):
        add = [add]
    table = copy_table(pd.DataFrame(add) if isinstance(add, list) else add, "add")
    table = table.rename(columns={market._roles.get(r): r for r in ("market", "product", *_SOLVED)})
    _check_columns(market, table)
    templates, sources, products = [], [], market._ids["product"]
    for number, cells in enumerate(table.to_dict("records")):
        where = market._select(cells["market"] if pd.notna(cells.get("market")) else None)
        found = rows[(products.mask([cells["like"]]) & where)[rows]]
        if not len(found):
            raise DataError(f"{cells['like']!r} is not sold where {cells['product']!r} is added.")
        templates.append(found)
        sources += [number] * len(found)
    extra, added = (
        table.iloc[sources].drop(columns="market", errors="ignore"),
        np.concatenate(templates),
    )

    names = [*products.values[rows], *extra["product"]]
    keys = pd.DataFrame(
        {"market": market._ids["market"].ids[np.r_[rows, added]], "name": map(fold, names)}
    )
    if (repeated := keys.duplicated().to_numpy()[len(rows) :]).any():
        raise DataError(
            f"These added products are already on sale: {listing(extra['product'][repeated])}."
        )
    return added, extra


def _check_columns(market: Market, table: pd.DataFrame) -> None:
    if not {"like", "product"} <= set(table):
        raise DataError("add needs the columns product, its name, and like, an existing product.")
    for name in ("like", "product"):
        complete_labels(table[name], name)
    allowed = {*_OWN, *market._roles, *market._frame.columns} - set(_SOLVED)
    if unknown := [name for name in table if name not in allowed]:
        raise DataError(
            f"add cannot set {listing(unknown)}. It takes {listing(_OWN)}, and the Market's ids, "
            "taxes and parts content."
        )

    def given(role: str) -> bool:
        return bool({role, market._roles.get(role)} & set(table))

    if given("origin") and "tariff" in market._roles and not given("tariff"):
        raise DataError("add gives a new origin, so it must give the tariff in force there too.")
