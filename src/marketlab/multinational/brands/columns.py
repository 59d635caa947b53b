"""The columns of brands' sales, from a table or a Market."""

import re
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError, warn
from marketlab.model.columns import column, copy_table
from marketlab.model.labels import Labelled, fold
from marketlab.model.market import Market

#: Text that sorts in time: a number, or a year and then numbers, as in "2019q4" or "2019-12".
_DATED = r"\d+|\d{4}(\W?[a-z]?\d+)+"


def in_time_order(periods: Labelled, given: pd.Series) -> Labelled:
    """The last is the default baseline."""
    labels = periods.labels
    if isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered:
        labels = pd.Index(given.cat.categories.get_indexer(labels))
    if not any(isinstance(label, str) for label in labels):
        return periods.ordered(np.argsort(labels.argsort()))
    periods = periods.ordered(periods.ranks)
    if len(labels) > 1 and not all(re.fullmatch(_DATED, fold(label)) for label in labels):
        warn(
            f"Periods are sorted as text, which makes {periods.labels[-1]!r} the last and the "
            f"default baseline. If it is not, make {given.name!r} an ordered Categorical."
        )
    return periods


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
