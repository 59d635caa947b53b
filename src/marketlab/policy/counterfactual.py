"""counterfactual: the equilibrium under a new policy."""

import copy
from typing import Any, Literal

from marketlab.errors import SpecificationError, warn
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.numerics.executors import Executor
from marketlab.policy.result import Counterfactual
from marketlab.policy.scenario import Scenario
from marketlab.supply.supply import Supply


def counterfactual(
    supply: Supply,
    schedule: TariffSchedule | None = None,
    markets: Any = None,
    *,
    owners: Any = None,
    cost_change: Any = 0.0,
    add: Any = None,
    withdraw: Any = None,
    freeze: Any = None,
    sales_abroad: Literal["fixed", "offset"] = "fixed",
    accounting: Literal["integral", "marginal"] = "integral",
    executor: Executor | None = None,
) -> Counterfactual:
    """Solve for prices, quantities and welfare under a policy (Duarte et al. 2026, section 6).

    Demand and cost shocks stay as observed. The answer is the stable equilibrium that gradual
    adjustment from the observed prices reaches; products whose sales collapse on the way exit.
    Markets that share a pool of output are solved together.

    Args:
        supply: The model, from `Supply.fit`, `Supply.calibrate` or a conduct test.
        schedule: The tariffs and subsidies to add to those in the data.
        markets: The markets to solve, or whole periods or destinations. By default, all. Sales
            in the others stay as observed.
        owners: New ownership: a mapping from firms to their buyers, a column, or one owner a row.
        cost_change: The proportional change in production cost, where -0.05 is a 5% saving: a
            number, a mapping from products, a column, or one value a row.
        add: A table of new products. Each has a name, `product`, and is `like` an existing one,
            whose characteristics, nest and cost curve it takes. Optional columns are `market`,
            `utility_change`, `production_cost` (at that product's output), and its own ids.
            It joins any pool of output that its ids put it in.
        withdraw: Products to take off the market: their ids, a mapping from columns to values
            such as `{"firm": ["saab"]}`, or one flag a row.
        freeze: Products whose list prices cannot move, chosen likewise.
        sales_abroad: Whether imported products' sales outside the markets solved stay fixed, or
            offset the change so that their output does not fall.
        accounting: Whether profit and duty are measured on the integral of marginal cost, or on
            every unit valued at marginal cost. The two agree under constant cost.
        executor: Spreads many markets over a `concurrent.futures` executor or a Dask client.

    Raises:
        ConvergenceError: If any market has no equilibrium that can be verified.
    """
    changes = copy.deepcopy((markets, owners, cost_change, add, withdraw, freeze))
    scenario = Scenario(check_schedule(schedule), *changes, sales_abroad, accounting)
    result = Counterfactual(check_supply(supply), scenario, executor)
    for message, category in result._cautions:
        warn(message, category)
    return result


def check_supply(supply: Supply) -> Supply:
    if not isinstance(supply, Supply):
        raise SpecificationError(
            "Expected a Supply, from Supply.fit, Supply.calibrate or test.best, not "
            f"{type(supply).__name__}."
        )
    return supply
