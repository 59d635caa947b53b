"""A TariffSchedule applied to products: which rule falls on which row, and how heavily."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError, listing, warn
from marketlab.model.labels import Labelled, fold
from marketlab.model.rules import Labels, Rule
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array


class Levies:
    """Applies rules in order to a set of products.

    `labels(name)` gives the products' ids in a column, with every label that the whole Market has.
    """

    def __init__(
        self,
        schedule: TariffSchedule,
        in_force: Wedges,
        home: Any,
        labels: Callable[[str], Labelled],
    ) -> None:
        self._schedule, self._home, self._labels = schedule, home, labels
        self._groups = {fold(name): members for name, members in schedule._groups.items()}
        self._values = {name: np.array(values) for name, values in in_force.arrays().items()}
        for rule in schedule._rules:
            self._apply(rule)
        self.wedges = Wedges(**self._values)

    def _apply(self, rule: Rule) -> None:
        chosen = np.ones(len(self._values["cost_duty"]), dtype=bool)
        for name, values in rule.where:
            chosen &= self._labels(name).mask(values)
        rule = self._with_default_importer(rule)
        self._check(rule.importers, "destination")
        self._check(rule.exporters, "origin")
        self._check(rule.exempt, "origin")
        origin, destination = self._labels("origin"), self._labels("destination")
        flows = self._flows(rule, origin, destination)
        if rule.reciprocal:
            flows |= self._flows(rule, destination, origin)
        self._on_goods(rule, chosen & flows)

    def _with_default_importer(self, rule: Rule) -> Rule:
        if rule.importers is not None or rule.exporters is not None:
            return rule
        destinations = self._labels("destination").labels
        if self._home is None and len(destinations) > 1:
            raise SpecificationError(
                f"The tariff of {rule.describe()} has no importer. Name one of "
                f"{listing(destinations, 60)} with importer=."
            )
        return replace(rule, importers=(destinations[0] if self._home is None else self._home,))

    def _members(self, names: Labels) -> set[str]:
        return {fold(member) for name in names for member in self._groups.get(fold(name), (name,))}

    def _check(self, names: Labels | None, role: str) -> None:
        """A country must be in the data in its role; a group needs one member that is."""
        if not names:
            return
        known = self._labels(role)
        if absent := [name for name in names if not self._members((name,)) & known.folded.keys()]:
            raise known.unknown(absent)

    def _among(self, countries: Labelled, names: Labels) -> Array:
        members = self._members(names)
        return np.array([fold(label) in members for label in countries.labels])[countries.ids]

    def _flows(self, rule: Rule, source: Labelled, target: Labelled) -> Array:
        """Flag the rows that go from one of the rule's exporters to one of its importers."""
        flows = crosses_border(source, target) & ~self._among(source, rule.exempt)
        if rule.importers is not None:
            flows &= self._among(target, rule.importers)
        if rule.exporters is not None:
            return flows & self._among(source, rule.exporters)
        return flows & ~self._among(source, rule.importers or ())

    def _on_goods(self, rule: Rule, rows: Array) -> None:
        if not rows.any() and (rule.rate or rule.per_unit):
            warn(f"The tariff of {rule.describe()} falls on no product in the markets solved.")
        if rule.replace:
            for name in ("cost_duty", "price_duty", "specific_duty"):
                self._values[name][rows] = 0
        self._values[f"{rule.base}_duty"][rows] += rule.rate * rule.base_share
        self._values["specific_duty"][rows] += rule.per_unit


def crosses_border(origin: Labelled, destination: Labelled) -> Array:
    folded = [pd.Index([fold(label) for label in ids.labels]) for ids in (origin, destination)]
    return folded[1].get_indexer(folded[0])[origin.ids] != destination.ids
