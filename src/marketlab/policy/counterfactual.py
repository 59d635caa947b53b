"""counterfactual: the equilibrium under a new policy, or bounds on it."""

import copy
from os import PathLike
from typing import Any, Literal, overload

from marketlab.entry.plants.model import PlantModel
from marketlab.errors import SpecificationError, listing, warn
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.numerics.executors import Executor
from marketlab.policy.relocation.result import CounterfactualBounds
from marketlab.policy.relocation.simulation import Experiment
from marketlab.policy.result import Counterfactual
from marketlab.policy.scenario import Scenario
from marketlab.supply.supply import Supply


@overload
def counterfactual(
    model: Supply,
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
) -> Counterfactual: ...


@overload
def counterfactual(
    model: PlantModel,
    schedule: TariffSchedule | None = None,
    *,
    relocation: bool = True,
    draws: int = 10,
    seed: int = 0,
    labour_share: float = 0.2,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> CounterfactualBounds: ...


def counterfactual(
    model: Supply | PlantModel,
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
    relocation: bool | None = None,
    draws: int | None = None,
    seed: int | None = None,
    labour_share: float | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Counterfactual | CounterfactualBounds:
    """Solve for prices, quantities and welfare under a policy (Duarte et al. 2026, section 6).

    Demand and cost shocks stay as observed. The answer is the stable equilibrium that gradual
    adjustment from the observed prices reaches; products whose sales collapse on the way exit.
    Markets that share a pool of output are solved together.

    Given an `entry.PlantModel`, firms also choose again where to make and sell each product, and
    the result is `CounterfactualBounds` (Castro-Vincenzi et al. 2026, section 6). The arguments
    from `markets` to `accounting` need a Supply, and those from `relocation` on a PlantModel.

    Args:
        model: A Supply, from `Supply.fit`, `Supply.calibrate` or a conduct test; or a PlantModel.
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
        executor: Spreads many markets, or parameter points, over a `concurrent.futures` executor
            or a Dask client.
        relocation: Whether plants can open and close, as by default. If not, only sales adjust.
        draws: How many draws of fixed costs to average over: 10 by default.
        seed: Sets those draws, as in `PlantLocationGame.draw_fixed_costs`: 0 by default.
        labour_share: The fraction of variable cost that is labour income: 0.2 by default.
        checkpoint: A file that keeps finished work, so that a run that is stopped can resume.

    Raises:
        ConvergenceError: If any market has no equilibrium that can be verified.
    """
    options = dict(relocation=relocation, draws=draws, seed=seed, labour_share=labour_share)
    given: dict[str, Any] = {name: each for name, each in options.items() if each is not None}
    if isinstance(model, PlantModel):
        unset = dict(markets=markets, owners=owners, add=add, withdraw=withdraw, freeze=freeze)
        used = {name: each is not None for name, each in unset.items()} | {
            "cost_change": not isinstance(cost_change, int | float) or cost_change != 0,
            "sales_abroad": sales_abroad != "fixed",
            "accounting": accounting != "integral",
        }
        _refuse([name for name in used if used[name]], "Supply", "PlantModel")
        experiment = Experiment(model, check_schedule(schedule), **given)
        return CounterfactualBounds(experiment, executor, checkpoint)
    if not isinstance(model, Supply):
        raise SpecificationError(
            "Expected a Supply, from Supply.fit, Supply.calibrate or test.best, or an "
            f"entry.PlantModel, which is a game with its fixed costs, not {type(model).__name__}."
        )
    _refuse([*given, *["checkpoint"] * (checkpoint is not None)], "PlantModel", "Supply")
    changes = copy.deepcopy((markets, owners, cost_change, add, withdraw, freeze))
    scenario = Scenario(check_schedule(schedule), *changes, sales_abroad, accounting)
    result = Counterfactual(model, scenario, executor)
    for message, category in result._cautions:
        warn(message, category)
    return result


def _refuse(names: list[str], needed: str, given: str) -> None:
    if names:
        raise SpecificationError(
            f"Only a {needed} takes {listing(f'{name}=' for name in names)}, and this is a {given}."
        )


def check_supply(supply: Supply) -> Supply:
    if not isinstance(supply, Supply):
        raise SpecificationError(
            "Expected a Supply, from Supply.fit, Supply.calibrate or test.best, not "
            f"{type(supply).__name__}."
        )
    return supply
