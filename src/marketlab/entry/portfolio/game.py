"""PortfolioGame: firms choose what to develop, then where to sell it, then prices."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.choice.checks import SampledCheck
from marketlab.conduct.vertical import Vertical
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry.portfolio import expectations, submodularity
from marketlab.entry.portfolio.bounds import PortfolioBounds
from marketlab.entry.portfolio.cells import read_cells
from marketlab.entry.portfolio.costs import FixedCosts
from marketlab.entry.portfolio.demand import PotentialDemand
from marketlab.entry.portfolio.iteration import ITERATIONS, TOLERANCE, cautions, iterate
from marketlab.entry.portfolio.stages import Stages
from marketlab.errors import (
    DataError,
    EquilibriumWarning,
    SpecificationError,
    check_choice,
    check_count,
    check_number,
    counted,
    warn,
)
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.executors import Executor
from marketlab.supply.supply import Supply, check_supply

_CELL = ("product", "market")


class PortfolioGame(Saveable, Summarised):
    """The game of product entry in Sabal (2025, section 3).

    Each firm learns its own portfolio costs and develops some of its potential products. It then
    learns its own entry costs and chooses where to sell each. Last, shocks to quality and cost
    arrive and firms set prices. No firm sees its rivals' fixed costs.

    Args:
        supply: Demand, conduct and constant marginal costs, on one period's Market with `product=`.
        potential: The products that could be sold, one a row, under the Market's column names. A
            new product needs its firm and the columns that the model uses, or a column `like` that
            names an observed product to take them from. With the column of markets, a row covers
            one market, and a product can enter only those listed. Observed products are included
            unasked, and can enter anywhere. Where a product is sold, its sale's values are used.
        quality: A formula for mean utility apart from price, such as `"log(hp) + C(market)"`,
            fitted to the products sold. Without one, `potential` has a column `expected_quality`.
            Under your own Demand, quality is in the units of price, and 0 by default.
        cost: A formula for log production cost; or `potential` has `expected_log_cost`.
        shock_covariance: The 2 by 2 covariance of the shocks to quality and log cost. By default,
            that of the residuals of the products sold.
        entry_covariates: A formula whose terms shift the mean log cost of entering a market.
        portfolio_covariates: One whose terms shift the mean log cost of developing a product.

    Attributes:
        supply: As given.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], product_ids=["x", "y"], prices=10)
        >>> market = ml.Market.from_frame(pd.DataFrame(rows).assign(shares=0.2))
        >>> supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand())
        >>> game = ml.entry.PortfolioGame(
        ...     supply, quality="1", cost="1", shock_covariance=[[0, 0], [0, 0]]
        ... )
        >>> game.marginal_values().values.round(2).tolist()  # markup times share
        [[0.5], [0.5]]
    """

    def __init__(
        self,
        supply: Supply,
        potential: pd.DataFrame | None = None,
        *,
        quality: str | None = None,
        cost: str | None = None,
        shock_covariance: Any = None,
        entry_covariates: str | None = None,
        portfolio_covariates: str | None = None,
    ) -> None:
        self.supply, market = _check(supply), supply.market
        self._cells = cells = read_cells(market, potential)
        self._quality, taste = expectations.quality(quality, supply.demand, cells)
        log_cost = np.log(supply._implied.cost)
        self._log_cost, expense = expectations.expected(
            "cost", cost, "expected_log_cost", log_cost, market, cells
        )
        residuals = np.array([taste, expense])
        self._covariance = expectations.read_covariance(
            residuals @ residuals.T / len(market) if shock_covariance is None else shock_covariance
        )
        self._costs = FixedCosts(cells, entry_covariates, portfolio_covariates)
        # A product that the demand cannot describe is refused now, rather than at the first solve.
        _ = self._demand

    @cached_property
    def _demand(self) -> PotentialDemand:
        return PotentialDemand(self.supply.demand, self._cells, self._quality)

    @property
    def data(self) -> xr.Dataset:
        """`available`, `sold`, `expected_quality` and `expected_log_cost` by product and market."""
        cells = self._cells
        variables = {
            "available": cells.dense(np.ones(len(cells.sold), dtype=bool)),
            "sold": cells.dense(cells.sold >= 0),
            "expected_quality": cells.dense(self._quality, np.nan),
            "expected_log_cost": cells.dense(self._log_cost, np.nan),
        }
        return xr.Dataset({name: (_CELL, each) for name, each in variables.items()}, self._coords())

    @property
    def shock_covariance(self) -> pd.DataFrame:
        """The covariance of the shocks to quality and log cost."""
        names = ["quality", "log cost"]
        return pd.DataFrame(self._covariance, names, names, copy=True)

    @property
    def parameter_names(self) -> list[str]:
        """The names of the fixed-cost parameters, with one for each covariate."""
        return [*self._costs.entry_names, *self._costs.portfolio_names]

    def _coords(self) -> dict[str, Any]:
        cells = self._cells
        firms = ("product", cells.by_product("firm").values)
        return {"product": cells.products.labels, "market": cells.markets.labels, "firm": firms}

    def _offers(self, name: str, offers: Any) -> Array:
        data = self.data
        if isinstance(offers, str):
            check_choice(name, offers, ("observed", "none", "all"))
            return data["sold" if offers == "observed" else "available"].values & (offers != "none")
        try:
            if isinstance(offers, pd.DataFrame):
                offers = xr.DataArray(offers.rename_axis(index="product", columns="market"))
            if isinstance(offers, xr.DataArray):
                offers = offers.sel({dim: data[dim].values for dim in offers.dims})
                offers = offers.variable.set_dims(dict(data.sizes)).transpose(*_CELL)
            flags = np.asarray(offers)
            if flags.shape != data["sold"].shape or not np.isin(flags, (0, 1)).all():
                raise ValueError
        except (KeyError, ValueError) as error:
            raise DataError(
                f'{name} must be "observed", "none", "all", or a flag for every product and '
                "market, like game.data.sold."
            ) from error
        return flags.astype(bool)

    def marginal_values(
        self,
        own: Any = "observed",
        rivals: Any = "observed",
        *,
        schedule: TariffSchedule | None = None,
        draws: int = 100,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> xr.DataArray:
        """Return the expected gain in its firm's profit from selling each product in each market.

        This is equation 6: the product's profit less what it takes from the firm's others, with
        every price solved again. It is in price times quantity.

        Args:
            own: Which of the firm's other products are on sale: "observed", "none", "all", or
                flags by product and market.
            rivals: Which of other firms' are, likewise.
            schedule: Tariffs and subsidies to add to those in the data.
            draws: How many draws of the shocks to quality and cost.
            seed: Sets them.
            executor: Spreads markets and draws. By default, over this machine's cores.
        """
        offers = self._offers("own", own), self._offers("rivals", rivals)
        values = Stages(self, schedule, draws, seed).expected(*offers, executor)
        found = xr.DataArray(read_only(values), self._coords(), _CELL, "marginal_value")
        return found.where(self.data["available"])

    def check_submodularity(
        self, samples: int = 1000, *, schedule: TariffSchedule | None = None, seed: int = 0
    ) -> SampledCheck:
        """Look for a product whose marginal value rises when more products are on sale.

        The bounds and the estimator assume that there is none (Assumption 4). Each sample draws a
        market, shocks, a product and a set on sale, and then adds the firm's own or rivals'.

        Args:
            samples: How many comparisons to make.
            schedule: Tariffs and subsidies to add to those in the data.
            seed: Sets the samples.
        """
        return submodularity.check(self, check_count("samples", samples), schedule, seed)

    def solve(
        self,
        parameters: Mapping[str, float],
        schedule: TariffSchedule | None = None,
        *,
        draws: int = 100,
        seed: int = 0,
        tolerance: float = TOLERANCE,
        iterations: int = ITERATIONS,
        executor: Executor | None = None,
    ) -> PortfolioBounds:
        """Bound the probabilities of entry in every Bayesian Nash equilibrium, by Algorithm 1.

        Args:
            parameters: The fixed costs at one point, as in `PortfolioModel`.
            schedule: Tariffs and subsidies to add to those in the data.
            draws: How many draws of shocks and of rivals' offers. The same serve every iteration.
            seed: Sets them.
            tolerance: It stops once no probability moves by more than this.
            iterations: The most that it takes. The bounds hold after any number.
            executor: Spreads markets and draws. By default, over this machine's cores.

        Warns:
            EquilibriumWarning: The bounds widened or crossed, so submodularity fails.
        """
        points = self._costs.read(parameters)
        if len(points) != 1:
            raise SpecificationError("solve takes one point. For several, use counterfactual.")
        point, stages = points.iloc[0].to_dict(), Stages(self, schedule, draws, seed)
        limits = check_number("tolerance", tolerance), check_count("iterations", iterations)
        solved = iterate(stages, point, executor, *limits)
        for caution in cautions(solved.widened):
            warn(caution, EquilibriumWarning)
        return PortfolioBounds(self, point, check_schedule(schedule), draws, seed, solved)

    def to_frame(self) -> pd.DataFrame:
        """Return `data` with a row for each product and market."""
        return self.data.to_dataframe(list(_CELL))

    def summary(self) -> Summary:
        data = self.data
        counts = data[["available", "sold"]].sum("product").to_dataframe()
        return Summary(
            "Portfolio game",
            f"{counted(data.sizes['product'], 'potential product')} of "
            f"{counted(len(set(data['firm'].values)), 'firm')}, of which "
            f"{int(data['sold'].any('market').sum()):,} are sold somewhere. "
            f"{self.supply._describe()}, and {type(self.supply.demand).__name__} demand.",
            Table("Products", counts),
            Table("Covariance of the shocks", self.shock_covariance),
        )


def _check(supply: Supply) -> Supply:
    if len(check_supply(supply)._slopes):
        raise SpecificationError(
            "A portfolio game needs constant marginal cost: scale economies link markets and can "
            "make products complements. Use Supply.calibrate(supply.demand, supply.conduct)."
        )
    if (negative := supply._implied.cost <= 0).any():
        raise DataError(
            f"Costs are log-normal, but {supply.conduct!r} implies a cost of zero or less in "
            f"{supply.market._name_rows(negative)}."
        )
    if np.ndim(getattr(supply.conduct, "_values", 0)):
        raise SpecificationError(
            f"{supply.conduct!r} has values for the observed rows alone. Give it a number or a "
            "column, which potential products can have too."
        )
    if isinstance(supply.conduct, Vertical):
        warn(
            "Under Vertical conduct, a firm values a product at both margins, as if it recovered "
            "the retailer's by a fixed fee. If it cannot, fixed costs are overstated.",
            EquilibriumWarning,
        )
    return supply
