"""The columns of brands' sales, from a table or a Market."""

from typing import Any

import pandas as pd

from marketlab.errors import SpecificationError
from marketlab.model.columns import column, copy_table
from marketlab.model.labels import fold
from marketlab.model.market import Market


def read_columns(sales: Any, names: dict[str, str | None]) -> dict[str, pd.Series]:
    optional = ("period", "segment")
    if not isinstance(sales, Market):
        frame = copy_table(sales, "The table of sales")
        given = {role: name for role, name in names.items() if name or role not in optional}
        return {role: column(frame, name or role) for role, name in given.items()}
    if not sales._has_size:
        raise SpecificationError("This model needs units sold. Build the Market with size=.")
    found = {role: sales._column(name) for role, name in names.items() if name is not None}
    usual = dict(brand="brand" if "brand" in sales._frame else "firm", model="product")
    for role in names.keys() - found.keys() - set(optional):
        source = usual.get(role, role)
        if source == "quantity":
            values = sales._amounts[source]
        elif source == "product" and source not in sales._roles:
            raise SpecificationError("This model follows models. Build the Market with product=.")
        else:
            values = sales._labels(source).values
        found[role] = pd.Series(values, sales._frame.index, name=sales._roles.get(source, role))
    if "period" not in found and (name := _period_column(sales, found["destination"])):
        found["period"] = sales._frame[name]
    return found


def _period_column(market: Market, destinations: pd.Series) -> str | None:
    """Markets are periods only if they all have one destination."""
    if "period" in market._roles:
        return market._roles["period"]
    places = len({fold(label) for label in destinations.unique()})
    if places == 1:
        return market._roles.get("market")
    if places < len(market.markets):
        raise SpecificationError(
            "This Market has several destinations, and more markets than that. Name the column "
            "of years with period=."
        )
    return None
