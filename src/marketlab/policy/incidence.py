"""Changes in prices, sales and profit, by any grouping of products."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from marketlab.model.labels import Labelled, crosses_border
from marketlab.model.lineup import Lineup
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


def has_borders(market: Market) -> bool:
    return {"origin", "destination"} <= market._ids.keys()


def grouping(lineup: Lineup, name: str | None) -> Labelled:
    """Group by a column, by "source" (domestic or imported), or not at all."""
    if name is None:
        return Labelled(np.zeros(len(lineup.rows), dtype=int), pd.Index(["all"]), "products")
    if name == "source" and (has_borders(lineup.market) or name not in lineup.market._frame):
        imported = crosses_border(lineup.role("origin"), lineup.role("destination"))
        return Labelled(imported.astype(int), pd.Index(["domestic", "imported"]), name)
    return lineup.labels(name)


def changes(groups: Labelled, variables: Mapping[str, Array]) -> pd.DataFrame:
    """Proportional changes by group. Price changes are means weighted by baseline sales."""
    old, new = variables["baseline_quantity"], variables["quantity"]
    staying = (old > 0) & (new > 0)
    weights = np.where(staying, old, 0)

    def mean_change(name: str) -> Array:
        change = (variables[name] - variables[f"baseline_{name}"]) / variables["baseline_price"]
        return groups.sum(weights * np.where(staying, change, 0)) / groups.sum(weights)

    with np.errstate(all="ignore"):
        table = {
            "products": groups.sizes,
            "exits": groups.sum(variables["exited"]).astype(int),
            "price_change": mean_change("price"),
            "from_cost": mean_change("marginal_cost"),
            "from_markup": mean_change("markup"),
        }
        for name in ("quantity", "profit"):
            before, after = groups.sum(variables[f"baseline_{name}"]), groups.sum(variables[name])
            table |= {f"baseline_{name}": before, name: after}
            table[f"{name}_change"] = np.where(before, (after - before) / np.abs(before), np.nan)
    return pd.DataFrame(table, groups.labels)[groups.sizes > 0]
