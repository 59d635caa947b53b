"""Counterfactual: an equilibrium under a new policy, and everything that follows from it."""

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import read_only
from marketlab.numerics.executors import Executor
from marketlab.policy import diagnostics, incidence, plots, tables, welfare
from marketlab.policy.accounts import product_accounts
from marketlab.policy.scenario import Scenario
from marketlab.supply.equilibrium import solve_change
from marketlab.supply.supply import Supply

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Counterfactual(Summarised):
    """The outcome of `counterfactual`. Money totals are in price times quantity.

    Attributes:
        supply: The model.
        schedule: The policy.
        warnings: What to know before using the numbers, as also given when they were computed.
    """

    def __init__(self, supply: Supply, scenario: Scenario, executor: Executor | None) -> None:
        self.supply, self.schedule, self._scenario = supply, scenario.schedule, scenario
        self._lineup, self._change = lineup, change = scenario.build(supply)
        self._equilibrium = equilibrium = solve_change(supply, change, executor)
        diagnostics.require_solution(lineup, equilibrium)
        variables = product_accounts(supply, lineup, change, equilibrium, scenario.accounting)
        variables["exited"] = equilibrium.products["exited"]
        self._variables = {name: read_only(values) for name, values in variables.items()}
        self.warnings = tuple(diagnostics.cautions(lineup, equilibrium))

    @property
    def data(self) -> xr.Dataset:
        """Each product's outcome, along the Market's `row` dimension.

        `price`, `quantity`, `marginal_cost` (with duties and taxes), `production_cost` (without),
        `markup`, `revenue`, `variable_cost`, `profit` and each duty, tax and subsidy also come
        with `baseline_` in front. A product that is not on sale has an infinite price and cost.
        """
        variables = {name: ("row", values) for name, values in self._variables.items()}
        return xr.Dataset(variables, self._lineup.coords())

    def to_frame(self) -> pd.DataFrame:
        """Return `data` as a DataFrame."""
        return self.data.to_dataframe()[[*self.supply.market._id_values, *self._variables]]

    @property
    def welfare(self) -> pd.Series:
        """Changes in consumer surplus, profit and tariff revenue, and their total.

        Profit is that of all firms and revenue that of all governments, foreign ones too. Tax
        revenue and the cost of subsidies have entries when there are any.
        """
        return welfare.account(self._lineup, self._variables, self._surplus(), domestic=False)

    @property
    def domestic_welfare(self) -> pd.Series:
        """The part of `welfare` that falls to the home country's buyers, firms and government.

        Profit is domestic if the headquarters is or, in a Market without them, the origin.
        """
        return welfare.account(self._lineup, self._variables, self._surplus(), domestic=True)

    def _surplus(self) -> pd.Series:
        if self._equilibrium.surplus_refusal is not None:
            raise SpecificationError(
                f"{self._equilibrium.surplus_refusal} Profit and duties are in the summary."
            )
        return self._equilibrium.markets["consumer_surplus"]

    def by(self, column: str | None = "source") -> pd.DataFrame:
        """Return proportional changes in price, quantity and profit for groups of products.

        `price_change` is the mean, weighted by baseline sales, over products that stay on sale.
        It splits into `from_cost` and `from_markup`.

        Args:
            column: `"product"`, `"firm"`, `"plant"`, `"origin"`, `"market"` or any other column;
                `"source"` for domestic and imported; or None for all products together.
        """
        return incidence.changes(incidence.grouping(self._lineup, column), self._variables)

    @property
    def exits(self) -> pd.DataFrame:
        """The products whose sales collapse, with their baseline price, quantity and profit."""
        kept = ["baseline_price", "baseline_quantity", "baseline_profit"]
        return self.to_frame()[self._variables["exited"]][[*self.supply.market._id_values, *kept]]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each market, how it was solved, its largest relative residual, and its checks.

        `profit_maximum` is missing where second-order conditions were not checked.
        """
        return diagnostics.report(self._lineup, self._equilibrium)

    def summary(self) -> Summary:
        return tables.summarise(self)

    def plot_incidence(self, by: str = "source", ax: "Axes | None" = None) -> "Axes":
        """Plot each product's price change against its baseline price, coloured by a column."""
        return plots.incidence(self, incidence.grouping(self._lineup, by), ax)

    def plot_welfare(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the parts of the change in welfare."""
        return plots.welfare(self, ax)
