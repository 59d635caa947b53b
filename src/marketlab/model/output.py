"""Total output at the level where scale accrues."""

from typing import TYPE_CHECKING

import numpy as np

from marketlab.model.columns import refuse
from marketlab.numerics.arrays import Array, Groups

if TYPE_CHECKING:
    from marketlab.model.market import Market


def pool_groups(market: "Market", level: str) -> Groups:
    """Group the rows whose output is made together.

    A pool never spans periods. Only a firm's pool spans origins, because the scale of a product,
    plant or platform is that of its assembly in one country.
    """
    ids = market._ids
    if level == "product" and ("product" not in market._roles or _one_market_a_period(market)):
        return Groups(np.arange(len(market)), len(market))
    groups = market._labels(level).cross(ids["period"])
    if level != "firm" and "origin" in ids:
        groups = groups.cross(ids["origin"])
    return groups


def _one_market_a_period(market: "Market") -> bool:
    return market._ids["period"].count == market._ids["market"].count


def output_pools(market: "Market", level: str) -> tuple[Groups, Array]:
    """Return the pools at a level, and each row's pool's output.

    Production that is one number in every pool is the pool's total already. Otherwise it is each
    product's own, and is summed over the pool's products.
    """
    pools = pool_groups(market, level)
    if "production" not in market._amounts:
        return pools, pools.total(market._amounts["quantity"])
    production = market._amounts["production"]
    if _is_pooled(production, pools):
        return pools, production
    lines = pool_groups(market, "product").cross(pools)
    refuse(
        market._column(market._roles["production"]),
        lines.varies(production),
        "differs between the destinations of one product, origin and period",
        "It is total output, wherever that is sold.",
    )
    return pools, pools.total(production / lines.sizes[lines.ids])


def _is_pooled(production: Array, pools: Groups) -> bool:
    known = np.flatnonzero(np.isfinite(production))
    return not pools.take(known).varies(production[known]).any()


def production_after(market: "Market", level: str, quantity: Array) -> Array:
    """The column of production, were sales to change and sales elsewhere stay as they are."""
    production, pools = market._amounts["production"], pool_groups(market, level)
    if not _is_pooled(production, pools):
        pools = pool_groups(market, "product").cross(pools)
    elsewhere = np.maximum(production - pools.total(market._amounts["quantity"]), 0)
    return elsewhere + pools.total(quantity)
