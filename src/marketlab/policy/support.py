"""Whether a counterfactual's output stays within what the data show (Duarte et al. 2026, E.1)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError
from marketlab.model.ids import in_time_order
from marketlab.model.output import output_pools
from marketlab.numerics.arrays import Array, Groups

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual


def beyond_the_data(result: "Counterfactual") -> str | None:
    """Say where the cost function is used outside the range of outputs in the data."""
    curve, quantity = result._change.curve, result._variables["quantity"]
    whole = result.model._curve.output
    if whole is None:
        return None
    low, high, output = np.nanmin(whole.total), np.nanmax(whole.total), curve.outputs(quantity)[1]
    outside = (quantity > 0) & ((output < low * (1 - 1e-6)) | (output > high * (1 + 1e-6)))
    if not outside.any():
        return None
    return (
        f"Output leaves the range in the data, {low:,.4g} to {high:,.6g}, in "
        f"{result._lineup.name(outside)}. The cost function is extrapolated there."
    )


def growth(result: "Counterfactual") -> pd.DataFrame:
    """Compare the changes in output with those from one period to the next in the data."""
    market, lineup, level = result.model.market, result._lineup, result.model.cost.pool
    if level == "product" and "product" not in market._roles:
        raise SpecificationError("Following output over time needs a Market built with product=.")
    pools, output = output_pools(market, level)
    values, kept = result._variables, ~lineup.added
    sales = (values["quantity"] - values["baseline_quantity"])[kept]
    solved = pools.take(lineup.rows[kept])
    change = solved.sum(sales) / solved.pick(output[lineup.rows[kept]])
    if (curve := result._change.curve).offset is not None:
        change = solved.pick((curve.outputs(values["quantity"])[1] / output[lineup.rows] - 1)[kept])

    line: Groups = market._labels(level)
    if level != "firm" and "origin" in market._ids:
        line = line.cross(market._ids["origin"])
    dates = market._column(market._roles.get("period", market._roles.get("market", "period")))
    rank = in_time_order(market._ids["period"], dates).ids
    panel = pd.Series(output).groupby([line.ids, rank]).first()
    before = panel.rename(lambda step: step + 1, level=1)
    observed = (panel / before - 1).dropna().to_numpy()
    rows = {
        (direction, source): _spread(changes[sign * changes > 1e-9], sign)
        for direction, sign in (("rise", 1), ("fall", -1))
        for source, changes in (("counterfactual", change), ("data", observed))
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["direction", "source"])


def _spread(changes: Array, sign: int) -> dict[str, float]:
    sizes = pd.Series(sign * changes, dtype=float)
    quantiles = {"median": 0.5, "95th_percentile": 0.95, "largest": 1}
    return {
        "count": len(sizes),
        **{name: sign * sizes.quantile(q) for name, q in quantiles.items()},
    }
