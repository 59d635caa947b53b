"""The convex and concave moment inequalities of Sabal (2025, section 4.2), one row a product.

A probability is bounded by a CDF at an expected marginal value. Replacing the CDF by a convex
function above it, or a concave one below, lets the value beside the rivals observed stand in for
that expectation, by Jensen's inequality.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marketlab.entry.portfolio.costs import FixedCosts
from marketlab.inference.evaluation import Floored
from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class Side:
    """One bound's marginal values and their predictions, by product and market; its instruments."""

    values: Array
    predicted: Array
    instruments: dict[str, Array]


class Step(ABC):
    _stage = ""

    def __init__(self, costs: FixedCosts, chosen: Array, lower: Side, upper: Side) -> None:
        self._costs, self._chosen, self._lower, self._upper = costs, chosen, lower, upper

    @abstractmethod
    def bounds(self, point: Mapping[str, float]) -> tuple[Array, Array]:
        """What bounds each choice from below and above, in expectation."""

    @property
    def _inputs(self) -> object:
        sides = [vars(side) for side in (self._lower, self._upper)]
        return vars(self._costs), self._chosen, sides

    def _terms(self, point: Mapping[str, float]) -> list[tuple[str, int, Array, Array]]:
        sides = zip(("lower", "upper"), (-1, 1), self.bounds(point), (self._lower, self._upper))
        return [
            (f"{self._stage} {name}, {label}", sign, bound, flags)
            for name, sign, bound, side in sides
            for label, flags in side.instruments.items()
        ]

    def __call__(self, **point: float) -> Floored:
        columns, floor = {}, []
        for name, sign, bound, flags in self._terms(point):
            slack = np.where(flags, sign * (bound - self._chosen), 0)
            columns[name] = slack.reshape(len(slack), -1).sum(axis=1)
            # A bin where all chose alike shows no variance, though a binding bound implies some.
            chance = np.clip(bound[flags], 0, 1)
            floor.append(chance @ (1 - chance))
        return Floored(pd.DataFrame(columns), np.array(floor))

    def table(self, point: Mapping[str, float]) -> pd.DataFrame:
        rows = {
            name: (flags.sum(), self._chosen[flags].mean(), bound[flags].mean())
            for name, _, bound, flags in self._terms(point)
        }
        columns = ["observations", "data", "bound"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("moment")


class EntryStep(Step):
    """Equations 14 and 15."""

    _stage = "entry"

    def bounds(self, point: Mapping[str, float]) -> tuple[Array, Array]:
        entry, lower, upper = self._costs.entry(point), self._lower, self._upper
        return (
            entry.concave_below(lower.values, lower.predicted),
            entry.convex_above(upper.values, upper.predicted),
        )


class PortfolioStep(Step):
    """From equation 12. `least` holds the values with every product on sale, or None.

    With it, the choice is whether a product is sold anywhere. A product that was developed then
    shows with at least the chance that those values give.
    """

    _stage = "portfolio"

    def __init__(
        self, costs: FixedCosts, chosen: Array, lower: Side, upper: Side, least: Array | None
    ) -> None:
        super().__init__(costs, chosen, lower, upper)
        self._least = least

    def bounds(self, point: Mapping[str, float]) -> tuple[Array, Array]:
        entry, portfolio = self._costs.entry(point), self._costs.portfolio(point)
        assert portfolio is not None
        lower, upper = self._lower, self._upper
        # The option value is convex, so the concave bound needs a line in its place.
        line = entry.option_tangent(lower.values, lower.predicted).sum(axis=1)
        below = portfolio.concave_below(line, entry.option_value(lower.predicted).sum(axis=1))
        if self._least is not None:
            below = below * (1 - (1 - entry.cdf(self._least)).prod(axis=1))
        worth = (entry.option_value(each).sum(axis=1) for each in (upper.values, upper.predicted))
        return below, portfolio.convex_above(*worth)


@dataclass(frozen=True)
class Steps:
    entry: EntryStep
    portfolio: PortfolioStep | None

    def table(self, point: Mapping[str, float]) -> pd.DataFrame:
        return pd.concat([step.table(point) for step in (self.entry, self.portfolio) if step])
