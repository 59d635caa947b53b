"""Calls to the user's moments, and the checks on what comes back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marketlab.errors import DataError, listing
from marketlab.inference.grid import Grid, describe
from marketlab.inference.methods import InequalityTest
from marketlab.numerics.arrays import Array

Moments = Callable[..., Any]


class Floored(NamedTuple):
    """What the library's own moments may return, to put a floor under their variances."""

    values: Any
    #: By moment, the least variance of its sum over rows.
    floor: Array | None


def evaluate(moments: Moments, point: dict[str, float]) -> tuple[Floored, list[Any]]:
    """Return the moments at a point as a finite matrix, and the names of its columns."""
    try:
        given = moments(**point)
    except Exception as error:
        error.add_note(f"Raised by the moments at {describe(point)}.")
        raise
    given, floor = given if isinstance(given, Floored) else (given, None)
    subject = f"The moments at {describe(point)}"
    try:
        if isinstance(given, pd.DataFrame | pd.Series):
            values = given.to_numpy(float, na_value=np.nan)
        else:
            values = np.ma.filled(np.asanyarray(given).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{subject} are not an array of real numbers: {error}") from error
    # A copy in one layout: the caller may reuse its buffer, and sums round by layout.
    values = np.array(values[:, None] if values.ndim == 1 else values, order="C")
    if values.ndim != 2 or not values.size:
        raise DataError(
            f"{subject} have shape {values.shape}. Return a row an observation and a column a "
            "moment, without averaging."
        )
    names = list(given.columns if isinstance(given, pd.DataFrame) else range(values.shape[1]))
    if len(set(names)) < len(names):
        raise DataError(f"{subject} repeat a column name. Give each moment its own.")
    bad = ~np.isfinite(values)
    if bad.any():
        columns = listing(names[column] for column in np.flatnonzero(bad.any(axis=0)))
        raise DataError(
            f"{subject} are missing or infinite in columns {columns}, rows "
            f"{listing(np.flatnonzero(bad.any(axis=1)))}. Keep the grid where the model is "
            "defined, or return a negative constant to reject such a point."
        )
    return Floored(values, floor), names


@dataclass(frozen=True)
class GridTest:
    """Tests numbered grid points. It pickles whenever the moments do."""

    moments: Moments
    grid: Grid
    test: InequalityTest
    names: list[Any]

    def __call__(self, indices: Iterable[int]) -> Array:
        return np.array([self.test(*self.values(index)) for index in indices])

    def values(self, index: int) -> Floored:
        point = self.grid.point(index)
        found, names = evaluate(self.moments, point)
        shape = (self.test.clusters.rows, len(self.names))
        if found.values.shape != shape:
            raise DataError(
                f"The moments have shape {found.values.shape} at {describe(point)}, but {shape} at "
                f"{describe(self.grid.point(0))}. Return the same rows and columns at every point."
            )
        if names != self.names:
            raise DataError(
                f"The moments' columns are {listing(names)} at {describe(point)}, but "
                f"{listing(self.names)} at {describe(self.grid.point(0))}. Keep names and order."
            )
        return found
