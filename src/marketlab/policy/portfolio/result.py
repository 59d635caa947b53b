"""PortfolioCounterfactual: the range of a policy's effects when firms choose their products."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from marketlab.display.intervals import bounds_frame, draw_intervals, interval
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry.portfolio.iteration import cautions
from marketlab.entry.portfolio.model import PortfolioModel
from marketlab.entry.portfolio.stages import levies
from marketlab.errors import SpecificationError, check_choice, counted, listing
from marketlab.io.saveable import Saveable
from marketlab.model.labels import Labelled
from marketlab.model.tariffs import TariffSchedule
from marketlab.numerics.executors import Executor
from marketlab.policy.portfolio.simulation import simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Each outcome's title, unit and scale.
_SHOWN = {
    "consumer_surplus": ("Change in consumer surplus", "%", 100),
    "products": ("Products on sale", "number", 1),
    "share": ("Share of the potential market", "%", 100),
    "profit": ("Variable profit", "price times quantity", 1),
}
_MOST_GROUPS = 3


class PortfolioCounterfactual(Saveable, Summarised):
    """The outcome of `counterfactual` on an `entry.PortfolioModel`.

    Each interval bounds an expectation over shocks and fixed costs, in every equilibrium and at
    every parameter point. A change allows for any equilibrium before, and any after.

    Attributes:
        model: The model.
        schedule: The policy added to that in the data.
        draws: The draws behind each expectation.
        seed: What set them.
        converged: Whether all bounds had stopped moving. If not, they hold but could be tighter.
    """

    def __init__(
        self,
        model: PortfolioModel,
        schedule: TariffSchedule,
        executor: Executor | None,
        checkpoint: str | PathLike[str] | None,
        by: str = "firm",
        draws: int = 100,
        seed: int = 0,
    ) -> None:
        self.model, self.schedule, self._by = model, schedule, by
        self.draws, self.seed = draws, seed
        found = simulate(model, schedule, by, draws, seed, executor, checkpoint)
        self._data, self.converged, self._widened = found

    @property
    def data(self) -> xr.Dataset:
        """`consumer_surplus` by market, and `products`, `share` and `profit` by market and `group`.

        Each is by `stage` (before, after, change or relative_change), `entry` and `bound`. Where
        `entry` is "fixed" rather than "free", prices adjust but offers are those of before. Surplus
        and profit are in price times quantity, and profit is before fixed costs. Shares are
        fractions of the potential market.
        """
        return self._data.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each outcome, group and market, with a column for each bound."""
        surplus = self._data["consumer_surplus"].expand_dims(group=[""])
        outcomes = {name: self._data[name] for name in _SHOWN} | {"consumer_surplus": surplus}
        frames = {name: bounds_frame(each, "group", "market") for name, each in outcomes.items()}
        return pd.concat(frames, names=["outcome"])

    def _group(self, group: Any) -> Any:
        known = Labelled.from_values(self._data.indexes["group"], self._by)
        return known.labels[known.code(group)]

    def _series(self, outcome: str, group: Any) -> dict[str, pd.DataFrame]:
        """The intervals of Sabal's (2025) Figures 5 to 7, by market. No group means all."""
        values = _SHOWN[outcome][2] * self._data[outcome]
        if outcome == "consumer_surplus":
            states = {f"entry {each}": ("relative_change", each) for each in ("free", "fixed")}
        else:
            values = values.sum("group") if group is None else values.sel(group=group, drop=True)
            states = {"before": ("before", "free"), "after": ("after", "free")}
            states |= {} if outcome == "products" else {"after, entry fixed": ("after", "fixed")}
        return {
            name: bounds_frame(values.sel(stage=stage, entry=entry), "market")
            for name, (stage, entry) in states.items()
        }

    def _title(self, outcome: str, group: Any) -> str:
        return _SHOWN[outcome][0] + ("" if group is None else f", {self._by}: {group}")

    def _table(self, outcome: str, group: Any = None) -> Table:
        series, unit = self._series(outcome, group), _SHOWN[outcome][1]
        text = {name: [interval(*row) for row in each.values] for name, each in series.items()}
        frame = pd.DataFrame(text, self._data.indexes["market"])
        return Table(self._title(outcome, group) + " (%)" * (unit == "%"), frame)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the policy or the confidence set, and any sign that submodularity fails."""
        notes = levies(self.model.game, self.schedule).notes
        return (*notes, *self.model.warnings, *cautions(self._widened))

    def summary(self, group: Any = None) -> Summary:
        """Return the bounds by market.

        Args:
            group: The group whose products, share and profit to show. By default, every one if
                there are three or fewer.
        """
        groups = self._data.indexes["group"]
        parts: list[str | Table] = []
        if self._data["consumer_surplus"].isnull().all():
            parts.append("Consumer surplus is not defined for this demand.")
        else:
            parts.append(self._table("consumer_surplus"))
        if group is None and len(groups) > _MOST_GROUPS:
            advice = f"For one {self._by}, use summary({groups.tolist()[0]!r})."
            parts += [self._table("products"), advice]
        else:
            shown = groups if group is None else [self._group(group)]
            parts += [self._table(name, each) for each in shown for name in list(_SHOWN)[1:]]
        return Summary(
            "Bounds on a counterfactual",
            f"Policy: {self.schedule._in_brief()}.",
            *self.warnings,
            *parts,
            f"Bounds are on means over {counted(self.draws, 'draw')}, at "
            f"{counted(len(self.model._points), 'parameter point')}."
            + " They leave out simulation error, which another seed will show."
            + " They hold, but were still tightening." * (not self.converged),
        )

    def plot(
        self, outcome: str = "consumer_surplus", group: Any = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw an outcome's bounds by market, with entry free and held fixed.

        Args:
            outcome: "consumer_surplus", "products", "share" or "profit".
            group: Whose products, share or profit. By default, the sum over groups.
            ax: The axes to draw on. By default, a new figure's.
        """
        check_choice("outcome", outcome, tuple(_SHOWN))
        if outcome == "consumer_surplus" and group is not None:
            raise SpecificationError(f"Only {listing(list(_SHOWN)[1:])} are by group.")
        if self._data[outcome].isnull().all():
            raise SpecificationError("Consumer surplus is not defined for this demand.")
        group = None if group is None else self._group(group)
        unit = _SHOWN[outcome][1].capitalize()
        return draw_intervals(self._series(outcome, group), self._title(outcome, group), unit, ax)
