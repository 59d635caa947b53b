"""An objective over subsets, and the range of an item's marginal value within a box."""

import sys
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError, check_count, listing
from marketlab.numerics.arrays import Array

#: A difference of values is rounding if it is below this fraction of them.
ROUNDING = 1e-12
# An objective may come from a solver of its own, so a smaller breach of single crossing is let by.
_NOISE = 1e-7


def _is_compiled(function: Any) -> bool:
    """Whoever compiled a function has imported numba, so nobody else need wait for it."""
    if "numba" not in sys.modules:
        return False
    from numba.extending import is_jitted

    return is_jitted(function)


class Problem:
    """With substitutes, a marginal value keeps its sign or turns negative as a set grows.

    The methods' `types` are further arguments of the objective: none, or the agent's type.
    """

    def __init__(
        self,
        objective: Callable[..., Any],
        items: Any,
        substitutes: bool,
        submodular: bool = False,
        vectorised: bool = False,
    ) -> None:
        if not callable(objective):
            raise SpecificationError("objective must be a function of an array of flags.")
        if not isinstance(substitutes, bool | np.bool_):
            raise SpecificationError("substitutes is True, or False for complements.")
        if submodular and not substitutes:
            raise SpecificationError("A submodular objective has substitutes=True.")
        self.objective, self.labels, self.vectorised = objective, read_items(items), vectorised
        self.substitutes, self.submodular = bool(substitutes), submodular
        self.size, self.evaluations = len(self.labels), 0
        self._unchecked = vectorised

    def values(self, sets: Array, *types: float) -> Array:
        """The objective at each row. It gets a copy, which it may spoil."""
        self.evaluations += len(sets)
        if self.vectorised:
            found = self.objective(sets.copy(), *types)
        elif _is_compiled(self.objective):
            from marketlab.choice._kernels import evaluate

            found = evaluate(self.objective, sets.copy(), tuple(map(float, types)))
        else:
            found = [self.objective(row, *types) for row in sets.copy()]
        try:
            values = np.array(found, dtype=float).reshape(len(sets))
        except (TypeError, ValueError) as error:
            each = "one number for each row" if self.vectorised else "one number"
            raise DataError(f"The objective must return {each}: {error}") from error
        if self._unchecked and len(sets) > 1:
            self._check_rows(sets, values, types)
        if not (values < np.inf).all():
            row = np.flatnonzero(~(values < np.inf))[0]
            raise DataError(
                f"The objective is {values[row]} for {{{listing(self.labels[sets[row]])}}}. "
                "It must be finite, or minus infinity for a set that is not allowed."
            )
        return values

    def _check_rows(self, sets: Array, values: Array, types: tuple[float, ...]) -> None:
        """A function of one set can return the right shape, with its sums taken over all rows."""
        self._unchecked, scale = False, np.abs(values[np.isfinite(values)]).max(initial=0)
        alone = [self.values(sets[[row]], *types)[0] for row in (0, -1)]
        self.evaluations -= len(alone)  # The count is of the search's work.
        if not np.allclose(alone, values[[0, -1]], rtol=0, atol=1e-5 * scale):
            raise SpecificationError(
                "With vectorised=True, a row's value must not depend on the other rows, and here "
                "it does. Sum along axis=-1, or leave vectorised out."
            )

    def marginals(self, items: Array, bases: Array, *types: float) -> tuple[Array, Array]:
        """Return each base's value, and each item's marginal value there: NaN if undefined."""
        sets = np.repeat(bases[:, None], len(items) + 1, axis=1)
        sets[:, np.arange(1, len(items) + 1), items] ^= True
        values = self.values(sets.reshape(-1, self.size), *types).reshape(len(bases), -1)
        with np.errstate(invalid="ignore"):
            return values[:, 0], np.where(bases[:, items], -1, 1) * (values[:, 1:] - values[:, :1])

    def extremes(
        self, items: Array, lower: Array, upper: Array, *types: float
    ) -> tuple[Array, Array, Array]:
        """Return the values at `lower` and `upper`, then items' worst and best marginal values.

        Under single crossing alone, only the signs of the last two hold across the box.
        """
        ends, gains = self.marginals(items, np.array([lower, upper]), *types)
        worst, best = gains[::-1] if self.substitutes else gains
        if (broken := (worst > 0) & (best < 0)).any():
            sizes = np.abs(np.r_[ends, worst, best])
            broken &= np.minimum(worst, -best) > _NOISE * sizes[sizes < np.inf].max(initial=0)
        if broken.any():
            place = broken.argmax()
            raise SpecificationError(
                f"The objective lacks single crossing with substitutes={self.substitutes}: item "
                f"{self.labels[items[place]]} adds {gains[0, place]:.6g} to one set, and "
                f"{gains[1, place]:.6g} to a larger one. See check_crossing."
            )
        return ends, worst, best

    def ceilings(self, lower: Array, upper: Array, extremes: Any, *types: float) -> Array:
        """Two bounds on a box's value, given the `extremes` of all its open items.

        One adds the most that `lower` can gain, and the other the most that `upper` can.
        """
        if not self.submodular:
            return np.full(2, np.inf)
        ends, worst, best = extremes
        with np.errstate(invalid="ignore"):
            bounds = ends + np.maximum([best, -worst], 0).sum(axis=1)
        return np.where(np.isfinite(bounds), bounds, np.inf)

    def beaten(self, low: float, high: float, lower: Array, upper: Array, wider: Array) -> bool:
        """Whether, for all these types, the ends of some `wider` boxes beat all of this one."""
        return False


def regretted(taken: Array, ends: Array, worst: Array, best: Array) -> Array:
    """Flag the settled items that are wrong by more than rounding, which could lose a tie."""
    margin = ROUNDING * np.abs(ends[np.isfinite(ends)]).max(initial=0)
    return np.where(taken, best < -margin, worst > margin)


def read_items(items: Any) -> pd.Index:
    if isinstance(items, Integral) or np.ndim(items) == 0:
        return pd.RangeIndex(check_count("items", items), name="item")
    labels = pd.Index(items, tupleize_cols=False).rename("item")
    if labels.empty or labels.has_duplicates:
        raise SpecificationError("items is a number, or a list of names with none repeated.")
    return labels
