"""Conducts whose markups follow a rule, whatever the demand."""

from abc import abstractmethod
from typing import Any

import numpy as np

from marketlab.conduct.base import BuiltInConduct
from marketlab.conduct.pricing import Evaluation, Players, Pricing
from marketlab.demand.system import DemandSystem
from marketlab.errors import DataError, SpecificationError, check_number
from marketlab.model.columns import complete_floats
from marketlab.numerics.arrays import Array


class _Rule(BuiltInConduct):
    """A markup of `slope * price + level`, given one number a row."""

    def __init__(self, name: str, values: Any) -> None:
        self._name, self._values = name, values
        if np.ndim(values):
            self._values = values.copy() if hasattr(values, "copy") else list(values)
        elif not isinstance(values, str):
            self._values = check_number(name, values)

    def _read(self, players: Players) -> Array:
        market, values = players.market, self._values
        if isinstance(values, float):
            return np.full(len(players.rows), values)
        if isinstance(values, str):
            return complete_floats(market._column(values))[players.rows]
        numbers = market._aligned(values, self._name)
        if not np.isfinite(numbers).all():
            raise DataError(f"{self._name} is empty in {market._name_rows(~np.isfinite(numbers))}.")
        return numbers[players.rows]

    @abstractmethod
    def _line(self, values: Array, players: Players) -> tuple[Array, Array]: ...

    def _pricing(self, system: DemandSystem, players: Players) -> Pricing:
        return _RulePricing(system, players, *self._line(self._read(players), players))

    def _arguments(self) -> list[str]:
        return ["<values>" if np.ndim(self._values) else repr(self._values)]


class _RulePricing(Pricing):
    def __init__(self, system: DemandSystem, players: Players, slope: Array, level: Array) -> None:
        super().__init__(system, players)
        self._slope, self._level = slope, level

    def observed(self) -> Array:
        return self._slope * self.system.observed_prices + self._level

    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        markups = self._slope * prices + self._level
        return Evaluation(self.system.shares(prices), markups, np.zeros(len(prices)))

    def markup_jacobian(self, prices: Array) -> Array:
        return np.diag(self._slope)

    def at_observed_shares(self, break_even: Array) -> Array:
        return (break_even + self._level) / (1 - self._slope)


class ConstantMarkup(_Rule):
    """Each product earns a fixed amount on every unit.

    Args:
        markup: In the units of price: a number, a column, or one value a row.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.ConstantMarkup(3).markups(demand).values.round(2).tolist()
        [3.0, 3.0]
    """

    def __init__(self, markup: Any) -> None:
        super().__init__("markup", markup)

    def _line(self, values: Array, players: Players) -> tuple[Array, Array]:
        return np.zeros(len(values)), values / players.keep


class PerfectCompetition(ConstantMarkup):
    """Price equals marginal cost.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.PerfectCompetition().markups(demand).values.round(2).tolist()
        [0.0, 0.0]
    """

    def __init__(self) -> None:
        super().__init__(0.0)

    def _arguments(self) -> list[str]:
        return []


class RuleOfThumb(_Rule):
    """The price that the firm receives is a fixed multiple of its marginal cost.

    Args:
        multiple: At least 1, where 1.5 is cost plus 50%: a number, a column, or one value a row.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.RuleOfThumb(1.25).markups(demand).values.round(2).tolist()
        [2.0, 2.0]
    """

    def __init__(self, multiple: Any) -> None:
        super().__init__("multiple", multiple)

    def _line(self, values: Array, players: Players) -> tuple[Array, Array]:
        if values.min() < 1:
            raise SpecificationError(
                f"The multiple is {values.min():g}, but must be at least 1: cost plus 50% is 1.5."
            )
        slope = 1 - 1 / values
        unit = 0.0 if players.wedges is None else players.wedges.unit / players.wedges.keep
        return slope, -slope * unit


class SuppliedMarkups(ConstantMarkup):
    """Markups computed elsewhere. They can be tested, but say nothing about other prices.

    Args:
        markups: Price less marginal cost, in the units of price: a column, or one value a row.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.SuppliedMarkups([2, 3]).markups(demand).values.round(2).tolist()
        [2.0, 3.0]
    """

    def __init__(self, markups: Any) -> None:
        _Rule.__init__(self, "markups", markups)

    def _pricing(self, system: DemandSystem, players: Players) -> Pricing:
        return _SuppliedPricing(system, players, *self._line(self._read(players), players))


class _SuppliedPricing(_RulePricing):
    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        raise SpecificationError(
            "SuppliedMarkups are known at the observed prices alone, so they give no "
            "counterfactual. Use ConstantMarkup to hold them fixed, or subclass Conduct."
        )

    def markup_jacobian(self, prices: Array) -> Array:
        return self.evaluate(prices, self.everywhere).markups
