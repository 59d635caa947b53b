"""What a counterfactual means for jobs and for products (Duarte et al. 2026, 6.4, E.3 and E.4)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError, check_number, warn
from marketlab.model.rules import fraction
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.executors import Executor, map_tasks
from marketlab.policy.choices import chosen

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual

Sectors = Mapping[str, float]


def _revenue(result: "Counterfactual", sector: str, prefix: str) -> float:
    """The home country's revenue from assembly, or from the parts in every product solved."""
    lineup, values = result._lineup, result._variables
    if sector == "assembly":
        signs = {"revenue": 1, "consumer_subsidy": 1, "goods_duty": -1, "tax": -1}
        receipts = sum(sign * values[prefix + name] for name, sign in signs.items())
        return float(lineup.at_home("origin") @ receipts)
    # Tariffs raise the price of foreign parts, which is no revenue for domestic makers.
    spending = values[f"{prefix}variable_cost"] / (
        1 if prefix else 1 + result._change.wedges.parts_cost
    )
    domestic = 1 - lineup.content(None, np.ones(len(spending), dtype=bool))
    return result.schedule.parts_share * float(spending @ domestic)


def employment(
    result: "Counterfactual",
    jobs: Sectors | None,
    labour_share: Sectors | None,
    wage: Sectors | None,
) -> pd.DataFrame:
    given = [each for each in (jobs, labour_share, wage) if each is not None]
    valid = all(
        isinstance(each, Mapping)
        and each
        and each.keys() == given[0].keys() <= {"assembly", "parts"}
        for each in given
    )
    if (
        not valid
        or (jobs is None) == (labour_share is None)
        or (labour_share is None) != (wage is None)
    ):
        raise SpecificationError(
            'Give jobs={"assembly": ..., "parts": ...}, or else both labour_share= and wage= in '
            "that form. Either sector may be left out."
        )
    if min(check_number(name, value) for each in given for name, value in each.items()) <= 0:
        raise SpecificationError("Jobs, labour shares and wages must be positive.")
    for sector, share in (labour_share or {}).items():
        fraction(f"The labour share in {sector}", share)
    if jobs and (periods := len(set(result._lineup.labels("period").ids))) > 1:
        warn(
            f"Welfare is summed over {periods:,} periods, so jobs must be too. If it is one "
            "period's employment, solve that period alone, with markets=."
        )
    rows = {}
    for sector in given[0]:
        before, after = _revenue(result, sector, "baseline_"), _revenue(result, sector, "")
        if jobs is None:
            per_revenue = given[0][sector] / given[1][sector]
        elif before > 0:
            per_revenue = jobs[sector] / before
        else:
            raise SpecificationError(
                f"Home has no {sector} revenue to scale jobs by. Use labour_share=."
            )
        rows[sector] = {
            "baseline_jobs": per_revenue * before,
            "added_jobs": per_revenue * (after - before),
        }
    table = pd.DataFrame(rows).T.rename_axis("sector")
    table.loc["total"] = table.sum()
    table["change"] = table["added_jobs"] / table["baseline_jobs"]
    created = table.loc["total", "added_jobs"]
    if result._equilibrium.surplus_refusal is None:
        for name, welfare in (
            ("cost_per_job", result.welfare),
            ("domestic_cost_per_job", result.domestic_welfare),
        ):
            table.loc["total", name] = -welfare["total"] / created if created > 0 else np.nan
    return table


def at_risk(
    result: "Counterfactual", within: str | None, least_quantity: float, threshold: float | None
) -> pd.DataFrame:
    lineup, values = result._lineup, result._variables
    before, after = values["baseline_profit"], values["profit"]
    counted = ~lineup.added & (
        values["baseline_quantity"] >= check_number("least_quantity", least_quantity)
    )
    if threshold is None:
        groups: Groups = lineup.labels("market")
        groups = groups if within is None else groups.cross(lineup.labels(within))
        least = np.full(groups.count, np.inf)
        np.minimum.at(least, groups.ids[counted], before[counted])
        floor = least[groups.ids]
    else:
        floor = np.full(len(before), check_number("threshold", threshold))
    table = result._identified({} if within is None else {within: lineup.labels(within).values})
    table = table.assign(baseline_profit=before, profit=after, threshold=floor)
    table["profit_change"] = table["profit"] / table["baseline_profit"] - 1
    falls = (after < floor - 1e-9 * np.abs(floor)) & (before >= floor)
    return table[counted & falls & ~result._change.withdrawn].sort_values("profit_change")


def reshoring(
    result: "Counterfactual", products: Any, increase: float, executor: Executor | None
) -> pd.DataFrame:
    lineup, values = result._lineup, result._variables
    selling = (values["baseline_quantity"] > 0) & (values["quantity"] > 0)
    order = np.argsort(-values["baseline_quantity"], kind="stable")
    if products is None:
        rows = order[selling[order]][:10]
    else:
        rows = order[(chosen(lineup, products, "products") & selling)[order]]
    foreign = lineup.content(None, np.isin(np.arange(len(order)), rows))[rows]
    cuts = np.minimum(fraction("increase", increase), foreign)
    others = map_tasks(partial(_reshored, result), list(zip(rows, cuts)), executor, "Reshoring")
    table = result._identified({}).iloc[rows].assign(domestic_content=1 - foreign, increase=cuts)
    for k, name in enumerate(("price", "quantity", "profit")):
        before, after = values[f"baseline_{name}"][rows], values[name][rows]
        table[f"{name}_change"] = after / before - 1
        table[f"{name}_gain"] = (np.array([each[k] for each in others]) - after) / before
    return table


def _reshored(result: "Counterfactual", task: tuple[int, float]) -> Array:
    row, cut = task
    reshored = np.where(np.arange(len(result._lineup.rows)) == row, cut, 0)
    values = result._again(scenario=replace(result._scenario, reshored=reshored))._variables
    return np.array([values[name][row] for name in ("price", "quantity", "profit")])
