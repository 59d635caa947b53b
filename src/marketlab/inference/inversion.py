"""A confidence set, by testing every point of a grid."""

import math
from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from marketlab.errors import (
    InferenceWarning,
    SpecificationError,
    check_choice,
    check_count,
    check_level,
    warn,
)
from marketlab.inference.evaluation import GridTest, Moments, evaluate
from marketlab.inference.grid import Grid
from marketlab.inference.methods import METHODS, InequalityTest
from marketlab.inference.result import ConfidenceSet
from marketlab.inference.studentise import Clusters
from marketlab.inference.wording import cautions
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor, batches, map_long

#: Larger grids go in batches.
MOST_TASKS = 4096
_MOST_RESULTS = 200_000_000
Region = TypeVar("Region", bound=ConfidenceSet)


def confidence_set(
    moments: Moments,
    grid: Mapping[str, Any],
    *,
    level: float = 0.95,
    method: str = "andrews-soares",
    cluster: Any = None,
    bootstraps: int = 1000,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> ConfidenceSet:
    """Find the parameter values at which moment inequalities are not rejected.

    The set covers the true parameter vector with probability `level` or more in large samples,
    whether or not the inequalities identify it.

    Args:
        moments: Called with one keyword a parameter. Returns an array or DataFrame, a row an
            observation and a column a moment, whose columns have non-negative expectations at the
            truth. Enter an equality twice, with both signs. It must be thread-safe, unless
            `executor` has one thread or uses processes, and must hold any simulation draws fixed.
        grid: Each parameter's values. Every combination is tested; one value holds it fixed.
        level: The confidence level, as a fraction.
        method: "andrews-soares" is Andrews and Soares's (2010) generalised moment selection.
            "self-normalised" and "bootstrap" are the two-step tests of Chernozhukov, Chetverikov
            and Kato (2019), which allow more moments than observations.
        cluster: One label a row, in the rows' order. By default rows are independent.
        bootstraps: The number of draws behind a simulated critical value.
        seed: Fixes those draws, which are the same at every grid point.
        executor: A `concurrent.futures` executor or a Dask client. By default, threads on the
            local cores. The result does not depend on it.
        checkpoint: A file that keeps finished points, so that the same call resumes.

    Raises:
        DataError: The moments are not finite or change shape, or clusters are too few.

    Warns:
        InferenceWarning: The set is empty, touches the grid's edge or rests on few clusters.

    Example:
        >>> import numpy as np
        >>> low = np.linspace(0, 1, 100)  # each value is known to lie between low and low + 1
        >>> def moments(mean):
        ...     return np.column_stack([mean - low, low + 1 - mean])
        >>> region = ml.inference.confidence_set(moments, {"mean": [0, 0.5, 1, 1.5, 2]})
        >>> region.points["mean"].tolist()
        [0.5, 1.0, 1.5]
    """
    settings = level, method, cluster, bootstraps, seed, executor, checkpoint
    return cautioned(invert(moments, grid, *settings))


def cautioned(region: Region) -> Region:
    for caution in cautions(region):
        warn(caution, InferenceWarning)
    return region


def invert(
    moments: Moments,
    grid: Mapping[str, Any],
    level: float,
    method: str,
    cluster: Any,
    bootstraps: int,
    seed: int,
    executor: Executor | None,
    checkpoint: str | PathLike[str] | None,
    among: Array | None = None,
) -> ConfidenceSet:
    """As `confidence_set`, in silence. With `among`, the points that it leaves out are NaN."""
    if not callable(moments):
        raise SpecificationError("moments must be a function that takes one keyword a parameter.")
    check_level(level)
    check_choice("method", method, tuple(METHODS))
    level, seed = float(level), check_count("seed", seed, 0)
    # With fewer draws, the quantile would lie beyond the largest of them.
    least = 1 if method == "self-normalised" else math.ceil(1 / (1 - level) - 1e-9)
    bootstraps = check_count("bootstraps", bootstraps, least)
    points = Grid(grid)

    first, names = evaluate(moments, points.point(0))
    if points.size > (most := _MOST_RESULTS // (2 + 2 * len(names))):
        raise SpecificationError(
            f"The grid has {points.size:,} points, and with these moments the limit is {most:,}. "
            "Start with a coarser grid, then call refine()."
        )
    clusters = Clusters(cluster, len(first.values))
    test = InequalityTest(method, level, clusters, len(names), bootstraps, seed)
    work = GridTest(moments, points, test, names)

    known, inputs = {0: first}, None
    if checkpoint is not None:
        known |= {i: work.values(i) for i in sorted({points.size // 2, points.size - 1} - {0})}
        inputs = {
            "grid": tuple(points.axes.items()),
            "settings": (method, level, bootstraps, seed),
            "cluster": clusters.codes,
            "moments": tuple(known.values()),
            "model": getattr(moments, "_inputs", None),
        } | ({} if among is None else {"among": among})
    wanted = np.arange(points.size) if among is None else np.flatnonzero(among)
    tasks = batches(np.setdiff1d(wanted, list(known)), MOST_TASKS)
    found = map_long(work, tasks, executor, "Grid points", checkpoint=checkpoint, inputs=inputs)

    rows = np.full((points.size, 2 + 2 * len(names)), np.nan)
    for index, values in known.items():
        rows[index] = test(*values)
    for task, block in zip(tasks, found, strict=True):
        rows[task] = block
    return ConfidenceSet(work, rows)
