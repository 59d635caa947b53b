"""Formulas evaluated on every combination of products and countries, observed or not."""

import numpy as np
import pandas as pd

from marketlab.entry.calibration.observed import Observed
from marketlab.entry.calibration.pairs import Pairs
from marketlab.errors import DataError, SpecificationError, listing
from marketlab.model.formulas import INTERCEPT, evaluate
from marketlab.model.labels import Labelled
from marketlab.model.sample import Sample
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import IVFit, Variables

_HEADQUARTERS = "hq_"


class Terms:
    """A formula on a grid, such as product by destination.

    Data and predictions come from one evaluation, so that transforms with a state, such as
    `center(x)`, mean the same in both.
    """

    def __init__(
        self,
        formula: str,
        observed: Observed,
        pairs: Pairs,
        *axes: Labelled,
        intercept: bool = False,
    ) -> None:
        self._observed, self._pairs, self._axes = observed, pairs, axes
        self._shape = tuple(axis.count for axis in axes)
        cells = np.indices(self._shape).reshape(len(axes), -1)
        self._cells = {axis.noun: each for axis, each in zip(axes, cells)}
        self._rows = np.ravel_multi_index([axis.ids for axis in axes], self._shape)
        variables, gaps = evaluate(formula or "1", self._lookup, pd.RangeIndex(cells.shape[1]))
        for name, flags in gaps.items():
            where = zip(*(self._labels(axis)[flags] for axis in axes))
            raise DataError(
                f"{name!r} is infinite or undefined for "
                f"{listing((' / '.join(map(str, each)) for each in where), 4)}."
            )
        skip = int(not intercept and variables.names[:1] == (INTERCEPT,))
        self.grid = Variables(variables.names[skip:], variables.values[skip:])
        #: The variables on the rows that have prices.
        self.priced = self.grid.take(self._rows[observed.priced])

    def _labels(self, axis: Labelled) -> Array:
        return axis.labels.to_numpy()[self._cells[axis.noun]]

    def _lookup(self, name: str) -> pd.Series:
        observed, first, last = self._observed, self._axes[0], self._axes[-1]
        if first is observed.origin and name in self._pairs:
            return self._pairs.between(name, self._labels(first), self._labels(last))
        if first is observed.product and (stem := _from_headquarters(name, self._pairs)):
            bases = observed.headquarters[self._cells["product"]]
            return self._pairs.between(stem, bases, self._labels(last)).rename(name)
        if name in self._pairs and name not in observed.market._frame:
            raise SpecificationError(
                f"{name!r} belongs to a route, so it can enter only trade_cost= and instruments=. "
                f"In demand= and cost=, {_HEADQUARTERS}{name} is its value from headquarters."
            )
        values = observed.attribute(name, *self._axes)
        return values.iloc[self._cells[str(values.index.name)]].reset_index(drop=True)

    def predict(self, fit: IVFit) -> Array:
        """The terms times their coefficients, on the grid. A dropped term counts for nothing."""
        estimates = dict(zip(fit.names, fit.coefficients))
        weights = np.array([estimates.get(name, 0.0) for name in self.grid.names])
        return (weights @ self.grid.values).reshape(self._shape)


class RouteSample(Sample):
    """A sample whose formulas can also name the columns of the table of pairs."""

    def __init__(self, observed: Observed, pairs: Pairs, cluster: str) -> None:
        super().__init__(observed.market, None, cluster)
        self._pairs = pairs

    def _lookup(self, name: str) -> pd.Series:
        market, stem = self.market, _from_headquarters(name, self._pairs)
        if name in market._frame or not (stem or name in self._pairs):
            return super()._lookup(name)
        sources = market._role("headquarters" if stem else "origin").values
        values = self._pairs.between(stem or name, sources, market._role("destination").values)
        return values.set_axis(market._frame.index).rename(name)


def _from_headquarters(name: str, pairs: Pairs) -> str | None:
    stem = name.removeprefix(_HEADQUARTERS)
    return stem if stem != name and stem in pairs else None
