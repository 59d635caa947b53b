"""Logit and NestedLogit, from known parameters or fitted."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from marketlab.demand.base import BuiltInDemand, Demand, Estimate
from marketlab.demand.logit_system import LogitSystem
from marketlab.demand.system import Selection
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_number
from marketlab.model.columns import complete_labels
from marketlab.model.ids import flag_spellings
from marketlab.model.market import Market, check_market
from marketlab.model.regression import Regression
from marketlab.model.sample import Effects, Sample, Terms
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables


class LogitFamily(BuiltInDemand):
    _rows_at_once = 250_000
    _rho = 0.0
    _nests: Groups | None = None
    _regression: Regression | None = None

    def __init__(self, market: Market, price_coefficient: float) -> None:
        super().__init__(market)
        self.price_coefficient = check_number("price_coefficient", price_coefficient)
        if self.price_coefficient >= 0:
            raise SpecificationError(
                f"price_coefficient is {price_coefficient:g}, but must be negative: it is the "
                "change in utility when price rises by one unit."
            )

    @property
    def regression(self) -> Regression | None:
        """The demand regression, or None if the parameters were given."""
        return self._regression

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the numbers: any weak first stage."""
        return () if self._regression is None else self._regression._strength_notes(only_weak=True)

    @cached_property
    def _mean_utility(self) -> Array:
        """Berry's (1994) inversion."""
        utility = _log_odds(self.market)
        if self._nests is None:
            return utility
        return utility - self._rho * _log_within(self.market, self._nests)

    def _quality(self) -> Array:
        return self._mean_utility - self.price_coefficient * self.market._amounts["price"]

    def _carried(self, market: Market, quality: Array) -> Demand:
        demand = type(self)(market, self.price_coefficient, *self._nesting())
        demand._mean_utility = quality + self.price_coefficient * market._amounts["price"]
        return demand

    def _nesting(self) -> tuple[Any, ...]:
        return ()

    def _system(self, selection: Selection) -> LogitSystem:
        return LogitSystem(self, selection)

    def _estimate(self) -> Estimate | None:
        if self._regression is None:
            return None
        slopes = self._regression._fit.slopes
        own = slice(len(slopes))
        covariance = self._regression._covariance[own, own]
        return Estimate(slopes, covariance, self._regression._influence()[own])

    def _describe(self) -> list[str | Table]:
        if self._regression is not None:
            return [self._regression._table("Mean utility")]
        nesting = "" if self._nests is None else f", and rho as {self._rho:g}"
        return [f"The price coefficient is given as {self.price_coefficient:g}{nesting}."]


