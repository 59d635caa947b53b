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
    return added, _completed(market, added, extra)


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
    for role in _hidden(market) & set(table):
        if (own := market._roles[role]) not in table:
            raise DataError(
                f"In add, {role!r} is your column of that name. Give {own!r} too, which is the "
                f"Market's {role}."
            )


def cells_of(market: Market, extra: pd.DataFrame, name: str) -> pd.Series | None:
    """Added products' cells in a column, named as in the user's table or by its role."""
    roles = market._roles
    own = roles.get(name, name if name in market._frame else name.removeprefix("user_"))
    aliases = [r for r, each in roles.items() if each == own and r not in _hidden(market)]
    return next((extra[each] for each in (own, *aliases) if each in extra), None)


def _hidden(market: Market) -> set[str]:
    """The standard names that also head another column of the user's."""
    roles = market._roles.items()
    return {role for role, own in roles if role != own and role in market._frame} - set(_OWN)


def differs(market: Market, templates: Array, extra: pd.DataFrame, name: str) -> Array:
    """Flag the added products that have a value of their own, unlike that of `like`."""
    if (cells := cells_of(market, extra, name)) is None:
        return np.zeros(len(templates), dtype=bool)
    old = market._ids[name].values if name in market._ids else market._column(name).to_numpy()
    same = [fold(a) == fold(b) or (a == b) is True for a, b in zip(cells, old[templates].tolist())]
    return cells.notna().to_numpy() & ~np.array(same)


def _completed(market: Market, templates: Array, extra: pd.DataFrame) -> pd.DataFrame:
    """What goes with an origin or a firm cannot be taken from a product that has another."""
    roles, ids = market._roles, market._ids

    def lacks(role: str, cause: str) -> Array:
        if role not in roles or cause not in roles:
            return np.zeros(len(extra), dtype=bool)
        cells = cells_of(market, extra, role)
        empty = True if cells is None else cells.isna().to_numpy()
        return differs(market, templates, extra, cause) & empty

    for role, what in (("tariff", "the tariff in force"), ("plant", "the plant")):
        if (gaps := lacks(role, "origin")).any():
            names = listing(extra["product"][gaps].unique())
            raise DataError(f"add gives {names} a new origin, so it must give {what} there too.")
    gaps = lacks("headquarters", "firm")
    if not gaps.any() or roles["headquarters"] == roles.get("origin"):
        return extra
    firms, given = cells_of(market, extra, "firm"), cells_of(market, extra, "headquarters")
    assert firms is not None
    bases = np.full(len(extra), None) if given is None else given.to_numpy(object, copy=True)
    for row, firm in zip(np.flatnonzero(gaps), firms[gaps]):
        own = np.isin(ids["firm"].ids, ids["firm"].find(firm))
        if len(found := pd.unique(ids["headquarters"].values[own])) != 1:
            raise DataError(
                f"add gives a product to {firm!r}, for which the data show no single headquarters. "
                f"Give it in the column {roles['headquarters']!r}."
            )
        bases[row] = found[0]
    return extra.assign(**{roles["headquarters"] if given is None else str(given.name): bases})
