"""A counterfactual question, and its translation into a Change for the solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError, check_choice
from marketlab.model.levies import Levies
from marketlab.model.tariffs import TariffSchedule
from marketlab.policy.accounts import check_integrable
from marketlab.policy.lineup import Lineup
from marketlab.supply.equilibrium import Change
from marketlab.supply.supply import Supply


@dataclass(frozen=True)
class Scenario:
    """The arguments of `counterfactual`, which can be put to any Supply on the same Market."""

    schedule: TariffSchedule
    markets: Any
    accounting: str

    def __post_init__(self) -> None:
        if not isinstance(self.schedule, TariffSchedule):
            raise SpecificationError(
                "Expected a TariffSchedule, such as TariffSchedule().on_goods(0.25), not "
                f"{self.schedule!r}."
            )
        check_choice("accounting", self.accounting, ("integral", "marginal"))

    def build(self, supply: Supply) -> tuple[Lineup, Change]:
        lineup = Lineup(supply.market, self.markets)
        rows, firms = lineup.rows, lineup.labels("firm")
        in_force = supply._wedges.take(rows)
        wedges = Levies(self.schedule, in_force, supply.market.home, lineup.role).wedges
        for name, values in (("price", wedges.keep), ("cost", wedges.factor)):
            if (values <= 0).any():
                raise SpecificationError(
                    f"The rates leave nothing of {name} in {lineup.name(values <= 0)}."
                )
        curve = supply._curve.take(rows)
        curve.check(supply.market, rows)
        none, ones = lineup.added, np.ones(len(rows))
        change = Change(
            rows, wedges, curve, firms.ids, firms.labels, ones, 0 * ones, none, none, none
        )
        if self.accounting == "integral":
            check_integrable(change)
        return lineup, change
