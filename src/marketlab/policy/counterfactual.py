"""counterfactual: the equilibrium under a new policy, or bounds on it."""

import copy
from collections.abc import Iterable
from os import PathLike
from typing import Any, Literal, overload

from marketlab.entry.plants.model import PlantModel
from marketlab.entry.portfolio.iteration import cautions
from marketlab.entry.portfolio.model import PortfolioModel
from marketlab.errors import EquilibriumWarning, SpecificationError, listing, warn
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.multinational.brands.agreements import Agreements, check_agreements
from marketlab.multinational.brands.model import BrandModel
from marketlab.multinational.locations.frictions import Frictions, check_frictions
from marketlab.multinational.locations.model import LocationModel
from marketlab.numerics.executors import Executor
from marketlab.policy.brands.result import BrandCounterfactual
from marketlab.policy.locations import LocationCounterfactual
from marketlab.policy.portfolio.result import PortfolioCounterfactual
from marketlab.policy.relocation.result import PlantCounterfactual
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
) -> PlantCounterfactual: ...


@overload
def counterfactual(
    model: PortfolioModel,
    schedule: TariffSchedule | None = None,
    *,
    by: str = "firm",
    draws: int = 100,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> PortfolioCounterfactual: ...


@overload
def counterfactual(
    model: LocationModel,
    schedule: TariffSchedule | None = None,
    *,
    frictions: Frictions | None = None,
    executor: Executor | None = None,
) -> LocationCounterfactual: ...


@overload
def counterfactual(
    model: BrandModel,
    schedule: TariffSchedule | None = None,
    *,
    agreements: Agreements | None = None,
    method: Literal["hat", "expected"] = "hat",
    scale: bool = True,
    draws: int = 1000,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> BrandCounterfactual: ...


def counterfactual(
    model: Any,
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
    by: str | None = None,
    frictions: Frictions | None = None,
    agreements: Agreements | None = None,
    method: Literal["hat", "expected"] | None = None,
    scale: bool | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Any:
    """Solve for prices, quantities and welfare under a policy (Duarte et al. 2026, section 6).

    Demand and cost shocks stay as observed. The answer is the stable equilibrium that gradual
    adjustment from the observed prices reaches; products whose sales collapse on the way exit.
    Markets that share a pool of output are solved together.

    Given an `entry.PlantModel`, firms also choose again where to make and sell each product, and
    the result is a `PlantCounterfactual` (Castro-Vincenzi et al. 2026, section 6). Given an
    `entry.PortfolioModel`, they choose again what to develop and where to sell it, and the result
    is a `PortfolioCounterfactual` (Sabal 2025, section 7). The arguments from `markets` to
    `accounting` need a Supply. Those from `relocation` on are for the other models, each of which
    refuses any that it does not use.

    Given a `multinational.LocationModel`, wages, entry and plants adjust in every country, and the
    result is a `LocationCounterfactual` (Arkolakis, Eckert and Shi 2023, section 6). Given a
    `multinational.BrandModel`, sourcing, sales and the models on offer adjust, and the result is a
    `BrandCounterfactual` (Head and Mayer 2018, section 6).

    Args:
        model: A Supply, from `Supply.fit`, `Supply.calibrate` or a conduct test; or an entry or
            multinational model.
        schedule: The tariffs and subsidies to add to those in the data.
        markets: The markets to solve, or whole periods or destinations. By default, all. Sales
            in the others stay as observed.
        owners: New ownership: a mapping from firms to their buyers, a column, or one owner a row.
        cost_change: The proportional change in production cost, where -0.05 is a 5% saving: a
            number, a mapping from products, a column, or one value a row.
        add: A table of new products. Each has a name, `product`, and is `like` an existing one,
            whose characteristics, nest and cost curve it takes. Optional columns are `market`,
            `utility_change`, `production_cost` (at that product's output), and its own ids, taxes
            and parts content. It joins any pool of output that its ids put it in, and has its
            firm's headquarters.
        withdraw: Products to take off the market: their ids, a mapping from columns to values
            such as `{"firm": ["saab"]}`, or one flag a row.
        freeze: Products whose list prices cannot move, chosen likewise.
        sales_abroad: Whether imported products' sales outside the markets solved stay "fixed", or
            "offset" the change so that their output does not fall.
        accounting: Whether profit and duty are measured on the "integral" of marginal cost, or on
            every unit valued at "marginal" cost. The two agree under constant cost.
        executor: Spreads many markets, or parameter points, over a `concurrent.futures` executor
            or a Dask client.
        relocation: Whether a PlantModel's plants can open and close, as by default. If not, only
            sales adjust.
        draws: How many draws to average over: by default 10 of a PlantModel's fixed costs, 100
            of a PortfolioModel's shocks and offers, or 1,000 of a BrandModel's entry costs.
        seed: Sets those draws: 0 by default.
        labour_share: The fraction of a PlantModel's variable cost that is labour income: 0.2 by
            default.
        by: The column, such as "brand", that groups a PortfolioModel's products in the results.
            By default, the firm.
        frictions: Changes to a LocationModel's costs of trade and of producing abroad.
        agreements: The deep agreements made or ended, in a BrandModel.
        method: How a BrandModel is solved. "hat", the default, is exact hat algebra: it starts from
            the data, and holds brand entry and zero flows fixed. "expected" takes differences in
            the fitted model's expected values, with brand entry.
        scale: Whether a BrandModel's costs move with each country's output, as by default.
        checkpoint: A file that keeps finished work, so that a run that is stopped can resume.

    Returns:
        A `Counterfactual` for a Supply, and otherwise the class named above.

    Raises:
        ConvergenceError: If any market has no equilibrium that can be verified.

    Example:
        >>> demand = ml.Logit(ml.datasets.petrin_market(), -0.5)
        >>> supply = ml.Supply.calibrate(demand, ml.Bertrand())
        >>> result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.25), markets=[1993])
        >>> result.by("source")["price_change"].round(2).to_dict()
        {'domestic': 0.0, 'imported': 0.2}
    """
    changes = dict(markets=markets, owners=owners, add=add, withdraw=withdraw, freeze=freeze)
    options: dict[str, Any]
    options = dict(relocation=relocation, draws=draws, seed=seed, labour_share=labour_share, by=by)
    options |= dict(method=method, scale=scale)
    given: dict[str, Any] = {name: each for name, each in options.items() if each is not None}
    used = {name: each is not None for name, each in (changes | options).items()} | {
        "cost_change": not isinstance(cost_change, int | float) or cost_change != 0,
        "sales_abroad": sales_abroad != "fixed",
        "accounting": accounting != "integral",
        "checkpoint": checkpoint is not None,
        "frictions": frictions is not None,
        "agreements": agreements is not None,
    }
    _check_arguments(model, [name for name in used if used[name]])
    if isinstance(schedule, Frictions | Agreements):
        name = type(schedule).__name__
        raise SpecificationError(f"Pass {name} by name, as {name.lower()}=.")
    schedule = check_schedule(schedule)
    if isinstance(model, LocationModel):
        return LocationCounterfactual(model, schedule, check_frictions(frictions), executor)
    if isinstance(model, PlantModel):
        return PlantCounterfactual(Experiment(model, schedule, **given), executor, checkpoint)
    if isinstance(model, PortfolioModel):
        bounds = PortfolioCounterfactual(model, schedule, executor, checkpoint, **given)
        return _cautioned(bounds, cautions(bounds._widened))
    if isinstance(model, BrandModel):
        policy = schedule, check_agreements(agreements)
        changed = BrandCounterfactual(model, *policy, executor, checkpoint, **given)
        return _cautioned(changed, changed._cycling())
    copies = copy.deepcopy((markets, owners, cost_change, add, withdraw, freeze))
    result = Counterfactual(model, Scenario(schedule, *copies, sales_abroad, accounting), executor)
    for message, category in result._cautions:
        warn(message, category)
    return result


def _cautioned(result: Any, messages: Iterable[str]) -> Any:
    for message in messages:
        warn(message, EquilibriumWarning)
    return result


#: The arguments that each kind of model takes, beside the schedule and the executor.
_TAKES = {
    Supply: "markets owners cost_change add withdraw freeze sales_abroad accounting",
    PlantModel: "relocation draws seed labour_share checkpoint",
    PortfolioModel: "by draws seed checkpoint",
    LocationModel: "frictions",
    BrandModel: "agreements method scale draws seed checkpoint",
}


def _check_arguments(model: Any, used: list[str]) -> None:
    kind = next((each for each in _TAKES if isinstance(model, each)), None)
    if kind is None:
        raise SpecificationError(
            "Expected a Supply, from Supply.fit, Supply.calibrate or test.best, or an "
            "entry.PlantModel or entry.PortfolioModel, which is a game with its fixed costs, or "
            f"a model from marketlab.multinational, not {type(model).__name__}."
        )
    if refused := [name for name in used if name not in _TAKES[kind].split()]:
        takers = [
            each.__name__ for each, names in _TAKES.items() if set(refused) & {*names.split()}
        ]
        raise SpecificationError(
            f"Only a {' or '.join(takers)} takes {listing(f'{name}=' for name in refused)}, and "
            f"this is a {kind.__name__}."
        )
