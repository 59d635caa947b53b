"""Pass-through of a tariff, and where it comes from (Duarte et al. 2026, Table 9)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.conduct.base import Conduct
from marketlab.errors import SpecificationError, check_number, warn
from marketlab.numerics.arrays import Array
from marketlab.policy.diagnostics import require_solution
from marketlab.policy.incidence import grouping
from marketlab.supply.cost import LogCost
from marketlab.supply.equilibrium import Change, solve_change
from marketlab.supply.estimation import Implied
from marketlab.supply.supply import Supply

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual


def common_rate(result: "Counterfactual", rate: float | None, by: str | None) -> float:
    """The rate that groups' price changes are divided by."""
    old, new = result.model._wedges.take(result._lineup.rows), result._change.wedges
    rises = new.cost_duty + new.price_duty - old.cost_duty - old.price_duty
    if by == "source":
        _flag_untaxed(result, rises != 0)
    if rate is not None and check_number("rate", rate) != 0:
        return rate
    rules = [rule for rule in result.schedule._rules if rule.is_tariff and rule.rate]
    # Rules that overlap, or replace a tariff in force, raise duty by something other than the rate.
    plain = np.isclose(rises[:, None], [0, *{rule.rate * rule.base_share for rule in rules}])
    if rate is not None or len({rule.rate for rule in rules}) != 1 or not plain.any(axis=1).all():
        raise SpecificationError(
            "Pass-through is the price change over the rise in one tariff rate, and this schedule "
            "has no single such rise. Name the one to divide by with rate=."
        )
    return rules[0].rate


def _flag_untaxed(result: "Counterfactual", taxed: Array) -> None:
    imported = grouping(result._lineup, "source").values == "imported"
    units = result._variables["baseline_quantity"] * imported
    if units[taxed].any() and units[~taxed].any():
        warn(
            f"The tariff falls on {units[taxed].sum() / units.sum():.0%} of the units imported in "
            "the markets solved, and their pass-through is averaged with the rest's. Tell them "
            'apart with by="origin" or another column, or solve only the importer\'s markets.'
        )


def decompose(
    result: "Counterfactual", benchmark: Conduct, by: str | None, rate: float
) -> pd.DataFrame:
    """Every term is a mean over the products that stay on sale in all five equilibria."""
    supply, lineup, values = result.model, result._lineup, result._variables
    own, other = supply._implied, Implied.by(benchmark, supply.demand)

    def prices(implied: Implied, policy: bool = True) -> Array:
        constant = Supply(supply.demand, implied, LogCost(), np.zeros(0))
        change = result._scenario.build(constant)[1]
        if not policy:
            change = replace(Change.nothing(constant, lineup.rows), withdrawn=lineup.added)
        equilibrium = solve_change(constant, change, full=False)
        require_solution(lineup, equilibrium)
        return equilibrium.products["price"]

    common = replace(other, cost=own.cost)
    observed, final = values["baseline_price"], values["price"]
    rival, constant = prices(other), prices(own)
    common_before, common_after = prices(common, policy=False), prices(common)
    staying = np.isfinite([observed, final, rival, constant, common_before, common_after]).all(
        axis=0
    )
    groups, weights = grouping(lineup, by), values["baseline_quantity"] * staying
    present = groups.sum(weights) > 0

    def mean(after: Array, before: Array) -> Array:
        with np.errstate(invalid="ignore"):
            change = np.where(staying, (after - before) / observed, 0)
        return groups.sum(weights * change)[present] / groups.sum(weights)[present] / rate

    steps = {
        "model-specific": [
            (rival, observed),
            (constant, rival),
            (final, constant),
            (observed, observed),
        ],
        "common": [
            (common_after, common_before),
            (constant, common_after),
            (final, constant),
            (common_before, observed),
        ],
    }
    names = ("benchmark", "conduct", "scale", "equilibrium")
    tables = {
        costs: pd.DataFrame(
            {name: mean(*pair) for name, pair in zip(names, pairs)}, groups.labels[present]
        )
        for costs, pairs in steps.items()
    }
    table = pd.concat(tables, names=["costs"]).swaplevel().sort_index(level=0, sort_remaining=False)
    return table.assign(total=table.sum(axis=1))
