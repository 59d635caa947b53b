"""A counterfactual question, and its translation into a Change for the solver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from marketlab.errors import DataError, SpecificationError, check_choice, listing
from marketlab.model.labels import crosses_border
from marketlab.model.levies import Levies
from marketlab.model.lineup import Lineup
from marketlab.model.output import pools_of
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array, Groups
from marketlab.policy import choices
from marketlab.policy.accounts import check_integrable
from marketlab.supply.curve import CostCurve
from marketlab.supply.equilibrium import Change
from marketlab.supply.supply import Supply


@dataclass(frozen=True)
class Scenario:
    """The arguments of `counterfactual`, which can be put to any Supply on the same Market."""

    schedule: TariffSchedule
    markets: Any = None
    owners: Any = None
    cost_change: Any = 0.0
    add: Any = None
    withdraw: Any = None
    freeze: Any = None
    sales_abroad: str = "fixed"
    accounting: str = "integral"
    reshored: Array | None = None

    def __post_init__(self) -> None:
        check_choice("accounting", self.accounting, ("integral", "marginal"))
        check_choice("sales_abroad", self.sales_abroad, ("fixed", "offset"))

    def describe(self) -> str:
        parts = [rule.describe() for rule in self.schedule._rules]
        others = {"new owners": self.owners, "products added": self.add}
        others |= {"products withdrawn": self.withdraw, "some prices frozen": self.freeze}
        parts += [words for words, value in others.items() if value is not None]
        parts += ["a change in costs"] * (
            not isinstance(self.cost_change, int | float) or self.cost_change != 0
        )
        parts += ["sales abroad offset lost output"] * (self.sales_abroad == "offset")
        hidden = f"; and {len(parts) - 6} more" if len(parts) > 6 else ""
        return "; ".join(parts[:6]) + hidden or "no change"

    def build(self, supply: Supply) -> tuple[Lineup, Change, Levies]:
        lineup = Lineup(supply.market, self.markets, self.add)
        if self.reshored is not None:
            lineup.reshored = self.reshored
        unchanged = Change.nothing(supply, lineup.rows)
        levies = Levies(self.schedule, _in_force(lineup, unchanged.wedges), lineup)
        change = replace(
            unchanged,
            wedges=levies.wedges,
            curve=self._curve(lineup, unchanged.curve),
            owners=choices.new_owners(lineup, self.owners),
            cost_factor=1 + choices.numbers(lineup, self.cost_change, "cost_change"),
            utility_shift=lineup.overridden(unchanged.utility_shift, "utility_change")
            if lineup.added.any()
            else unchanged.utility_shift,
            added=lineup.added,
            withdrawn=choices.chosen(lineup, self.withdraw, "withdraw"),
            frozen=choices.chosen(lineup, self.freeze, "freeze") & ~lineup.added,
        )
        _check(lineup, change)
        levies.notes += choices.doubts_about_owners(
            lineup, self.owners, change.owners, supply.conduct
        )
        if (largest := change.cost_factor.max() - 1) >= 2:
            levies.notes.append(
                f"cost_change reaches {largest:,.0%}. It is a fraction: 0.1 is 10%."
            )
        picks = (each.items() for each in (self.withdraw, self.freeze) if isinstance(each, Mapping))
        levies.notes += lineup.ambiguities(chain(self.schedule._conditions(), *picks))
        if lineup.added.any():
            levies.notes += _doubts_about_additions(supply, lineup, self.schedule)
        if self.accounting == "integral":
            check_integrable(change)
        return lineup, change, levies

    def _curve(self, lineup: Lineup, curve: CostCurve) -> CostCurve:
        if (added := lineup.added).any():
            cost = lineup.overridden(curve.cost, "production_cost")
            pools = pools_of(lineup.labels, curve.function.pool, "origin" in lineup.market._ids)
            curve = curve.with_entrants(added, Groups.of(pools.ids), cost)
        curve.check(lineup.market, lineup.rows)
        if self.sales_abroad == "offset" and curve.output is not None:
            imported = crosses_border(lineup.role("origin"), lineup.role("destination")) & ~added
            pools = curve.output.pools
            curve = replace(curve, offset=pools.total(imported * 1.0) > 0)
        return curve


def _in_force(lineup: Lineup, wedges: Wedges) -> Wedges:
    """The taxes in the data, with any that added products have of their own."""
    names = {
        "sales_tax": "sales_tax",
        "unit_tax": "unit_tax",
        f"{lineup.market._tariff_base}_duty": "tariff",
    }
    own = {
        field: lineup.overridden(getattr(wedges, field), role)
        for field, role in names.items()
        if role in lineup.market._roles
    }
    return replace(wedges, **own)


def _doubts_about_additions(supply: Supply, lineup: Lineup, schedule: TariffSchedule) -> list[str]:
    """Demand, cost and conduct read an added product's columns from the one that it is like."""
    market = supply.market
    advice = "Choose like= to match, and use utility_change or production_cost for the rest."
    if refused := lineup.unlike(supply.demand._columns()):
        raise DataError(f"add cannot change {listing(refused)}, which the demand uses. {advice}")
    used: set[str | None] = {*market._roles, *market._roles.values(), supply.cost.pool}
    used |= {rule.content for rule in schedule._rules} | dict(schedule._conditions()).keys()
    others = [name for name in lineup.extra if name in market._frame and name not in used]
    if not (labels := lineup.unlike(others)):
        return []
    return [
        f"In add, {listing(labels)} can only group results: a new product's demand, cost and "
        f"conduct are those of the one that it is like. {advice}"
    ]


def _check(lineup: Lineup, change: Change) -> None:
    wedges = change.wedges
    for flags, problem in (
        (wedges.consumer_subsidy >= 1, "Consumer subsidies add up to the whole price"),
        (
            change.frozen & (wedges.list_price(0 * wedges.keep) >= lineup.amounts("price")),
            "The subsidy exceeds the price",
        ),
        (wedges.price_duty >= 1, "Duties add up to the whole price"),
        ((wedges.factor <= 0) | (change.cost_factor <= 0), "Cost falls by 100% or more"),
        (lineup.added & (change.curve.cost <= 0), "Production cost is zero or less"),
    ):
        if np.any(flags):
            raise SpecificationError(f"{problem} in {lineup.name(flags)}.")
