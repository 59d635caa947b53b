"""Supply: a conduct and a cost function that together explain the observed prices."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.conduct.base import Conduct
from marketlab.conduct.pricing import Players
from marketlab.demand.base import Demand, check_demand
from marketlab.demand.system import check_dense
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_choice, check_number, counted, warn
from marketlab.io.saveable import Saveable
from marketlab.model.regression import Regression
from marketlab.model.sample import Sample, Terms
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import IVFit
from marketlab.supply.cost import Cost, LogCost
from marketlab.supply.curve import CostCurve, Output
from marketlab.supply.estimation import CostData, Implied, refuse_negative_costs


class Supply(Saveable, Summarised):
    """A demand, a conduct and a cost function. Build one with `fit` or `calibrate`.

    Attributes:
        demand: The demand that firms face.
        market: Its Market.
        conduct: How the firms compete.
        cost: The cost function.
        regression: The cost regression, or None if the supply was calibrated.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> supply = ml.Supply.calibrate(demand, ml.Cournot(), scale_elasticity=-0.1)
        >>> supply.marginal_cost.values.round(2).tolist()
        [7.2, 6.8]
        >>> supply.lerner.values.round(2).tolist()
        [0.28, 0.32]
    """

    def __init__(
        self,
        demand: Demand,
        implied: Implied,
        cost: Cost,
        slopes: Array,
        regression: Regression | None = None,
        cost_data: CostData | None = None,
    ) -> None:
        self.demand, self.market, self.conduct = demand, demand.market, implied.conduct
        self.cost, self.regression = cost, regression
        self._implied, self._slopes, self._cost_data = implied, slopes, cost_data

    @classmethod
    def fit(
        cls,
        demand: Demand,
        conduct: Conduct,
        cost: Cost,
        instruments: Terms | None = None,
        *,
        cluster: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
        negative_costs: Literal["raise", "drop", "floor"] = "raise",
    ) -> "Supply":
        """Recover marginal costs under a conduct, and regress them on shifters and output.

        Args:
            demand: The demand that firms face.
            conduct: How they compete.
            cost: The cost function to estimate.
            instruments: Excluded instruments for output: a formula, a list of columns or a
                DataFrame. Constant cost needs none.
            cluster: The column by which standard errors are clustered.
            missing: Whether rows with unusable cells are an error ("raise") or leave the regression
                ("drop").
            negative_costs: What to do with implied costs that log cost cannot take: "raise" an
                error, "drop" them from the regression, or "floor" costs there at 1% of price.
        """
        check_demand(demand)
        implied, sample = Implied.by(conduct, demand), Sample(demand.market, missing, cluster)
        data = CostData(cost, sample, negative_costs)
        needed = data.output is not None and cost.estimator == "2sls"
        if instruments is not None and data.output is None:
            warn(f"instruments= is not used, since {cost!r} is constant. Did you mean scale=True?")
        excluded = sample.variables(instruments if needed else None, intercept=False)
        outcome = data.screen(repr(conduct), implied.cost)
        regression = data.regress(repr(conduct), data.design(excluded), outcome)
        return cls(demand, implied, cost, regression._fit.slopes, regression, data)

    @classmethod
    def calibrate(
        cls,
        demand: Demand,
        conduct: Conduct,
        scale_elasticity: float = 0.0,
        *,
        pool: str = "product",
        negative_costs: Literal["raise", "keep"] = "raise",
    ) -> "Supply":
        """Recover marginal costs under a conduct, and take their scale elasticity as given.

        Args:
            demand: The demand that firms face.
            conduct: How they compete.
            scale_elasticity: The percentage change in marginal cost when output rises by 1%.
                It is negative under economies of scale.
            pool: The level at which output is pooled, as in `Cost`.
            negative_costs: With a scale elasticity, whether implied costs of zero or less are an
                error ("raise") or are kept, and held constant ("keep"). Without one they only bring
                a warning.
        """
        check_demand(demand)
        check_choice("negative_costs", negative_costs, ("raise", "keep"))
        elasticity = check_number("scale_elasticity", scale_elasticity)
        if elasticity <= -1:
            raise SpecificationError(
                f"scale_elasticity is {elasticity:g}, but must be above -1, or total cost would "
                "be infinite. Estimates for cars are near -0.1."
            )
        implied = Implied.by(conduct, demand)
        if (negative := implied.cost <= 0).any():
            if elasticity and negative_costs == "raise":
                remedy = 'Pass negative_costs="keep" to hold those costs constant.'
                raise refuse_negative_costs(repr(conduct), demand.market, negative, remedy)
            warn(
                f"{conduct!r} implies a marginal cost of zero or less in "
                f"{demand.market._name_rows(negative)}. Those costs are kept as they are."
            )
        demand.market._labels(pool)
        if not elasticity:
            return cls(demand, implied, LogCost(), np.zeros(0))
        return cls(demand, implied, LogCost(scale=True, pool=pool), np.array([elasticity]))

    @property
    def markups(self) -> xr.DataArray:
        """Each row's price less marginal cost, in the units of price."""
        return self.market._labelled(self._margins, "markup")

    @property
    def marginal_cost(self) -> xr.DataArray:
        """Marginal cost at the observed output, including any taxes and tariffs in the data.

        It is in the units of price, by row.
        """
        values = self.market._amounts["price"] - self._margins
        return self.market._labelled(values, "marginal_cost")

    @property
    def production_cost(self) -> xr.DataArray:
        """Marginal cost before taxes and tariffs: what the cost function describes.

        It is in the units of price, by row.
        """
        return self.market._labelled(self._implied.cost, "production_cost")

    @property
    def lerner(self) -> xr.DataArray:
        """Markups as a fraction of price."""
        return self.market._labelled(self._margins / self.market._amounts["price"], "lerner")

    @property
    def scale_elasticity(self) -> float:
        """The elasticity of marginal cost to output: its sales-weighted mean where it varies."""
        if not len(self._slopes):
            return 0.0
        if type(self.cost) is LogCost and self.cost.scale is True:
            return float(self._slopes[0])
        quantity = self.market._amounts["quantity"]
        each = self._curve.elasticity(quantity)
        known = np.isfinite(each) & (self._implied.cost > 0)
        return float(np.average(each[known], weights=quantity[known]))

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ids, price, marginal cost, markup and Lerner index."""
        price = self.market._labelled(self.market._amounts["price"], "price")
        values = [price, self.marginal_cost, self.markups, self.lerner]
        columns = {**self.market._id_values, **{str(each.name): each.values for each in values}}
        return pd.DataFrame(columns, self.market._frame.index)

    def first_order_residuals(
        self, prices: Any = None, production_cost: Any = None
    ) -> xr.DataArray:
        """Return price less marginal cost less markup, which is zero in an equilibrium.

        The residuals, like both arguments, are in the units of price.

        Args:
            prices: One a row. By default, the observed prices.
            production_cost: One a row. By default, the cost function's value at the quantities
                that those prices bring.
        """
        prices = self.demand._prices(prices)
        if production_cost is None:
            self._curve.check(self.market, np.arange(len(self.market)))
            quantity = self.demand.shares(prices).values * self.market._amounts["size"]
            cost = self._curve.marginal(quantity)
        else:
            cost = self.market._aligned(production_cost, "production_cost")
        markups = self.conduct._markups(self.demand, prices)
        with np.errstate(invalid="ignore"):
            gap = prices - markups - self._wedges.break_even(cost)
        return self.market._labelled(gap * self._wedges.keep, "first_order_residual")

    def pass_through(self, market: Any = None) -> xr.DataArray:
        """Return one market's d price[product] / d production cost[cost_of], in equilibrium.

        It includes the feedback from scale economies, with sales in other markets held fixed.
        `market` is its label, which is not needed if there is only one.
        """
        rows = self.market._rows_of(market)
        check_dense(len(rows))
        system, wedges = self.demand._one_market(rows), self._wedges.take(rows)
        pricing = self.conduct._pricing(system, Players.observed(self.market, rows, self._wedges))
        prices, curve = system.observed_prices, self._curve.take(rows)
        direct = wedges.factor / wedges.keep
        response = np.eye(len(rows)) - pricing.markup_jacobian(prices)
        if curve.output is not None:
            curve.check(self.market, rows)
            slopes = curve.slopes_at(curve.quantity).matrix(np.arange(len(rows)))
            sales = (
                self.market._amounts["size"][rows[0]]
                * self.demand._local(market, None)[2].jacobian[0]
            )
            response -= direct[:, None] * slopes @ sales
        values = np.linalg.solve(response, np.diag(direct))
        return self.demand._matrix(values, rows, "cost_of", "pass_through")

    def summary(self) -> Summary:
        shown = self.to_frame()[["price", "marginal_cost", "markup", "lerner"]]
        spread = shown.quantile([0, 0.25, 0.5, 0.75, 1]).T
        spread.index = ["price", "marginal cost", "markup", "Lerner index"]
        spread.columns = ["least", "25%", "median", "75%", "greatest"]
        parts: list[str | Table] = [Table(f"Over {counted(len(shown), 'row')}", spread)]
        if self.regression is not None:
            parts.append(self.regression._table(repr(self.cost)))
        return Summary("Supply", f"{self._describe()}.", *parts)

    def _describe(self) -> str:
        name = type(self.conduct).__name__
        if not len(self._slopes):
            return f"{name} conduct with constant marginal cost"
        return f"{name} conduct with a scale elasticity of {self.scale_elasticity:.3g}"

    @property
    def _fit(self) -> IVFit:
        assert self.regression is not None
        return self.regression._fit

    @cached_property
    def _wedges(self) -> Wedges:
        return Wedges.in_force(self.market)

    @property
    def _margins(self) -> Array:
        return self._implied.markups * self._wedges.keep

    @cached_property
    def _curve(self) -> CostCurve:
        output = Output.observed(self.market, self.cost) if len(self._slopes) else None
        if output is not None and "production" in self.market._roles and not self.market._has_size:
            warn(
                "The Market has production but no size, so sales are taken to equal shares. Unless "
                "production is in those units too, build it with size=."
            )
        quantity = self.market._amounts["quantity"]
        return CostCurve(self.cost, self._slopes, self._implied.cost, quantity, output)


def check_supply(supply: Supply) -> Supply:
    if not isinstance(supply, Supply):
        raise SpecificationError(
            "Expected a Supply, from Supply.fit, Supply.calibrate or test.best, not "
            f"{type(supply).__name__}."
        )
    return supply
