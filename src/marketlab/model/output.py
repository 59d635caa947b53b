"""Total output at the level where scale accrues."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from marketlab.errors import warn
from marketlab.model.columns import refuse
from marketlab.numerics.arrays import Array, Groups

if TYPE_CHECKING:
    from marketlab.model.market import Market


def pool_groups(market: "Market", level: str) -> Groups:
    """Group the rows whose output is made together.

    A pool never spans periods. Only a firm's pool spans origins, because the scale of a product,
    plant or platform is that of its assembly in one country.
    """
    if level == "product" and ("product" not in market._roles or _one_market_a_period(market)):
        return Groups(np.arange(len(market)), len(market))
    market._flag_hidden(level)
    return pools_of(market._labels, level, "origin" in market._ids)


def pools_of(labels: Callable[[str], Groups], level: str, by_origin: bool) -> Groups:
    groups = labels(level).cross(labels("period"))
    return groups.cross(labels("origin")) if by_origin and level != "firm" else groups


def _one_market_a_period(market: "Market") -> bool:
    return market._ids["period"].count == market._ids["market"].count


def output_pools(market: "Market", level: str) -> tuple[Groups, Array]:
    """Return the pools at a level, and each row's pool's output."""
    pools, ids = pool_groups(market, level), market._ids
    undated = "period" not in market._roles and ids["period"].count > 1
    if undated and "destination" in ids and ids["destination"].count > 1:
        warn(
            "The Market has several destinations but no period, so each market's output is taken "
            "to be made apart. To pool it across destinations, build it with period=."
        )
    if "production" in market._amounts:
        units = _production_units(market, pools)
        return pools, pools.total(market._amounts["production"] / units.sizes[units.ids])
    several = not _one_market_a_period(market)
    if several and not market._has_size and pools.varies(market._ids["market"].ids).any():
        warn(
            "The Market has no size, so output adds up shares as if all markets were equally large."
        )
    return pools, pools.total(market._amounts["quantity"])


def _production_units(market: "Market", pools: Groups) -> Groups:
    """Group the rows that repeat one figure of production.

    Unless the user names their level, they are the pools if each has one figure, and otherwise the
    products, provided that no two in a pool share a figure.
    """
    production, level = market._amounts["production"], market._production_level
    column, known = market._column(market._roles["production"]), np.isfinite(production)
    if level is None and not pools.take(np.flatnonzero(known)).varies(production[known]).any():
        return pools
    units = pool_groups(market, level or "product")
    remedy = 'Say what each figure is the total of, as in production_level="plant".'
    refuse(
        column,
        units.varies(production),
        f"varies within one {level or 'product'}, origin and period",
        remedy,
    )
    refuse(
        column,
        units.varies(pools.ids),
        "is the total of several pools of output",
        "Pool at a wider level.",
    )
    if level is None:
        figures = pools.cross(Groups.of(np.nan_to_num(production)))
        refuse(
            column,
            known & figures.varies(units.ids),
            "repeats a figure across products, so a sum might count it twice,",
            remedy,
        )
    return units


def production_after(market: "Market", level: str, quantity: Array) -> Array:
    """The column of production, were sales to change and sales elsewhere stay as they are."""
    units = _production_units(market, pool_groups(market, level))
    elsewhere = market._amounts["production"] - units.total(market._amounts["quantity"])
    return np.maximum(elsewhere, 0) + units.total(quantity)
