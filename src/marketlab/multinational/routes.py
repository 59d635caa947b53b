"""A TariffSchedule applied to pairs of countries."""

from dataclasses import fields
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError, warn
from marketlab.model.labels import Labelled
from marketlab.model.levies import Levies
from marketlab.model.rules import Rule
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.wedges import Wedges
from marketlab.multinational.countries import Countries
from marketlab.numerics.arrays import Array


class _Routes:
    home: Any = None

    def __init__(self, countries: Countries) -> None:
        self._roles = dict(zip(("origin", "destination"), countries.ends))

    def role(self, name: str) -> Labelled:
        return self._roles[name]

    def content(self, name: str | None, needed: Array) -> Array:
        raise NotImplementedError


def check_rule(rule: Rule, kinds: tuple[str, ...]) -> None:
    if rule.importers is None and rule.exporters is None and rule.is_tariff:
        raise SpecificationError(
            f"The rule of {rule.describe()} does not say whose policy it is. Name an importer."
        )
    if rule.kind not in kinds or rule.per_unit or rule.where or rule.content or rule.base != "cost":
        raise SpecificationError(
            f"This model cannot take the rule of {rule.describe()}. It takes ad valorem tariffs on "
            f"{' and '.join(kinds)} between countries, on the base of cost, with no conditions."
        )


def new_rates(schedule: TariffSchedule, countries: Countries, in_force: Array) -> Array:
    """The rate from each country to each, after a schedule's rules on goods."""
    wedges = {field.name: np.zeros(in_force.size) for field in fields(Wedges)}
    before = Wedges(**wedges | {"cost_duty": in_force.ravel()})
    levies = Levies(schedule, before, _Routes(countries))
    for note in levies.notes:
        warn(note)
    rates = levies.wedges.cost_duty.reshape(in_force.shape)
    countries.refuse("The sum of tariffs", rates <= -1, "above -1")
    return rates
