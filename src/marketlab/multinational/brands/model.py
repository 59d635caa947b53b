"""BrandModel: the double-CES model of Head and Mayer (2018), on one period's sales."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.figures import draw_bars
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, listing
from marketlab.io.saveable import Saveable
from marketlab.model.labels import as_list
from marketlab.multinational.brands.baselines import Layout, observed
from marketlab.multinational.brands.estimation import estimate
from marketlab.multinational.brands.findings import Findings, gather, offsetting_cut, structural
from marketlab.multinational.brands.known import Known, for_segment
from marketlab.multinational.brands.panel import Panel, check_elasticities
from marketlab.multinational.brands.parameters import BrandParameters
from marketlab.multinational.brands.sales import BrandSales
from marketlab.multinational.brands.terms import FRICTIONS
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BrandModel(Saveable, Summarised):
    """Brands enter markets, offer models there, and source each from their cheapest plant.

    With given parameters it is ready for `counterfactual` by hat algebra. `fit` estimates them,
    and the fixed effects that expected values need.

    Args:
        sales: The data.
        parameters: By segment, or for one market.
        period: The baseline of counterfactuals. By default, the last.
        leave_out: Segments whose sales are held fixed. They still count towards scale.

    Attributes:
        sales: As given, like the next two.
        parameters: Given or estimated.
        period: The baseline.

    Example:
        >>> world = ml.datasets.synthetic_brands(10, 4, 4, periods=1, models=5)
        >>> sales = ml.multinational.BrandSales(world.sales, world.pairs, period="year")
        >>> parameters = ml.multinational.BrandParameters.head_mayer()
        >>> model = ml.multinational.BrandModel(sales, parameters)
        >>> result = ml.counterfactual(model, ml.TariffSchedule().on_goods(0.25, importer="c01"))
        >>> print(result.markets().loc["c01", "consumer_surplus_change"] < 0)
        True
    """

    def __init__(
        self,
        sales: BrandSales,
        parameters: BrandParameters,
        *,
        period: Any = None,
        leave_out: Any = (),
    ) -> None:
        if not isinstance(parameters, BrandParameters):
            raise SpecificationError(
                "Expected BrandParameters, such as BrandParameters.head_mayer(), not "
                f"{type(parameters).__name__}. To estimate them, use BrandModel.fit."
            )
        self._build(
            Panel(sales, parameters.segments is not None, leave_out), parameters, period, leave_out
        )
        world = self._observed
        check_elasticities(
            self._segments, world.theta, parameters.scale_elasticity, world.eta, world.spread
        )

    def _build(
        self, panel: Panel, parameters: BrandParameters, period: Any, leave_out: Any
    ) -> None:
        periods = panel.sales._ids["period"]
        self._layout = Layout.of(
            panel, periods.count - 1 if period is None else periods.code(period)
        )
        self.sales, self.parameters = panel.sales, parameters
        self.period = periods.labels.tolist()[self._layout.period]
        self._segments, self._left_out = panel.segments, tuple(as_list(leave_out))
        eta, spread = (
            np.array(each)[self._positions] for each in (parameters._demand, parameters._spread)
        )
        self._observed = observed(
            panel, self._layout, (parameters.sourcing_elasticity, eta, spread)
        )
        self._findings: Findings | None = None

    @property
    def _positions(self) -> list[int]:
        """Where the parameters keep each of the model's segments."""
        if self.parameters.segments is None:
            return [0]
        places = {segment: k for k, segment in enumerate(self.parameters.segments)}
        return [for_segment("The set of parameters", places, each) for each in self._segments]

    @property
    def _frictions(self) -> list[pd.DataFrame]:
        return [self.parameters._frictions[k] for k in self._positions]

    @classmethod
    def fit(
        cls,
        sales: BrandSales,
        trade: str = "home + log(distance) + language",
        *,
        production: str | None = None,
        marketing: str | None = None,
        controls: str | None = None,
        by_segment: bool = False,
        known: Any = None,
        period: Any = None,
        leave_out: Any = (),
    ) -> "BrandModel":
        """Estimate sourcing, market shares, model entry and brand entry, in turn (section 4).

        Formulas name columns of the table of pairs, and `home`, which is 1 within a country.
        Tariffs and agreements are always included. Errors come from a jackknife, over assembly
        countries in the first equation and brands in the rest. Large data need the `gravity` extra.

        Args:
            sales: The data, over all periods.
            trade: What the friction from assembly to market depends on.
            production: What that from headquarters to assembly does. By default, the same.
            marketing: What the three from headquarters to market do. By default, the same.
            controls: Shifters of a country's costs over time, such as `"log(income)"`, read from
                its pair with itself.
            by_segment: Whether each segment is a market of its own, with its own elasticity.
            known: What to hold fixed: a mapping such as `{"scale_elasticity": 0}`, or
                `BrandParameters`, whose elasticities, spreads and effects of agreements all are.
            period: As in `BrandModel`, like the next.
            leave_out: Segments whose sales are held fixed. They still inform sourcing.

        Raises:
            SpecificationError: An elasticity is not identified, or a demand elasticity is below 1.
        """
        panel = Panel(sales, by_segment, leave_out)
        if period is not None:
            sales._ids["period"].code(period)
        given = dict(trade=trade, production=production, marketing=marketing)
        formulas = {name: trade if each is None else each for name, each in given.items()}
        found = estimate(panel, formulas, controls, Known(known))
        model = object.__new__(cls)
        model._build(panel, structural(found), period, leave_out)
        model._findings = gather(found, model.parameters, model._layout)
        return model

    def _fitted(self, what: str) -> Findings:
        if self._findings is None:
            raise SpecificationError(
                f"{what} needs an estimated model. To keep these parameters and estimate the rest, "
                "use BrandModel.fit(sales, known=parameters)."
            )
        return self._findings

    @property
    def regressions(self) -> dict[str, GravityFit]:
        """The estimating equations by name, as in the paper's Table 3, if it was fitted."""
        return dict(self._findings.regressions) if self._findings else {}

    def _reference(self, country: Any) -> int:
        if country is not None:
            return self.sales._countries.code(country)
        return int(self._observed.output.argmax())

    def _relative(self, reference: Any) -> Array:
        logs, home = self._fitted("A friction by pair").log_frictions, self._reference(reference)
        return logs - logs[..., [home], [home]][..., None]

    def _by_pair(self, values: Any) -> xr.Dataset:
        labels, dims = self.sales._countries.labels, ("segment", "origin", "destination")
        data = xr.Dataset(
            {
                name: (dims, each) if name in ("marketing", "model_entry") else (dims[1:], each[0])
                for name, each in zip(FRICTIONS, values)
            },
            {"segment": self._segments, **{dim: labels.rename(dim) for dim in dims[1:]}},
        )
        return data if self.parameters.segments else data.isel(segment=0, drop=True)

    def pair_frictions(self, reference: Any = None) -> xr.Dataset:
        """Return the five frictions by `origin` and `destination`, tariffs included.

        Each is a factor, where 1 is as within the reference country. `trade` runs from assembly to
        market, `production` from headquarters to assembly, and `marketing`, `model_entry` and
        `brand_entry` from headquarters to market. A friction is missing where it rests on a term
        that predicts its equation's outcome perfectly.

        Args:
            reference: The country within which each is 1. By default, the largest producer.
        """
        return self._by_pair(np.exp(self._relative(reference)))

    def ad_valorem(self, reference: Any = None) -> xr.Dataset:
        """Return `pair_frictions` as equivalent fractions of delivered cost (section 5.2).

        For the two fixed costs, it is the cut in cost that would offset them. That of brand entry
        is the median over a country's brands. `reference` is as in `pair_frictions`.
        """
        logs, layout, expected = self._relative(reference), self._layout, self._fitted("").expected
        homes, values = self.sales._headquarters[layout.brands], np.expm1(logs)
        values[3] = -np.expm1(-logs[3] / (expected.world.eta[:, None, None] - 1))
        own = logs[:, :, homes][..., layout.markets]
        cuts = offsetting_cut(expected, np.moveaxis(own[2], 0, -1), own[4, 0])
        medians, values[4] = pd.DataFrame(cuts).groupby(homes).median(), np.nan
        values[4, 0][np.ix_(medians.index, layout.markets)] = medians
        return self._by_pair(values)

    def cost_advantage(self, reference: Any = None) -> pd.Series:
        """Return how much dearer assembly is in a reference country than in each, as a fraction.

        It includes scale economies at the observed output (Figure 4). It is missing for a country
        that no chain of brands with several plants links to the reference.

        Args:
            reference: By default, the largest producer.
        """
        found, home = self._fitted("A cost advantage"), self._reference(reference)
        labels, makes = self.sales._countries.labels, self._observed.output > 0
        if not makes[home]:
            raise SpecificationError(f"{labels[home]} assembles nothing, so it has no cost.")
        logs = np.where(found.network == found.network[home], found.log_costs, np.nan)
        advantage = pd.Series(np.expm1(logs[home] - logs), labels, name="cost_advantage")
        return advantage[makes].sort_values(ascending=False)

    def to_frame(self) -> pd.DataFrame:
        """Return the structural parameters, with standard errors if they were estimated."""
        return self._findings.estimates.copy() if self._findings else self.parameters.to_frame()

    def _median_frictions(self) -> Table:
        world, layout, data = self._observed, self._layout, self.ad_valorem()
        plant, place = np.nonzero(world.chances)
        origin, place = world.origin[plant], layout.markets[place]
        home = self.sales._headquarters[layout.brands][world.brand[plant]]
        ends = [(origin, place), (home, origin), *[(home, place)] * 3]
        routes = [data[name].values[..., a, b].ravel() for name, (a, b) in zip(FRICTIONS, ends)]
        medians = [pd.Series(each).dropna().median() for each in routes]
        table = pd.DataFrame({"median": medians}, [name.replace("_", " ") for name in FRICTIONS])
        reference = self.sales._countries.labels[self._reference(None)]
        note = f"Over brands' routes with sales, relative to the frictions within {reference}."
        if table["median"].isna().any():
            note += " A blank is not identified, since a term predicts the outcome perfectly."
        return Table("Ad valorem equivalents", table, {"median": ".1%"}, (note,))

    def summary(self) -> Summary:
        layout, table = (
            self._layout,
            self.to_frame().rename(columns={"standard_error": "standard error"}),
        )
        when = f" in {self.period}" * (self.sales._ids["period"].count > 1)
        held = f" Sales in {', '.join(map(str, self._left_out))} are held fixed." * bool(
            self._left_out
        )
        return Summary(
            "Brand model",
            f"Brands: {len(layout.brands):,}. Assembly countries: "
            f"{int((self._observed.output > 0).sum())}. "
            f"Markets{when}: {len(layout.markets)}.{held}",
            *self.parameters._tables(table),
            self._median_frictions() if self._findings else "",
            *(fit._table(name) for name, fit in self.regressions.items()),
        )

    def plot(self, reference: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw `cost_advantage` against `reference`, as in the paper's Figure 4.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        name = self.sales._countries.labels[self._reference(reference)]
        advantage = 100 * self.cost_advantage(reference)
        unlinked = advantage.index[advantage.isna()]
        units = f"%; not identified for {listing(unlinked, 5)}" if len(unlinked) else "%"
        title = f"Cost advantage in assembly, over {name}"
        return draw_bars(advantage.dropna().to_frame(), title, units, ax)
