"""Welfare accounts, for everyone and for the home country."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array
from marketlab.policy.lineup import Lineup

# Each flow: the account that it enters, its sign, and the role of the country that books it.
_FLOWS = {
    "profit": ("profit", 1, "headquarters"),
    "goods_duty": ("tariff_revenue", 1, "destination"),
    "parts_duty": ("tariff_revenue", 1, "origin"),
    "tax": ("tax_revenue", 1, "destination"),
    "production_subsidy": ("subsidies", -1, "origin"),
    "consumer_subsidy": ("subsidies", -1, "destination"),
}


def account(
    lineup: Lineup, variables: Mapping[str, Array], surplus: pd.Series | None, domestic: bool
) -> pd.Series:
    """Sum the changes in each flow. `surplus` is by market code; without it there is no total."""
    if domestic and lineup.market.home is None:
        raise SpecificationError("Domestic welfare needs a Market that was built with home=.")

    def counted(role: str) -> Array:
        if role == "headquarters" and role not in lineup.market._ids:
            role = "origin"
        return lineup.at_home(role) if domestic else np.ones(len(lineup.rows), dtype=bool)

    entries = {}
    if surplus is not None:
        markets = np.unique(lineup.labels("market").ids[counted("destination")])
        entries["consumer_surplus"] = surplus.loc[markets].sum()
    for flow, (name, sign, role) in _FLOWS.items():
        after, before = variables[flow], variables[f"baseline_{flow}"]
        if name in ("profit", "tariff_revenue") or after.any() or before.any():
            entries[name] = entries.get(name, 0.0) + sign * (after - before)[counted(role)].sum()
    if surplus is not None:
        entries["total"] = sum(entries.values())
    return pd.Series(entries, name="domestic" if domestic else "change", dtype=float)
