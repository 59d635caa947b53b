"""Pass-through of a tariff, and where it comes from (Duarte et al. 2026, Table 9)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.conduct.base import Conduct
from marketlab.errors import SpecificationError, check_number, listing
from marketlab.numerics.arrays import Array
from marketlab.policy.diagnostics import require_solution
from marketlab.policy.incidence import grouping
from marketlab.supply.cost import LogCost
from marketlab.supply.equilibrium import Change, solve_change
from marketlab.supply.estimation import Implied
from marketlab.supply.supply import Supply

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual


def common_rate(result: "Counterfactual", rate: float | None) -> float:
    rates = {rule.rate for rule in result.schedule._rules if rule.is_tariff and rule.rate}
    if rate is None and len(rates) == 1:
        return rates.pop()
    if rate is None or check_number("rate", rate) == 0:
        raise SpecificationError(
            f"Pass-through is the price change over one tariff rate, and this schedule has "
            f"{listing(sorted(rates)) or 'none'}. Name the one to divide by with rate=."
        )
    return rate


def decompose(
    result: "Counterfactual", benchmark: Conduct, by: str | None, rate: float
) -> pd.DataFrame:
    """Every term is a mean over the products that stay on sale in all five equilibria."""
    supply, lineup, values = result.supply, result._lineup, result._variables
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
