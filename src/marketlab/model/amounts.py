"""The numbers of a Market's rows: prices, sales, output, parts content and taxes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from marketlab.errors import DataError, counted, listing, warn
from marketlab.model.columns import as_floats, column, complete_floats, name_rows, refuse
from marketlab.model.labels import Labelled
from marketlab.numerics.arrays import Array, read_only

TAX_ROLES = ("tariff", "sales_tax", "unit_tax")


def rows_with_sales(frame: pd.DataFrame, roles: Mapping[str, str], drop: bool) -> Array:
    """Flag the rows that sold something. The others are refused, unless they are to be dropped."""
    sales = column(frame, roles["share" if "share" in roles else "quantity"])
    zero = as_floats(sales) == 0
    if not drop or zero.all():
        refuse(
            sales,
            zero,
            "is zero",
            "Demand cannot be inverted at a zero share. If those products were not on sale, "
            'pass zero_shares="drop".',
        )
    if zero.any():
        warn(f"Dropped {name_rows(frame.index, zero)} with no sales.")
    return ~zero


def read_amounts(
    frame: pd.DataFrame, roles: Mapping[str, str], market: Labelled
) -> dict[str, Array]:
    """Return price, quantity, share and size, and whichever optional amounts the table has."""
    amounts = {}
    for role in ("price", "quantity", "share", "size"):
        if role in roles:
            values = column(frame, roles[role])
            amounts[role] = complete_floats(values)
            refuse(values, amounts[role] <= 0, "is zero or negative", f"A {role} must be positive.")
    _complete_sales(amounts, frame, roles, market)
    _check_outside_good(amounts["share"], market, "share" in roles)

    # These may have gaps, which matter only if the rows come into use.
    if "production" in roles:
        values = column(frame, roles["production"])
        amounts["production"] = as_floats(values)
        refuse(values, amounts["production"] <= 0, "is zero or negative")
    if "foreign_parts" in roles:
        amounts["foreign_parts"] = read_fraction(column(frame, roles["foreign_parts"]))

    for role in roles.keys() & TAX_ROLES:
        values = column(frame, roles[role])
        amounts[role] = rates = complete_floats(values)
        if role != "unit_tax":
            refuse(values, rates <= -1, "is at or below -1", "Rates are fractions: 0.25 is 25%.")
            if rates.max() > (5 if role == "tariff" else 2):
                warn(
                    f"Column {values.name!r} reaches {rates.max():g}, which is "
                    f"{rates.max():,.0%}. Rates are fractions: 0.25 is 25%."
                )
    return {role: read_only(values) for role, values in amounts.items()}


def read_fraction(values: pd.Series) -> Array:
    fraction = as_floats(values)
    outside = (fraction < 0) | (fraction > 1)
    refuse(values, outside, "is outside 0 to 1", "Divide percentages by 100.")
    return fraction


def _complete_sales(
    amounts: dict[str, Array], frame: pd.DataFrame, roles: Mapping[str, str], market: Labelled
) -> None:
    """Derive whichever of quantity, share and size is absent."""
    if "size" in roles:
        remedy = "It is the number of potential buyers, the same for all of a market's products."
        varies = market.varies(amounts["size"])
        refuse(frame[roles["size"]], varies, "changes within a market", remedy)
    if "quantity" in roles and "share" in roles:
        implied = amounts["quantity"] / amounts["share"]
        size = amounts.get(
            "size", market.total(amounts["quantity"]) / market.total(amounts["share"])
        )
        refuse(
            frame[roles["quantity"]],
            np.abs(implied / size - 1) > 1e-4,
            f"is not {roles['share']!r} times one market size",
            "Pass quantity= and size=, or share= and size=.",
        )
        amounts["size"] = size
    size = amounts["size"] if "size" in amounts else np.ones(len(frame))
    amounts["size"] = size
    if "share" in roles:
        amounts["quantity"] = amounts["share"] * size
    else:
        amounts["share"] = amounts["quantity"] / size


def _check_outside_good(share: Array, market: Labelled, given_as_shares: bool) -> None:
    inside = market.sum(share)
    # Shares of sales that were rounded, or stored in single precision, sum to just under one.
    full = inside > 1 - 1e-6
    if not full.any():
        return
    sums = (f"{label} ({total:.4g})" for label, total in zip(market.labels[full], inside[full]))
    if not given_as_shares:
        remedy = "Size must exceed total sales, and be in the same units."
    elif inside.max() > 1.5:
        remedy = "If they are percentages, divide by 100."
    else:
        remedy = "Divide sales by the number of potential buyers, not by total sales."
    raise DataError(
        f"There is no outside good in {counted(int(full.sum()), 'market')}, where shares sum to "
        f"1 or more: {listing(sums)}. {remedy}"
    )
