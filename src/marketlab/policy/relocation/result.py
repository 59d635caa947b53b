"""PlantCounterfactual: the range of a policy's effects when firms choose plants and sales."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.intervals import bounds_frame
from marketlab.display.summary import Summarised, Summary
from marketlab.entry.binary import EXHAUSTED
from marketlab.entry.plants.policy import route_levies
from marketlab.errors import SpecificationError, check_number, counted
from marketlab.io.saveable import Saveable
from marketlab.model.labels import Labelled
from marketlab.numerics.executors import Executor
from marketlab.policy.relocation import views
from marketlab.policy.relocation.ledger import MEASURES
from marketlab.policy.relocation.simulation import Experiment, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlantCounterfactual(Saveable, Summarised):
    """The outcome of `counterfactual` on an `entry.PlantModel`.

    Each interval holds for every way of settling the decisions that a solve leaves open. Its ends
    are means over draws of fixed costs, taken at the parameter points that make it widest.

    Attributes:
        model: The model.
        schedule: The policy added to the game's own.
        relocation: Whether plants could open and close.
        draws: The draws of fixed costs at each parameter point.
        seed: What set them.
        labour_share: The fraction of variable cost counted as labour income.
        enumerated: In how many draws, over all points, every completion was worked out. The rest
            have the wider, analytic bounds.
        exhausted: In how many branching ran out of budget. The bounds hold all the same.
    """

    def __init__(
        self,
        experiment: Experiment,
        executor: Executor | None,
        checkpoint: str | PathLike[str] | None,
    ) -> None:
        self.model, self.schedule = experiment.model, experiment.schedule
        self.relocation, self.labour_share = experiment.relocation, experiment.labour_share
        self.draws, self.seed = experiment.draws, experiment.seed
        self._data, self.exhausted, self.enumerated = simulate(experiment, executor, checkpoint)

    @property
    def data(self) -> xr.Dataset:
        """Every outcome, by `stage` (before, after or change) and `bound` (lower or upper).

        Sums of money are in price times size, by `country`. `products` and the mean `price`,
        `markup` and `cost` are by `destination` and `source` (all, domestic or imported), and
        `sourcing_share`, a fraction, by destination and `origin`. A mean over no products is NaN.
        """
        return self._data.copy()

    def _find(self, dim: str, label: Any, needed: bool = True) -> Any:
        """The data's spelling of a label."""
        known = Labelled.from_values(self._data.indexes[dim], dim)
        return known.labels[known.code(label)] if needed or known.find(label) else None

    def _country(self, country: Any) -> Any:
        country = self.model.game.home if country is None else country
        if country is None:
            raise SpecificationError("The game has no home, so name a country.")
        return self._find("country", country)

    def _accounts(self) -> xr.DataArray:
        names = [name for name, each in self._data.data_vars.items() if "country" in each.dims]
        return self._data[names].to_dataarray("outcome")

    def to_frame(self, country: Any = None, *, households: float | None = None) -> pd.DataFrame:
        """Return the sums of money, one a row, with a column for each stage and bound.

        Args:
            country: Whose they are. By default, every country's.
            households: That country's households, which the sums are divided by. With sums in
                $ million, households in millions give dollars a household.
        """
        accounts = self._accounts()
        if country is None:
            if households is not None:
                raise SpecificationError("households are those of one country. Name it.")
            return bounds_frame(accounts, "country", "outcome")
        if households is not None and check_number("households", households) <= 0:
            raise SpecificationError(f"households must be positive, not {households}.")
        table = bounds_frame(accounts.sel(country=self._country(country)), "outcome")
        return table if households is None else table / households

    def prices(self, destination: Any) -> pd.DataFrame:
        """Return how many products `destination` buys, and their mean price, markup and cost.

        Means are unweighted, in the units of price. Price is what buyers pay, and cost is before
        duties and subsidies.
        """
        figures = self._data[list(MEASURES)].sel(destination=self._find("destination", destination))
        return bounds_frame(figures.to_dataarray("outcome"), "source", "outcome")

    def _columns(self, beside: "PlantCounterfactual | None") -> dict[str, "PlantCounterfactual"]:
        """The results to show, under their headings."""
        if beside is None:
            return {"": self}
        if not (
            isinstance(beside, PlantCounterfactual)
            and beside.relocation != self.relocation
            and vars(beside.schedule) == vars(self.schedule)
            and beside._data.sel(stage="before").equals(self._data.sel(stage="before"))
        ):
            raise SpecificationError(
                f"beside= takes this same counterfactual with relocation={not self.relocation}: "
                "the same model, schedule, draws, seed and labour share."
            )
        moving, held = (self, beside) if self.relocation else (beside, self)
        return {"with relocation": moving, "without relocation": held}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the policy or the confidence set, and any branching cut short."""
        return (*self._doubts(), *[EXHAUSTED] * bool(self.exhausted))

    def _doubts(self) -> list[str]:
        game = self.model.game
        return [*route_levies(game._data, self.schedule, game.home).notes, *self.model.warnings]

    def summary(
        self,
        country: Any = None,
        *,
        households: float | None = None,
        destination: Any = None,
        beside: "PlantCounterfactual | None" = None,
    ) -> Summary:
        """Return Tables 8 and 9 of Castro-Vincenzi et al. (2026) for one country.

        Args:
            country: By default the game's home or, without one, an overview of those most affected.
            households: As in `to_frame`.
            destination: The one whose products and prices are shown, with the share of them
                that the country makes, as in Table 12. By default, the country itself.
            beside: The same counterfactual with the other choice of `relocation`, to show with it.
        """
        results = self._columns(beside)
        chosen = (country, households, destination, beside, self.model.game.home)
        if all(each is None for each in chosen):
            tables = [views.overview(self.to_frame())]
        else:
            country = self._country(country)
            place = self._find(
                "destination",
                country if destination is None else destination,
                destination is not None,
            )
            origin = self._find("origin", country, False)
            money = {k: r.to_frame(country, households=households) for k, r in results.items()}
            shares = {
                name: each._data["sourcing_share"].sel(destination=place, origin=origin)
                for name, each in results.items()
                if place is not None and origin is not None
            }
            tables = [views.welfare_table(country, households, money, place, shares)]
            if place is not None:
                prices = {name: each.prices(place) for name, each in results.items()}
                tables.append(views.price_table(place, prices))
        plants = " Plants can move." if self.relocation else " Plants stay as they were."
        points = len(self.model.parameters)
        total = points * self.draws * len(results)
        enumerated, exhausted = np.sum([(r.enumerated, r.exhausted) for r in results.values()], 0)
        return Summary(
            "Bounds on a counterfactual",
            f"Policy: {self.schedule._in_brief()}.{plants * (beside is None)}",
            *self._doubts(),
            *tables,
            f"The net effect is consumer surplus, variable profit, labour cost "
            f"({self.labour_share:.0%} of variable cost) and tariff revenue, less subsidies. It "
            "leaves out fixed costs, and revenue from any sales or unit tax.",
            f"Bounds are means over {counted(self.draws, 'draw')} of fixed costs, at "
            f"{counted(points, 'parameter point')}. Open decisions were enumerated in "
            f"{enumerated:,} of {counted(total, 'case')}. The bounds leave out simulation error, "
            "which another seed will show.",
            f"{EXHAUSTED[:-1]} ({counted(exhausted, 'case')})." if exhausted else "",
        )

    def plot(
        self,
        country: Any = None,
        *,
        households: float | None = None,
        beside: "PlantCounterfactual | None" = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the bounds on each change in a country's accounts, with the options of `summary`.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        country, results = self._country(country), self._columns(beside)
        money = {k: r.to_frame(country, households=households) for k, r in results.items()}
        return views.intervals(country, households, money, ax)
