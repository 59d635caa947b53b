"""Welfare accounts, for everyone and for the home country."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual

# Each flow: the account that it enters, its sign, and the role of the country that books it.
_FLOWS = {
    "profit": ("profit", 1, "headquarters"),
    "goods_duty": ("tariff_revenue", 1, "destination"),
    "parts_duty": ("tariff_revenue", 1, "origin"),
    "tax": ("tax_revenue", 1, "destination"),
    "production_subsidy": ("subsidies", -1, "payer"),
    "consumer_subsidy": ("subsidies", -1, "destination"),
}


def _booked(result: "Counterfactual", role: str, domestic: bool) -> Array:
    lineup = result._lineup
    if not domestic:
        return np.ones(len(lineup.rows), dtype=bool)
    if role == "payer":
        return result._home_pays
    return lineup.at_home(
        "origin" if role == "headquarters" and role not in lineup.market._ids else role
    )


def flow_change(result: "Counterfactual", flow: str, domestic: bool) -> float:
    change = result._variables[flow] - result._variables[f"baseline_{flow}"]
    return float(change[_booked(result, _FLOWS[flow][2], domestic)].sum())


def account(result: "Counterfactual", domestic: bool) -> pd.Series:
    """Sum the changes in each flow. Where surplus is refused, there is no total either."""
    surplus, entries = result._equilibrium.markets.get("consumer_surplus"), {}
    if surplus is not None:
        markets = result._lineup.labels("market").ids[_booked(result, "destination", domestic)]
        entries["consumer_surplus"] = surplus[surplus.index.isin(markets)].sum()
    for flow, (name, sign, _) in _FLOWS.items():
        present = result._variables[flow].any() or result._variables[f"baseline_{flow}"].any()
        if present or name in ("profit", "tariff_revenue"):
            entries[name] = entries.get(name, 0.0) + sign * flow_change(result, flow, domestic)
    if surplus is not None:
        entries["total"] = sum(entries.values())
    return pd.Series(entries, name="domestic" if domestic else "change", dtype=float)
