"""counterfactual: the equilibrium under a new policy."""

from typing import Any, Literal

from marketlab.errors import EquilibriumWarning, SpecificationError, warn
from marketlab.model.tariffs import TariffSchedule
from marketlab.numerics.executors import Executor
from marketlab.policy.result import Counterfactual
from marketlab.policy.scenario import Scenario
from marketlab.supply.supply import Supply


def counterfactual(
    supply: Supply,
    schedule: TariffSchedule | None = None,
    markets: Any = None,
    *,
    accounting: Literal["integral", "marginal"] = "integral",
    executor: Executor | None = None,
) -> Counterfactual:
    """Solve for prices, quantities and welfare under a policy (Duarte et al. 2026, section 6).

    Demand and cost shocks stay as observed. The answer is the stable equilibrium that gradual
    adjustment from the observed prices reaches; products whose sales collapse on the way exit.

    Args:
        supply: The model, from `Supply.fit`, `Supply.calibrate` or a conduct test.
        schedule: The tariffs to add to those in the data.
        markets: The markets to solve, or whole periods or destinations. By default, all.
        accounting: Whether profit and duty are measured on the integral of marginal cost, or on
            every unit valued at marginal cost. The two agree under constant cost.
        executor: Spreads many markets over a `concurrent.futures` executor or a Dask client.

    Raises:
        ConvergenceError: If any market has no equilibrium that can be verified.
    """
    if not isinstance(supply, Supply):
        raise SpecificationError(
            f"Expected a Supply, from Supply.fit, Supply.calibrate or test.best, not "
            f"{type(supply).__name__}."
        )
    scenario = Scenario(TariffSchedule() if schedule is None else schedule, markets, accounting)
    result = Counterfactual(supply, scenario, executor)
    for message in result.warnings:
        warn(message, EquilibriumWarning)
    return result
