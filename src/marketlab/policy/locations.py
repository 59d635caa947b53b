"""LocationCounterfactual: a general equilibrium with multinationals, before and after a change."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.figures import draw_bars
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_choice, noting, warn
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule
from marketlab.multinational.locations.frictions import Frictions
from marketlab.multinational.locations.model import LocationModel
from marketlab.multinational.routes import check_rule, new_rates
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHANGES = ("real_wage", "real_income", "wage", "price_index", "entrants")


class LocationCounterfactual(Saveable, Summarised):
    """The outcome of `counterfactual` on a `multinational.LocationModel`.

    The world's wage bill is the numeraire, or each bloc's if the change splits the world.

    Attributes:
        model: The model.
        schedule: The tariffs added to its own. It says what becomes of their revenue.
        frictions: The changes to its frictions.
        before: The equilibrium without them.
        after: The equilibrium with them, whose `model` can take a further change.
    """

    def __init__(
        self,
        model: LocationModel,
        schedule: TariffSchedule,
        frictions: Frictions,
        executor: Executor | None,
    ) -> None:
        economy, countries = model._economy, model._countries
        for rule in schedule._rules:
            check_rule(rule, ("goods",))
        with noting() as self._notes:
            factors = frictions._factors(countries)
            finite = np.isfinite(factors["fixed_cost"]) & (factors["fixed_cost"] != 1)
            if finite.any() and not economy.plant_cost.any():
                warn("This model has no fixed costs, so a finite change in them does nothing.")
            changed = {name: getattr(economy, name) * factor for name, factor in factors.items()}
            changed["tariff"] = new_rates(schedule, countries, economy.tariff)
        self.model, self.schedule, self.frictions = model, schedule, frictions
        self.before = model.solve(executor=executor)
        self.after = model._changed(self.before._state, **changed).solve(executor=executor)

    @property
    def data(self) -> xr.Dataset:
        """The variables of `LocationEquilibrium.data` after the change, and `baseline_` of each."""
        before = self.before.data
        return self.after.data.merge(before.rename({name: f"baseline_{name}" for name in before}))

    def to_frame(self) -> pd.DataFrame:
        """Return proportional changes by country. `affiliates` counts the foreign plants in it.

        Changes are fractions: 0.1 is 10%.
        """
        states, abroad = [], ~np.eye(self.model._countries.count, dtype=bool)
        for each in (self.before, self.after):
            hosted = each._data["affiliates"].values * abroad
            states.append(each.to_frame()[list(_CHANGES)].assign(affiliates=hosted.sum(axis=0)))
        return (states[1] / states[0] - 1).add_suffix("_change")

    def _groups(self, groups: Mapping[str, Any] | None) -> dict[str, Array]:
        """By default the sides that the changes name, or failing that each country."""
        countries = self.model._countries
        known = self.schedule._groups | self.frictions._groups
        if not isinstance(groups, Mapping | None):
            raise SpecificationError('groups maps names to countries, as in {"UK": "gb"}.')
        if groups is not None:
            flags = {name: countries.members(each, known) for name, each in groups.items()}
        else:
            sides = [side for change in self.frictions._changes for side in change[2:4]]
            sides += [s for rule in self.schedule._rules for s in (rule.importers, rule.exporters)]
            names = dict.fromkeys(name for side in sides for name in side or ()) or countries.labels
            flags = {name: countries.members(name, known, quiet=True) for name in names}
        # A country belongs to the smallest group that holds it.
        taken = np.zeros(countries.count, dtype=bool)
        for name in sorted(flags, key=lambda name: flags[name].sum()):
            flags[name], taken = flags[name] & ~taken, taken | flags[name]
        rest = "others"
        while rest in flags:
            rest = f"all {rest}"
        return {name: each for name, each in (flags | {rest: ~taken}).items() if each.any()}

    def affiliates(self, groups: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the mass of plants by their headquarters and host, as in the paper's Figure 12.

        Args:
            groups: Names for sets of countries. By default, those that the changes name. Plants
                at home count too, so a group's own row includes them.
        """
        flags = self._groups(groups)
        members, names = np.array(list(flags.values())), list(flags)
        index = pd.MultiIndex.from_product([names] * 2, names=["headquarters", "origin"])
        before, after = (
            (members @ each._data["affiliates"].values @ members.T).ravel()
            for each in (self.before, self.after)
        )
        table = pd.DataFrame({"before": before, "after": after, "change": after - before}, index)
        return table.assign(relative_change=table["change"] / table["before"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Any doubts about the policy, such as a rule that changes nothing."""
        return tuple(self._notes)

    def summary(self) -> Summary:
        words = [rule.describe() for rule in self.schedule._rules]
        words += [change.describe() for change in self.frictions._changes]
        table, plants = self.to_frame(), self.affiliates()
        if not any(each._data["tariff_revenue"].any() for each in (self.before, self.after)):
            table = table.drop(columns="real_income_change")
        table.columns = table.columns.str.removesuffix("_change").str.replace("_", " ")
        plants.columns = plants.columns.str.replace("_", " ")
        plants.index = _pairs(plants.index)
        note = (
            "The world's wage bill is the numeraire, or each unlinked bloc's. Affiliates are "
            "foreign firms' plants in the country."
        )
        if not np.isfinite(table.values).all():
            note += " Where there were none before, a change is blank or infinite."
        formats = {"relative change": "+.2%"}
        return Summary(
            "Counterfactual with multinationals",
            f"Policy: {'; '.join(words) or 'no change'}. "
            f"{self.after.model._revenue() or self.model._revenue()}",
            *self.warnings,
            Table("Changes by country", table, dict.fromkeys(table, "+.2%"), (note,)),
            Table("Plants, home ones included", plants, formats) if len(plants) <= 25 else "",
        )

    def plot(self, outcome: str = "real_wage", *, ax: "Axes | None" = None) -> "Axes":
        """Draw each country's change in a column of `to_frame`, coloured by the side that it is on.

        Args:
            outcome: "real_wage", "real_income", "wage", "price_index", "entrants" or "affiliates".
            ax: The axes to draw on. By default, a new figure's.
        """
        check_choice("outcome", outcome, (*_CHANGES, "affiliates"))
        change, flags = 100 * self.to_frame()[f"{outcome}_change"], self._groups(None)
        change = change.where(np.isfinite(change))
        sides = pd.DataFrame({name: change.where(each) for name, each in flags.items()})
        sides = sides if len(flags) <= 6 else change.to_frame()
        sides.index = [
            f"{name} (none before)" if np.isnan(each) else name for name, each in change.items()
        ]
        order = np.argsort(change.values)
        return draw_bars(sides.iloc[order], f"Change in {outcome.replace('_', ' ')}", "%", ax)

    def plot_affiliates(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest changes in the mass of plants, by the groups of `affiliates`.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        change = self.affiliates()["change"]
        change = change[change.abs().rank(method="first", ascending=False) <= 16]
        change.index = _pairs(change.index)
        return draw_bars(change.to_frame(), "Change in plants, by owner and host", "Mass", ax)


def _pairs(index: pd.Index) -> pd.Index:
    return pd.Index([f"{owner} in {host}" for owner, host in index], name="owner in host")
