"""BrandCounterfactual: output, flows and consumer surplus after a change in trade policy."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.figures import draw_bars
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_choice, check_count, counted, listing
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule
from marketlab.multinational.brands.agreements import Agreements
from marketlab.multinational.brands.model import BrandModel
from marketlab.multinational.brands.shocks import shock
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.executors import Executor
from marketlab.policy.brands.simulation import expected_values, hat_algebra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPLIT = ("home", "partners", "elsewhere")
_MOST_SHOWN = 15


class BrandCounterfactual(Saveable, Summarised):
    """The outcome of `counterfactual` on a `multinational.BrandModel`.

    Each market buys as many units as before. Under hat algebra the baseline is the data, and under
    expected values it is the model's own solution, averaged over draws of brands' entry costs.

    Attributes:
        model: The model.
        schedule: The changes in tariffs.
        agreements: The changes in deep agreements.
        method: "hat" or "expected".
        scale: Whether costs moved with each country's output.
        draws: The draws of entry costs, or 0 under hat algebra.
        seed: What set them.
    """

    def __init__(
        self,
        model: BrandModel,
        schedule: TariffSchedule,
        agreements: Agreements,
        executor: Executor | None,
        checkpoint: str | PathLike[str] | None,
        method: str = "hat",
        scale: bool = True,
        draws: int | None = None,
        seed: int | None = None,
    ) -> None:
        check_choice("method", method, ("hat", "expected"))
        check_choice("scale", scale, (True, False))
        self.model, self.schedule, self.agreements = model, schedule, agreements
        self.method, self.scale = method, bool(scale)
        elasticity, present = _scale_elasticity(model, scale), model._layout.present
        if method == "hat":
            if any(each is not None for each in (draws, seed, checkpoint)):
                raise SpecificationError('draws=, seed= and checkpoint= go with method="expected".')
            self.draws, self.seed = 0, 0
            change, self._moved = shock(model, model._observed, schedule, agreements, False)
            self._means = hat_algebra(model._observed, present, change, elasticity)
            return
        expected, spread = (
            model._fitted('method="expected"').expected,
            model.parameters.brand_cost_sd,
        )
        if spread is None or spread <= 0:
            raise SpecificationError('method="expected" needs a positive brand_cost_sd.')
        self.draws = check_count("draws", 1000 if draws is None else draws)
        self.seed = check_count("seed", seed or 0, 0)
        change, self._moved = shock(model, expected.world, schedule, agreements, True)
        options = self._markets.tolist(), self.draws, self.seed, executor, checkpoint
        self._means = expected_values(expected, present, spread, change, elasticity, *options)

    @property
    def _markets(self) -> pd.Index:
        return self.model.sales._countries.labels[self.model._layout.markets].rename("destination")

    @property
    def _flows(self) -> Array:
        """Before and after, by plant and market, with the segments that are held fixed."""
        return self._means.flows + self.model._layout.other_flows

    @property
    def data(self) -> xr.Dataset:
        """The outcome, and `baseline_` of the first three.

        `flows` is units by brand, origin and destination. By brand and destination, `models` is
        the number offered, `presence` the chance that the brand is there, and `cycling` the share
        of draws in which its entry did not settle. `price_index_change` is by destination and any
        segment, and `consumer_surplus_change` by destination. Both are proportional.
        """
        model, means, world = self.model, self._means, self.model._observed
        origins, origin = np.unique(world.origin, return_inverse=True)
        flows = np.zeros((2, len(world.models), len(origins), len(self._markets)))
        flows[:, world.brand, origin] = self._flows
        seller = ("brand", "destination")
        levels = dict(flows=flows, models=means.offered, presence=means.present)
        variables: dict[str, Any] = {
            prefix + name: (
                ("brand", "origin", "destination") if name == "flows" else seller,
                each.copy(),
            )
            for name, both in levels.items()
            for prefix, each in zip(("baseline_", ""), both)
        }
        prices = np.where(world.size > 0, means.prices[1] / means.prices[0] - 1, np.nan)
        variables |= {
            "cycling": (seller, means.cycling.max(axis=0)),
            "price_index_change": (("destination", "segment"), prices),
            "consumer_surplus_change": ("destination", means.surplus[1] / means.surplus[0] - 1),
        }
        coords = {
            "brand": model.sales._ids["brand"].labels[model._layout.brands],
            "origin": model.sales._countries.labels[origins].rename("origin"),
            "destination": self._markets,
            "segment": model._segments,
        }
        data = xr.Dataset(variables, coords)
        return data if model.parameters.segments else data.isel(segment=0, drop=True)

    def output(self) -> pd.DataFrame:
        """Return each assembly country's units before and after, and where the change is sold.

        `home` is its own market. `partners` are the countries with which the policy changes any of
        its frictions or, if there are none, those whose frictions it changes at all. Expected
        values add `simulation_error`, the standard error of the change over draws.
        """
        world, labels = self.model._observed, self.model.sales._countries.labels
        before, after = (Groups(world.origin, len(labels)).sum(each.T).T for each in self._flows)
        markets, involved = self.model._layout.markets, self._moved.sum(axis=1) > 0
        home = np.arange(len(labels))[:, None] == markets
        partners = np.where(involved[:, None], self._moved, involved)[:, markets] & ~home
        table = pd.DataFrame({"before": before.sum(axis=1), "after": after.sum(axis=1)}, labels)
        table["change"] = table["after"] - table["before"]
        table["relative_change"] = table["change"] / table["before"]
        for name, flags in zip(_SPLIT, (home, partners, ~home & ~partners)):
            table[name] = ((after - before) * flags).sum(axis=1)
        if self.draws > 1:
            mean, square = self._means.change
            table["simulation_error"] = np.sqrt(np.maximum(square - mean**2, 0) / (self.draws - 1))
        return table[world.output > 0]

    def markets(self) -> pd.DataFrame:
        """Return each destination's change in consumer surplus, and its models and brands."""
        means = self._means
        table = {"consumer_surplus_change": means.surplus[1] / means.surplus[0] - 1}
        for name, (before, after) in dict(models=means.offered, brands=means.present).items():
            table |= {f"{name}_before": before.sum(axis=0), f"{name}_after": after.sum(axis=0)}
        return pd.DataFrame(table, self._markets)

    def to_frame(self) -> pd.DataFrame:
        """Return `output` and `markets` side by side, by country."""
        both = pd.concat([self.output().add_prefix("output_"), self.markets()], axis=1)
        return both.rename_axis("country")

    @property
    def warnings(self) -> tuple[str, ...]:
        """A report of any cycles in brand entry."""
        if not (share := self._means.cycled[0]):
            return ()
        often = pd.Series(self._means.cycling.max(axis=0).sum(axis=0), self._markets)
        return (
            f"Brand entry cycled in {round(share * self.draws):,} of {self.draws:,} draws, "
            f"most often in {listing(often[often > 0].sort_values(ascending=False).index, 4)}. A "
            "brand that would lose money once its own entry lowered the price index was left out.",
        )

    def _largest(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        largest = table[name].abs().rank(method="first", ascending=False) <= _MOST_SHOWN
        return table[largest].sort_values(name)

    def summary(self) -> Summary:
        words = [rule.describe() for rule in self.schedule._rules]
        words += [change.describe() for change in self.agreements._changes]
        output = self._largest(self.output(), "change").drop(columns="after")
        markets = self._largest(self.markets(), "consumer_surplus_change")
        markets = markets if self.draws else markets.iloc[:, :3]
        output.columns = output.columns.str.replace("_", " ")
        markets.columns = markets.columns.str.removesuffix("_change").str.replace("_", " ")
        units = dict.fromkeys(output, ",.0f" if output["before"].max() > 1e4 else ",.3f")
        counts = dict.fromkeys(markets, ",.1f")
        how = f"expected values over {counted(self.draws, 'draw')}" if self.draws else "hat algebra"
        note = (
            "The last columns split the change by where it is sold. The largest changes are shown."
        )
        return Summary(
            "Counterfactual with brands",
            f"Policy: {'; '.join(words) or 'no change'}. Solved by {how}, with"
            f"{'' if self.scale and self.model.parameters.scale_elasticity else 'out'} "
            "scale economies.",
            *self.warnings,
            Table("Output", output, units | {"relative change": "+.2%"}, (note,)),
            Table("Markets", markets, counts | {"consumer surplus": "+.2%"}),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest changes in countries' output, split by where it is sold."""
        table = self._largest(self.output(), "change").sort_values("relative_change")
        shares = 100 * table[list(_SPLIT)].div(table["before"], axis=0)
        shares.columns = ["sold at home", "to partners", "elsewhere"]
        ax = draw_bars(shares, "Change in output", "% of output; the dot is the net change", ax)
        ax.plot(shares.sum(axis=1), range(len(shares)), "o", color="black", markersize=4)
        return ax

    def plot_surplus(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest changes in consumer surplus."""
        name = "consumer_surplus_change"
        change = 100 * self._largest(self.markets(), name)[[name]]
        return draw_bars(change, "Change in consumer surplus", "%", ax)


def _scale_elasticity(model: BrandModel, on: bool) -> float:
    world, elasticity = model._observed, model.parameters.scale_elasticity * on
    if (feedback := -elasticity * max(world.theta, world.eta.max())) >= 1:
        raise SpecificationError(
            f"A rise of 1% in a country's output can win it {feedback:.3g}% more through scale "
            "economies, so there need be no unique or stable equilibrium. Use scale=False."
        )
    return elasticity
