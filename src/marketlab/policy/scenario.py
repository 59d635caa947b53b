"""A counterfactual question, and its translation into a Change for the solver."""

from dataclasses import dataclass, replace
from typing import Any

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
        change = Change.nothing(supply, lineup.rows)
        change.curve.check(supply.market, lineup.rows)
        wedges = Levies(self.schedule, change.wedges, supply.market.home, lineup.role).wedges
        for name, values in (("price", wedges.keep), ("cost", wedges.factor)):
            if (values <= 0).any():
                raise SpecificationError(
                    f"The rates leave nothing of {name} in {lineup.name(values <= 0)}."
                )
        change = replace(change, wedges=wedges)
        if self.accounting == "integral":
            check_integrable(change)
        return lineup, change
