"""Array types, and sums over groups of rows."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]


def read_only(values: Array) -> Array:
    """Lock an array, so that objects which share it stay immutable."""
    values.flags.writeable = False
    return values


class Groups:
    """Rows labelled by integer codes below `count`. A group may be empty."""

    def __init__(self, ids: Array, count: int) -> None:
        self.ids = ids
        self.count = count

    @staticmethod
    def of(values: Array) -> "Groups":
        """Group equal values, numbered in order of appearance."""
        ids, labels = pd.factorize(values)
        return Groups(ids, len(labels))

    def cross(self, other: "Groups") -> "Groups":
        """Group the rows that share both labels."""
        ids, count = self.ids * other.count + other.ids, self.count * other.count
        # Hashing costs more than a few empty groups do.
        return Groups(ids, count) if count <= 2 * len(ids) else Groups.of(ids)

    def take(self, rows: Array) -> "Groups":
        """Keep some rows, renumbered without empty groups."""
        return Groups.of(self.ids[rows])

    def sum(self, values: Array) -> Array:
        """Sum along the last axis, giving one entry a group."""
        if values.ndim == 1:
            return np.bincount(self.ids, values, self.count)
        sums = [self.sum(row) for row in values]
        return np.array(sums).reshape(*values.shape[:-1], self.count)

    def total(self, values: Array) -> Array:
        """Give each row its group's sum."""
        return self.sum(values)[..., self.ids]

    def pick(self, values: Array) -> Array:
        """Give each group its first row's value."""
        return values[self.first]

    @cached_property
    def first(self) -> Array:
        """Each group's first row; 0 for an empty group."""
        first = np.zeros(self.count, dtype=np.intp)
        first[self.ids[::-1]] = np.arange(len(self.ids) - 1, -1, -1)
        return first

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.ids, minlength=self.count)

    def varies(self, values: Array) -> Array:
        """Flag the rows whose value differs from the first in their group."""
        leader = self.pick(values)[self.ids]
        if values.dtype.kind == "f":
            return np.abs(values - leader) > 1e-6 * np.abs(leader)
        return values != leader


class Segments(Groups):
    """Groups that are consecutive, non-empty runs of rows."""

    def __init__(self, starts: Array) -> None:
        self.starts = starts
        count = len(starts) - 1
        super().__init__(np.repeat(np.arange(count), np.diff(starts)), count)

    @classmethod
    def from_sizes(cls, sizes: Any) -> Self:
        return cls(np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp))

    @classmethod
    def from_runs(cls, ids: Array) -> Self:
        """Start a segment wherever the id changes."""
        return cls(np.concatenate([[0], np.flatnonzero(ids[1:] != ids[:-1]) + 1, [len(ids)]]))

    def sum(self, values: Array) -> Array:
        if values.ndim == 1 and len(values) < 8 * self.count:
            return super().sum(values)
        return np.add.reduceat(values, self.starts[:-1], axis=-1, dtype=float)

    def max(self, values: Array) -> Array:
        """Each segment's largest value; NaN if it holds one."""
        return np.maximum.reduceat(values, self.starts[:-1], axis=-1)

    def any(self, flags: Array) -> Array:
        return np.logical_or.reduceat(flags, self.starts[:-1])

    def span(self, index: int) -> slice:
        return slice(self.starts[index], self.starts[index + 1])

    def spans(self) -> Iterator[slice]:
        return map(self.span, range(self.count))

    @classmethod
    def batches_of(cls, ids: Array, budget: int = 2_000_000) -> Iterator[Array]:
        """Yield matrices of positions, whose rows are equally long runs of one id.

        A batch's square matrices hold at most about `budget` entries in all.
        """
        if not len(ids):
            return
        runs = cls.from_runs(ids)
        for size in np.unique(runs.sizes):
            starts = runs.starts[:-1][runs.sizes == size]
            step = max(1, budget // size**2)
            for first in range(0, len(starts), step):
                yield starts[first : first + step, None] + np.arange(size)