class Logit(LogitFamily):
    """Logit demand, with mean utilities that reproduce the Market's shares.

    Args:
        market: The data.
        price_coefficient: The change in utility when price rises by one unit; negative.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> demand.own_elasticities().values.round(2).tolist()
        [-4.0, -3.5]
    """

    @classmethod
    def fit(
        cls,
        market: Market,
        formula: str = "1",
        *,
        instruments: Terms,
        absorb: Effects = None,
        cluster: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> "Logit":
        """Estimate demand by two-stage least squares.

        Args:
            market: The data.
            formula: Characteristics other than price, such as `"log(hp) + suv"`.
            instruments: Excluded instruments: a formula, a list of columns or a DataFrame.
            absorb: Columns whose fixed effects are absorbed, such as `"make + year"`.
            cluster: The column by which standard errors are clustered.
            missing: Whether rows with unusable cells are an error ("raise") or leave the regression
                ("drop").

        Example:
            >>> market = ml.Market.from_frame(ml.datasets.synthetic_duopolies(2000))
            >>> demand = ml.Logit.fit(market, "x1 + x2", instruments="w1 + w2")
            >>> print(f"{demand.price_coefficient:.1f}")  # the truth is -1
            -1.0
        """
        regression = _regress(check_market(market), formula, instruments, absorb, cluster, missing)
        demand = cls(market, regression._fit.slopes[0])
        demand._regression = regression
        return demand

    def _at(self, parameters: Array) -> Demand:
        return Logit(self.market, parameters[0])


class NestedLogit(LogitFamily):
    """Nested logit demand, with mean utilities that reproduce the Market's shares.

    Args:
        market: The data.
        price_coefficient: The change in utility when price rises by one unit; negative.
        rho: The nesting parameter, from 0 (logit) up to, but not including, 1.
        nest: The column of nests.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows).assign(segment="suv"))
        >>> demand = ml.NestedLogit(market, -0.5, rho=0.5, nest="segment")
        >>> demand.own_elasticities().values.round(2).tolist()
        [-7.0, -5.5]
    """

    def __init__(
        self, market: Market, price_coefficient: float, rho: float, nest: str = "nesting_ids"
    ) -> None:
        super().__init__(market, price_coefficient)
        self.rho = self._rho = check_number("rho", rho)
        if not 0 <= self.rho < 1:
            raise SpecificationError(f"rho is {rho:g}, but must be at least 0 and below 1.")
        self.nest, self._nests = nest, complete_labels(market._column(nest), "nest")
        flag_spellings(self._nests, nest, "distinct")

    @classmethod
    def fit(
        cls,
        market: Market,
        formula: str = "1",
        *,
        instruments: Terms,
        nest: str = "nesting_ids",
        absorb: Effects = None,
        cluster: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> "NestedLogit":
        """Estimate demand by two-stage least squares, with the arguments of `Logit.fit`.

        Price and the share within the nest are both endogenous, so it takes two instruments. `nest`
        is the column of nests.
        """
        nests = complete_labels(check_market(market)._column(nest), "nest")
        regression = _regress(market, formula, instruments, absorb, cluster, missing, nests)
        slope, rho = regression._fit.slopes
        if not 0 <= rho < 1:
            raise SpecificationError(
                f"The estimate of rho is {rho:.3g} (standard error "
                f"{regression.standard_errors['rho']:.2g}), outside the range from 0 to 1 that "
                "utility maximisation allows. Try other nests or instruments, or use Logit."
            )
        demand = cls(market, slope, rho, nest)
        demand._regression = regression
        return demand

    def _nesting(self) -> tuple[Any, ...]:
        return self.rho, self.nest

    def _columns(self) -> list[str]:
        return [self.nest]

    def _at(self, parameters: Array) -> Demand:
        # A derivative at rho = 0 steps just outside the allowed range, where the formulas hold.
        demand = NestedLogit(self.market, parameters[0], max(parameters[1], 0), self.nest)
        demand._rho = parameters[1]
        return demand


def _log_odds(market: Market) -> Array:
    shares = market._amounts["share"]
    return np.log(shares / (1 - market._ids["market"].total(shares)))


def _log_within(market: Market, nests: Groups) -> Array:
    shares = market._amounts["share"]
    return np.log(shares / market._ids["market"].cross(nests).total(shares))


def _regress(
    market: Market,
    formula: str,
    instruments: Terms,
    absorb: Effects,
    cluster: str | None,
    missing: str,
    nests: Groups | None = None,
) -> Regression:
    sample = Sample(market, missing, cluster)
    effects = sample.effects(absorb)
    exogenous, roles = sample.shifters(formula, intercept=not effects)
    if "price" in roles:
        raise SpecificationError(
            f"Leave {market._roles['price']!r} out of the formula: price is always included, "
            "linearly and instrumented. For other forms, estimate in pyblp and use PyBLPDemand."
        )
    if roles & {"quantity", "share"}:
        sample.note("The demand formula uses sales, which are what it explains, as if exogenous.")
    excluded = sample.variables(instruments, intercept=False)
    endogenous = {"price": market._amounts["price"]}
    if nests is not None:
        endogenous["rho"] = _log_within(market, nests)
    design = sample.design(exogenous, Variables.stack(endogenous, len(market)), excluded, effects)
    fit = design.fit(_log_odds(market)[sample.rows])
    regression = Regression("Demand regression", fit, sample)
    if fit.slopes[0] >= 0:
        raise SpecificationError(
            f"The estimated price coefficient is {fit.slopes[0]:.3g} (standard error "
            f"{regression.standard_errors.iloc[0]:.2g}, first-stage F "
            f"{regression.first_stage_f.iloc[0]:.1f}), so demand would slope upward. The "
            "instruments are weak or invalid. Try others, or other fixed effects, or give a "
            "published estimate, as in Logit(market, price_coefficient=...)."
        )
    return regression
