"""Sample means of moments, in cluster-robust standard errors."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError, counted, listing
from marketlab.numerics.arrays import Array, Segments

ROUNDING = 1e-12


class Clusters:
    """The independent groups of rows. Without labels, each row is its own."""

    def __init__(self, labels: Any, rows: int, unit: str = "row") -> None:
        self.labelled = labels is not None
        self.codes = _codes(labels, rows, unit) if self.labelled else np.arange(rows)
        sizes = np.bincount(self.codes)
        self.rows, self.count = rows, len(sizes)
        if self.count < 2:
            raise DataError(f"A variance needs at least two {self.noun}s, and there is only one.")
        # The number of equal clusters that would be as concentrated as these.
        self.effective = rows**2 / float(sizes @ sizes)
        self._order = np.argsort(self.codes, kind="stable")
        self._starts = Segments.from_sizes(sizes).starts[:-1]

    @property
    def noun(self) -> str:
        return "cluster" if self.labelled else "row"

    def totals(self, values: Array) -> Array:
        """Sum the rows, which are the last axis but one."""
        if self.count == self.rows:
            return values
        return np.add.reduceat(values.take(self._order, axis=-2), self._starts, axis=-2)


def _codes(labels: Any, rows: int, unit: str) -> Array:
    if np.ndim(labels) != 1:
        raise SpecificationError(f"cluster must hold one label a {unit}, such as frame['firm'].")
    if len(labels) != rows:
        raise DataError(
            f"cluster has {counted(len(labels), 'label')}, but needs one label for each of "
            f"{counted(rows, unit)}."
        )
    codes = pd.factorize(pd.Series(labels))[0]
    if (codes < 0).any():
        raise DataError(f"cluster is missing in {unit}s {listing(np.flatnonzero(codes < 0))}.")
    return codes


def studentise(
    values: Array, clusters: Clusters, floor: Array | None = None
) -> tuple[Array, Array]:
    """Return each column's mean over its standard error, and the clusters' scores.

    The scores' cross-product is the correlation matrix of the means. A moment without variance
    has zero scores, and a ratio of minus infinity if it is negative and infinity if not. For
    the others, `floor` is the least variance of the column's sum. It leaves correlations alone.
    """
    size = np.abs(values).max(axis=0)
    # A column such as 0.3 - (0.1 + 0.2) is zero: scaling it up would make evidence of rounding.
    size = np.where(size > ROUNDING, size, np.inf)
    scaled = values / size
    mean = scaled.mean(axis=0)
    totals = clusters.totals(scaled - mean)
    norm = np.sqrt(np.einsum("gj,gj->j", totals, totals))
    varies = norm > ROUNDING * clusters.rows
    norm = np.where(varies, norm, np.inf)
    spread = norm if floor is None else np.maximum(norm, np.sqrt(floor) / size)
    certain = np.where(mean < -ROUNDING, -np.inf, np.inf)
    return np.where(varies, clusters.rows * mean / spread, certain), totals / norm
