"""BrandCounterfactual: output, flows and consumer surplus after a change in trade policy."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import SpecificationError, check_choice, check_count, counted, noting
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule
from marketlab.multinational.brands.agreements import Agreements
from marketlab.multinational.brands.model import BrandModel
from marketlab.multinational.brands.shocks import shock
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.executors import Executor
from marketlab.policy.brands import report
from marketlab.policy.brands.simulation import expected_values, hat_algebra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
            with noting() as self._notes:
                change, self._moved = shock(model, model._observed, schedule, agreements, False)
            self._means = hat_algebra(model._observed, present, change, elasticity)
            return
        expected, spread = (
            model._fitted('method="expected"').expected,
            model.parameters.brand_entry_sd,
        )
        if spread is None or spread <= 0:
            raise SpecificationError('method="expected" needs a positive brand_entry_sd.')
        self.draws = check_count("draws", 1000 if draws is None else draws)
        self.seed = check_count("seed", seed or 0, 0)
        with noting() as self._notes:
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
        """The outcome, and `baseline_` of the first four.

        `flows` is units by brand, origin and destination. By brand and destination, `models` is the
        number offered, `presence` the chance that the brand is there, and `cycling` the share of
        draws in which its entry did not settle. `price_index_change` is by destination and any
        segment, and `consumer_surplus_change` by destination. Both are fractions of the baseline,
        and leave out the segments that are held fixed.
        """
        model, means, world = self.model, self._means, self.model._observed
        origins, origin = np.unique(world.origin, return_inverse=True)
        flows = np.zeros((2, len(world.models), len(origins), len(self._markets)))
        flows[:, world.brand, origin] = self._flows
        seller = ("brand", "destination")
        levels = dict(
            flows=flows, models=means.offered, presence=means.present, cycling=means.cycling
        )
        variables: dict[str, Any] = {
            prefix + name: (
                ("brand", "origin", "destination") if name == "flows" else seller,
                each.copy(),
            )
            for name, both in levels.items()
            for prefix, each in zip(("baseline_", ""), both)
        }
        prices = np.where(world.size > 0, _growth(means.prices), np.nan)
        variables |= {
            "price_index_change": (("destination", "segment"), prices),
            "consumer_surplus_change": ("destination", _growth(means.surplus)),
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

        `relative_change` is a fraction. `home` is its own market. `partners` are the countries with
        which the policy changes any of its frictions or, if there are none, those whose frictions
        it changes at all. Expected values add `simulation_error`, the standard error of the change
        over draws.
        """
        world, labels = self.model._observed, self.model.sales._countries.labels
        before, after = (Groups(world.origin, len(labels)).sum(each.T).T for each in self._flows)
        markets, involved = self.model._layout.markets, self._moved.sum(axis=1) > 0
        home = np.arange(len(labels))[:, None] == markets
        partners = np.where(involved[:, None], self._moved, involved)[:, markets] & ~home
        table = pd.DataFrame({"before": before.sum(axis=1), "after": after.sum(axis=1)}, labels)
        table["change"] = table["after"] - table["before"]
        table["relative_change"] = table["change"] / table["before"]
        for name, flags in zip(report.SPLIT, (home, partners, ~home & ~partners)):
            table[name] = ((after - before) * flags).sum(axis=1)
        if self.draws > 1:
            mean, square = self._means.change
            table["simulation_error"] = np.sqrt(np.maximum(square - mean**2, 0) / (self.draws - 1))
        return table[world.output > 0]

    def markets(self) -> pd.DataFrame:
        """Return each destination's change in consumer surplus, and its models and brands.

        The change is a fraction of the baseline. Models and brands are counted before and after.
        """
        means = self._means
        table = {"consumer_surplus_change": _growth(means.surplus)}
        for name, (before, after) in dict(models=means.offered, brands=means.present).items():
            table |= {f"{name}_before": before.sum(axis=0), f"{name}_after": after.sum(axis=0)}
        return pd.DataFrame(table, self._markets)

    def to_frame(self) -> pd.DataFrame:
        """Return `output` and `markets` side by side, by country."""
        both = pd.concat([self.output().add_prefix("output_"), self.markets()], axis=1)
        return both.rename_axis("country")

    def cycles(self) -> pd.DataFrame:
        """Return, by country, how often brand entry cycled and how much the rule for that matters.

        A brand cycles if it gains by entering at the price index without it, and loses at that with
        it. It is left out. `share_of_draws` had such a brand in the market, before or after. The
        other columns solve each draw again with those brands kept in: their mean `share_of_sales`,
        and what that adds to the `relative_change` in output and to `consumer_surplus_change`.
        """
        means, output = self._means, self.output()
        size = self._flows[0].sum(axis=0)
        markets = {
            "share_of_draws": means.cycled,
            "share_of_sales": means.kept_sales / size,
            "effect_on_surplus": _growth(means.kept_surplus) - _growth(means.surplus),
        }
        gap = (means.kept_change - means.change[0])[self.model._observed.output > 0]
        effect = (gap / output["before"]).rename("effect_on_output")
        table = pd.concat([pd.DataFrame(markets, self._markets), effect], axis=1)
        return table.rename_axis("country")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Any doubts about the policy, and a report of any cycles in brand entry."""
        return (*self._notes, *self._cycling())

    def _cycling(self) -> tuple[str, ...]:
        means = self._means
        if not means.cycled.any():
            return ()
        return (report.cycles(self.cycles(), means.kept_sales.sum() / self._flows[0].sum()),)

    def summary(self) -> Summary:
        words = [rule.describe() for rule in self.schedule._rules]
        words += [change.describe() for change in self.agreements._changes]
        how = f"expected values over {counted(self.draws, 'draw')}" if self.draws else "hat algebra"
        scaled = "with" if self.scale and self.model.parameters.scale_elasticity else "without"
        policy, markets = "; ".join(words) or "no change", self.markets()
        observed = self.model._observed.output
        return Summary(
            "Counterfactual with brands",
            f"Policy: {policy}. Solved by {how}, {scaled} scale economies.",
            report.baseline(self.output()["before"], observed[observed > 0]) if self.draws else "",
            *self.warnings,
            report.output_table(self.output()),
            report.market_table(markets if self.draws else markets.iloc[:, :3]),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest changes in countries' output, split by where it is sold.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return report.draw_output(self.output(), ax)

    def plot_surplus(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest changes in consumer surplus.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return report.draw_surplus(self.markets(), ax)


def _growth(both: Array) -> Array:
    return both[1] / both[0] - 1


def _scale_elasticity(model: BrandModel, on: bool) -> float:
    world, elasticity = model._observed, model.parameters.scale_elasticity * on
    if (feedback := -elasticity * max(world.theta, world.eta.max())) >= 1:
        raise SpecificationError(
            f"A rise of 1% in a country's output can win it {feedback:.3g}% more through scale "
            "economies, so there need be no unique or stable equilibrium. Use scale=False."
        )
    return elasticity
