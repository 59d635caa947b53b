"""Cost functions: marginal cost as a function of shifters and, optionally, of output."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from typing import Literal

import numpy as np

from marketlab.errors import SpecificationError, check_choice
from marketlab.model.sample import Effects
from marketlab.numerics.arrays import Array


@dataclass(frozen=True, repr=False)
class Cost(ABC):
    """A model of marginal cost: `transform(cost) = output terms + shifters + shock`.

    For your own, subclass this and define `transform`, `inverse` and `output_terms`.

    Args:
        formula: The exogenous cost shifters, such as `"log(hp) + trend"`.
        absorb: Columns whose fixed effects are absorbed, such as `"make + year"`.
        pool: The level at which output is pooled: `"product"`, `"plant"`, `"firm"`, or a column
            such as a platform. A pool spans destinations but not periods, and only a firm's spans
            origins.
        scope: A wider level, whose other output also moves cost.
        estimator: `"2sls"`, or `"ols"` to treat output as exogenous.

    Example:
        >>> class RootCost(ml.Cost):
        ...     def transform(self, cost):
        ...         return cost**0.5
        ...     def inverse(self, value):
        ...         return value**2
        ...     def output_terms(self, output, siblings):
        ...         return {}
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> supply = ml.Supply.fit(demand, ml.ConstantMarkup([1, 6]), RootCost())
        >>> supply.regression.coefficients.round(2).tolist()  # the mean of 3 and 2
        [2.5]
    """

    formula: str = "1"
    _: KW_ONLY
    absorb: Effects = None
    pool: str = "product"
    scope: str | None = None
    estimator: Literal["2sls", "ols"] = "2sls"

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, ("2sls", "ols"))

    @abstractmethod
    def transform(self, cost: Array) -> Array:
        """Return the dependent variable for each `cost`; NaN where a cost is not allowed."""

    @abstractmethod
    def inverse(self, value: Array) -> Array:
        """Undo `transform`: return the cost, in the units of price, for each `value`."""

    @abstractmethod
    def output_terms(self, output: Array, siblings: Array | None) -> Mapping[str, Array]:
        """Return the endogenous regressors by name; none if marginal cost is constant.

        Args:
            output: Total output of each row's pool, in the units of quantity.
            siblings: Output of the rest of its `scope`, or None without one.
        """

    def _depends_on_output(self) -> bool:
        one = np.ones(1)
        return bool(self.output_terms(one, None if self.scope is None else one))

    def __repr__(self) -> str:
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)[1:]
            if field.default is MISSING or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join([repr(self.formula), *changed])})"


@dataclass(frozen=True, repr=False, kw_only=True)
class _ScaleCost(Cost):
    scale: bool | Literal["quadratic"] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("scale", self.scale, (False, True, "quadratic"))
        if self.pool != "product" and not self.scale:
            raise SpecificationError(f"pool={self.pool!r} has no effect without scale=True.")

    @abstractmethod
    def _term(self, name: str, output: Array) -> dict[str, Array]: ...

    def output_terms(self, output: Array, siblings: Array | None) -> Mapping[str, Array]:
        terms = {}
        if self.scale == "quadratic":
            terms = {"output": output, "output squared": output**2}
        elif self.scale:
            terms = self._term("output", output)
        return terms if siblings is None else terms | self._term("sibling output", siblings)


class LogCost(_ScaleCost):
    """Log marginal cost, linear in the shifters (Duarte et al. 2026, equation 1).

    The other arguments are those of `Cost`.

    Args:
        scale: True adds log output, whose coefficient is the scale elasticity, and "quadratic"
            adds output and its square.

    Example:
        >>> demand = ml.Logit(ml.datasets.petrin_market(), -0.5)
        >>> cost = ml.LogCost("log(hpwt) + air", absorb="firm_ids + market_ids")
        >>> ml.Supply.fit(demand, ml.Bertrand(), cost).regression.coefficients.round(2).to_dict()
        {'log(hpwt)': 0.73, 'air': 0.63}
    """

    def transform(self, cost: Array) -> Array:
        return np.log(np.where(cost > 0, cost, np.nan))

    def inverse(self, value: Array) -> Array:
        return np.exp(value)

    def _term(self, name: str, output: Array) -> dict[str, Array]:
        # A product with no siblings has no such term; the regression gives it a dummy instead.
        none = output == 0 if name != "output" else False
        return {f"log({name})": np.log(np.where(none, 1, output))}


class LinearCost(_ScaleCost):
    """Marginal cost, in the units of price, linear in the shifters.

    The other arguments are those of `Cost`.

    Args:
        scale: True adds output, and "quadratic" adds output and its square.

    Example:
        >>> frame = ml.datasets.synthetic_duopolies(2000)
        >>> demand = ml.Logit(ml.Market.from_frame(frame), -1)
        >>> supply = ml.Supply.fit(demand, ml.Bertrand(), ml.LinearCost("w1 + w2"))
        >>> supply.regression.coefficients[["w1", "w2"]].round(1).tolist()  # as simulated
        [0.5, 1.5]
    """

    def transform(self, cost: Array) -> Array:
        return cost

    def inverse(self, value: Array) -> Array:
        return value

    def _term(self, name: str, output: Array) -> dict[str, Array]:
        return {name: output}


def check_cost(cost: object) -> Cost:
    if not isinstance(cost, Cost):
        raise SpecificationError(
            f'Expected a cost function such as LogCost("log(hp)"), not {cost!r}. A class of your '
            "own must subclass Cost."
        )
    return cost
