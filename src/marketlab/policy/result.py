"""Counterfactual: an equilibrium under a new policy, and everything that follows from it."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from marketlab.conduct.base import Conduct
from marketlab.conduct.oligopoly import Bertrand
from marketlab.display.summary import Summarised, Summary
from marketlab.errors import (
    DataWarning,
    EquilibriumWarning,
    ExtrapolationWarning,
    MarketLabWarning,
    SpecificationError,
)
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.checkpoints import FilePath
from marketlab.numerics.executors import Executor
from marketlab.policy import (
    diagnostics,
    households,
    incidence,
    pass_through,
    plots,
    production,
    support,
    tables,
    welfare,
)
from marketlab.policy.accounts import product_accounts
from marketlab.policy.scenario import Scenario
from marketlab.policy.uncertainty import Uncertainty, measure
from marketlab.supply.equilibrium import solve_change
from marketlab.supply.sampling import Sampling
from marketlab.supply.supply import Supply

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Counterfactual(Saveable, Summarised):
    """The outcome of `counterfactual` on a `Supply`. Money totals are in price times quantity.

    Attributes:
        model: The Supply.
        schedule: The policy.
    """

    def __init__(self, supply: Supply, scenario: Scenario, executor: Executor | None) -> None:
        self.model, self.schedule, self._scenario = supply, scenario.schedule, scenario
        lineup, change, levies = scenario.build(supply)
        self._lineup, self._change, self._home_pays = lineup, change, levies.home_pays
        self._equilibrium = equilibrium = solve_change(supply, change, executor)
        diagnostics.require_solution(lineup, equilibrium)
        variables = product_accounts(supply, lineup, change, equilibrium, scenario.accounting)
        variables["exited"] = equilibrium.products["exited"]
        self._variables = {name: read_only(values) for name, values in variables.items()}

        self._cautions: list[tuple[str, type[MarketLabWarning]]] = [
            *((note, DataWarning) for note in levies.notes),
            *((note, EquilibriumWarning) for note in diagnostics.cautions(lineup, equilibrium)),
        ]
        if note := support.beyond_the_data(self):
            self._cautions.append((note, ExtrapolationWarning))

    def _again(
        self, supply: Supply | None = None, scenario: Scenario | None = None
    ) -> "Counterfactual":
        return Counterfactual(supply or self.model, scenario or self._scenario, None)

    def _identified(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        ids = {role: self._lineup.labels(role).values for role in self.model.market._id_values}
        if self._scenario.owners is not None:
            ids["owner"] = self._change.owners.values
        return pd.DataFrame({**ids, **columns}, self._lineup.index)

    @property
    def data(self) -> xr.Dataset:
        """Each product's outcome, along the Market's `row` dimension.

        `price`, `quantity`, `marginal_cost` (with duties and taxes), `production_cost` (without),
        `markup`, `revenue`, `variable_cost`, `profit` and each duty, tax and subsidy also come with
        `baseline_` in front. Price, marginal and production cost, and markup are in the units of
        price, and the other money in price times quantity. A product that is not on sale has an
        infinite price and cost.
        """
        variables = {name: ("row", values) for name, values in self._variables.items()}
        return xr.Dataset(variables, self._lineup.coords())

    def to_frame(self) -> pd.DataFrame:
        """Return `data` as a DataFrame."""
        return self._identified(self._variables)

    @property
    def welfare(self) -> pd.Series:
        """Changes in consumer surplus, profit and tariff revenue, and their total.

        They are in price times quantity, summed over the markets solved. Profit is that of all
        firms and revenue that of all governments, foreign ones too. Tax revenue and the cost of
        subsidies have entries when there are any.
        """
        self._require_surplus()
        return welfare.account(self, domestic=False)

    @property
    def domestic_welfare(self) -> pd.Series:
        """The part of `welfare` that falls to the home country's buyers, firms and government.

        It is in price times quantity. Profit is domestic if the headquarters is or, in a Market
        without them, the origin.
        """
        self._require_surplus()
        return welfare.account(self, domestic=True)

    @property
    def duties(self) -> pd.DataFrame:
        """The change in tariff revenue on goods and on parts, for all governments and for home.

        It is in price times quantity.
        """
        scopes = {"all": False, "domestic": True} if tables.has_home(self) else {"all": False}
        columns = {
            scope: {
                kind: welfare.flow_change(self, f"{kind}_duty", domestic)
                for kind in ("goods", "parts")
            }
            for scope, domestic in scopes.items()
        }
        return pd.DataFrame(columns)

    @property
    def key_figures(self) -> pd.Series:
        """Mean price changes, the parts of welfare with duty split in two, and the totals.

        Price changes are fractions, and the rest are changes in price times quantity.
        """
        return tables.key_figures(self)

    def _require_surplus(self) -> None:
        if (refusal := self._equilibrium.surplus_refusal) is not None:
            raise SpecificationError(f"{refusal} Profit and duties are in the summary.")

    def by(self, column: str | None = "source") -> pd.DataFrame:
        """Return proportional changes in price, quantity and profit for groups of products.

        Changes are fractions: 0.1 is 10%. `price_change` is the mean, weighted by baseline sales,
        over products that stay on sale. It splits into `from_cost` and `from_markup`.

        Args:
            column: `"product"`, `"firm"`, `"plant"`, `"origin"`, `"market"` or any other column;
                `"source"` for domestic and imported; or None for all products together.
        """
        return incidence.changes(incidence.grouping(self._lineup, column), self._variables)

    @property
    def exits(self) -> pd.DataFrame:
        """The products whose sales collapse, with their baseline price, quantity and profit."""
        kept = ["baseline_price", "baseline_quantity", "baseline_profit"]
        return self._identified({name: self._variables[name] for name in kept})[
            self._variables["exited"]
        ]

    def pass_through(self, by: str | None = "source", *, rate: float | None = None) -> pd.Series:
        """Return the mean proportional price change over the tariff rate, for groups as in `by`.

        1 means that prices rise by the whole rate. `by` is the column that groups products. `rate`,
        a fraction, is needed if the schedule has several. A group's mean includes any of its
        products that the tariff spares.
        """
        change = self.by(by)["price_change"]
        return (change / pass_through.common_rate(self, rate, by)).rename("pass_through")

    def decompose_pass_through(
        self,
        benchmark: Conduct | None = None,
        by: str | None = "source",
        *,
        rate: float | None = None,
    ) -> pd.DataFrame:
        """Split pass-through into a benchmark's, and what conduct and scale add to it.

        `benchmark` is a conduct, `Bertrand()` by default, with constant cost. It runs once on the
        costs that it implies itself ("model-specific"), and once on this model's ("common"). Then
        it does not reproduce the observed prices, and `equilibrium` is that gap. The units and the
        other arguments are those of `pass_through`.
        """
        rate = pass_through.common_rate(self, rate, by)
        return pass_through.decompose(self, benchmark or Bertrand(), by, rate)

    def surplus_by(
        self, group: Any = None, *, purchase: str | None = None, quantiles: int | None = None
    ) -> pd.DataFrame:
        """Return the change in consumer surplus for groups of potential buyers.

        The columns are the number of `buyers`, their `total` gain in price times quantity, and the
        gain `per_buyer` in the units of price.

        Args:
            group: A column of the demand's agents, or one value an agent.
            purchase: Groups them also, or instead, by what they bought at the baseline: a column
                of products, as in `by`.
            quantiles: Cuts `group` into this many equal parts in each market, numbered from 1.
        """
        return households.surplus_by(self, group, purchase, quantiles)

    def employment(
        self,
        jobs: Mapping[str, float] | None = None,
        *,
        labour_share: Mapping[str, float] | None = None,
        wage: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """Return home's change in jobs, and the welfare lost for each job created.

        Jobs move in proportion to revenue, at fixed wages, over the markets solved. Each argument
        maps "assembly", "parts" or both to a number. `change` is a fraction. Cost per job is in
        price times quantity, and is missing if none is created.

        Args:
            jobs: Baseline employment, as a number of jobs, summed over any periods solved.
            labour_share: Instead of `jobs`, the wage bill as a fraction of revenue.
            wage: With it, the cost of a job, in price times quantity.
        """
        return production.employment(self, jobs, labour_share, wage)

    def at_risk(
        self,
        within: str | None = None,
        *,
        least_quantity: float = 0,
        threshold: float | None = None,
    ) -> pd.DataFrame:
        """Return the products whose profit falls below the least that any earned at the baseline.

        Args:
            within: A column, such as a segment, in each of whose groups that least is taken.
            least_quantity: Products that sold fewer units at the baseline are left out altogether.
            threshold: A fixed cost to use instead, in price times quantity.
        """
        return production.at_risk(self, within, least_quantity, threshold)

    def reshoring(
        self, products: Any = None, increase: float = 0.1, *, executor: Executor | None = None
    ) -> pd.DataFrame:
        """Return what each product would gain, alone, by making more of its parts at home.

        Each `_change` is the policy's effect, and each `_gain` what reshoring adds to it, both as
        fractions of the baseline. Any extra cost of domestic parts is not counted.

        Args:
            products: Chosen as for `withdraw`. By default, the ten best sellers still on sale.
            increase: The rise in the domestic fraction of parts, which stops at 1.
            executor: Spreads the products over an executor.
        """
        return production.reshoring(self, products, increase, executor)

    def output_growth(self) -> pd.DataFrame:
        """Compare the rises and falls in output with those between periods in the data.

        Both are fractions of the earlier output of a pool.
        """
        return support.growth(self)

    def uncertainty(
        self,
        statistic: Callable[["Counterfactual"], Any] | None = None,
        *,
        draws: int | None = None,
        level: float = 0.95,
        estimated_demand: bool = True,
        scale_error: float | None = None,
        seed: int = 0,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
    ) -> Uncertainty:
        """Return standard errors and intervals, over the cost and demand estimates.

        Args:
            statistic: Any function of a result that returns numbers, such as
                `lambda r: r.by("firm")["profit_change"]`. By default, `key_figures`.
            draws: Simulate this many draws of the estimates, and take percentiles. By default,
                the delta method is used, which is quick but assumes a smooth result.
            level: The confidence level, as a fraction.
            estimated_demand: Whether to include demand's sampling error, where it is known.
            scale_error: The standard error of a calibrated scale elasticity.
            seed: Sets the draws, whatever the executor.
            executor: Spreads the draws over an executor. Processes need a picklable statistic.
            checkpoint: A file that keeps finished draws, so that the same call resumes.
        """
        sampling = Sampling.of(self.model, estimated_demand, scale_error)
        return measure(
            self,
            statistic or tables.key_figures,
            sampling,
            draws,
            level,
            seed,
            executor,
            checkpoint,
        )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each market, how it was solved, its largest relative residual, and its checks.

        `profit_maximum` is missing where second-order conditions were not checked.
        """
        return diagnostics.report(self._lineup, self._equilibrium)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the numbers, as also given when they were computed."""
        return tuple(message for message, _ in self._cautions)

    def summary(self) -> Summary:
        return tables.summarise(self)

    def plot_incidence(self, by: str = "source", *, ax: "Axes | None" = None) -> "Axes":
        """Plot each product's price change against its baseline price, coloured `by` a column.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return plots.incidence(self, incidence.grouping(self._lineup, by), ax)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the parts of the change in welfare.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return plots.welfare(self, ax)
