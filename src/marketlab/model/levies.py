"""A TariffSchedule applied to products: which rule falls on which row, and how heavily."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from marketlab.errors import SpecificationError, listing
from marketlab.model.labels import Labelled, crosses_border, fold
from marketlab.model.rules import Labels, Rule
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array


class Products(Protocol):
    """The rows that a schedule is applied to."""

    home: Any

    def role(self, name: str) -> Labelled:
        """Each row's id in a column, with every label that the data have."""

    def content(self, name: str | None, needed: Array) -> Array:
        """A column of fractions of parts: by default, those made outside home."""


class Levies:
    """Applies a schedule's rules in order, on top of the wedges in force.

    Attributes:
        wedges: The result.
        home_pays: Flags the rows whose production subsidy the home country pays.
        notes: What the user should know about rules that did nothing.
    """

    def __init__(self, schedule: TariffSchedule, in_force: Wedges, products: Products) -> None:
        self._schedule, self._products = schedule, products
        self._groups = {fold(name): members for name, members in schedule._groups.items()}
        self._values = {name: np.array(values) for name, values in in_force.arrays().items()}
        self._all = np.ones(len(in_force.cost_duty), dtype=bool)
        self.home_pays, self._subsidised = ~self._all, ~self._all
        # For each source of parts: its share of a row's parts, and the rate on it.
        self._parts: dict[str | None, tuple[Array, Array]] = {}
        self.notes: list[str] = []
        self._absent: set[Any] = set()
        idle = [
            rule.describe()
            for rule in schedule._rules
            if not self._apply(rule) and (rule.rate or rule.per_unit)
        ]
        self._total_parts()
        self.wedges = Wedges(**self._values)
        if idle:
            self.notes.append(
                f"These rules fall on no product in the markets solved: {listing(idle, 3)}."
            )
        if self._absent:
            names = listing(sorted(map(str, self._absent)), 30)
            self.notes.append(f"These members of groups are not in the data: {names}.")

    def _apply(self, rule: Rule) -> bool:
        """Return whether the rule fell on anything."""
        chosen = self._all.copy()
        for name, values in rule.where:
            chosen &= self._products.role(name).mask(values)
        if not rule.is_tariff:
            return self._subsidy(rule, chosen)
        if rule.importers is None and rule.exporters is None:
            rule = replace(rule, importers=(self._default_country(rule),))
        return (
            self._on_goods(rule, chosen) if rule.kind == "goods" else self._on_parts(rule, chosen)
        )

    def _default_country(self, rule: Rule) -> Any:
        if self._products.home is not None:
            return self._products.home
        destinations = self._products.role("destination").labels
        if len(destinations) > 1:
            raise SpecificationError(
                f"The rule of {rule.describe()} does not say whose policy it is. Name a country, "
                f"or build the Market with home=. The destinations are {listing(destinations, 60)}."
            )
        return destinations[0]

    def _members(self, names: Labels) -> set[str]:
        return {fold(member) for name in names for member in self._groups.get(fold(name), (name,))}

    def _check(self, names: Labels | None, role: str) -> None:
        """A country must be in the data in its role; a group needs one member that is."""
        if not names:
            return
        known = self._products.role(role)
        if absent := [name for name in names if not self._members((name,)) & known.folded.keys()]:
            raise known.unknown(absent)
        for member in (member for name in names for member in self._groups.get(fold(name), ())):
            if not any(
                self._products.role(each).find(member) for each in ("origin", "destination")
            ):
                self._absent.add(member)

    def _among(self, role: str, names: Labels | None) -> Array:
        if names is None:
            return self._all
        return self._products.role(role).among(self._members(names))

    def _on_goods(self, rule: Rule, chosen: Array) -> bool:
        self._check(rule.importers, "destination")
        self._check(rule.exporters, "origin")
        self._check(rule.exempt, "origin")
        flows = self._flows(rule, "origin", "destination")
        if rule.reciprocal:
            flows = flows | self._flows(rule, "destination", "origin")
        role = self._products.role
        rows = chosen & flows & crosses_border(role("origin"), role("destination"))
        if rule.replace:
            for name in ("cost_duty", "price_duty", "specific_duty"):
                self._values[name][rows] = 0
        self._values[f"{rule.base}_duty"][rows] += rule.rate * rule.base_share
        self._values["specific_duty"][rows] += rule.per_unit
        return bool(rows.any())

    def _flows(self, rule: Rule, source: str, target: str) -> Array:
        """Flag the rows that go from one of the rule's exporters to one of its importers."""
        flows = self._among(target, rule.importers) & ~self._among(source, rule.exempt)
        if rule.exporters is not None:
            return flows & self._among(source, rule.exporters)
        return flows & ~self._among(source, rule.importers)

    def _on_parts(self, rule: Rule, chosen: Array) -> bool:
        """The importer of parts is where the product is assembled."""
        self._check(rule.importers, "origin")
        home = self._products.home
        if rule.importers is None and rule.content is not None:
            # The exporter's own products are spared, which takes its name as the data spell it.
            origins = self._products.role("origin")
            if unknown := sorted(self._members(rule.exporters or ()) - origins.folded.keys()):
                self.notes.append(
                    f"No product is assembled in {listing(unknown)}, so every origin pays the "
                    f"tariff on its parts. The origins are {listing(origins.labels, 60)}."
                )
        is_home = [
            each is not None and home is not None and self._members(each) == {fold(home)}
            for each in (rule.importers, rule.exporters)
        ]
        into_home, out_of_home = is_home[0] and rule.exporters is None, is_home[1]
        rows = (
            chosen
            & self._among("origin", rule.importers)
            & ~self._among("origin", rule.exporters or ())
        )
        if rule.content is not None and not rule.reciprocal:
            return self._add_parts(rule, rows, rule.content)
        symmetric = into_home or rule.importers is None
        if (
            rule.content is not None
            or not (into_home or out_of_home)
            or (rule.reciprocal and not symmetric)
        ):
            raise SpecificationError(
                f"The rule of {rule.describe()} needs to know where parts come from, and "
                f"foreign_parts only splits them between home ({home}) and the rest. Write one "
                "rule for each direction, with content= naming a column of the fraction taxed."
            )
        return self._add_parts(rule, chosen if rule.reciprocal else rows, None)

    def _add_parts(self, rule: Rule, rows: Array, source: str | None) -> bool:
        share = self._products.content(source, rows)
        if source is None:
            # What crosses a border is foreign parts at home, and home's parts abroad.
            share = np.where(self._among("origin", (self._products.home,)), share, 1 - share)
        for _, rates in self._parts.values() if rule.replace else ():
            rates[rows] = 0
        rates = self._parts.setdefault(source, (share, np.zeros(len(rows))))[1]
        rates[rows] += rule.rate
        return bool(rows.any())

    def _total_parts(self) -> None:
        schedule = self._schedule
        for share, rates in self._parts.values():
            if (rates <= -1).any():
                raise SpecificationError("The rates on parts add up to -100% or less.")
            value = schedule.parts_share * np.where(rates, share, 0)
            markup = schedule.parts_pass_through * rates
            self._values["parts_cost"] += value * markup
            # Suppliers absorb what is not passed on, and duty falls on the price that they get.
            self._values["parts_duty"] += value * rates * (1 + markup) / (1 + rates)

    def _subsidy(self, rule: Rule, chosen: Array) -> bool:
        home, sold_in = self._products.home, rule.importers
        if rule.kind == "consumer subsidy" and sold_in is None and home is not None:
            sold_in = (home,)
        self._check(sold_in, "destination")
        self._check(rule.exporters, "origin")
        rows = chosen & self._among("destination", sold_in) & self._among("origin", rule.exporters)
        name = rule.kind.replace(" ", "_")
        self._values[name][rows] += rule.rate
        self._values[f"unit_{name}"][rows] += rule.per_unit
        if rule.kind == "production subsidy":
            if (self._subsidised & rows & (self.home_pays != rule.home_pays)).any():
                raise SpecificationError(
                    "A product cannot have production subsidies from both home and abroad."
                )
            self._subsidised |= rows
            self.home_pays[rows] = rule.home_pays
        return bool(rows.any())
