"""A confidence set built in two steps, joined by Bonferroni's inequality (Sabal 2025, 4.3)."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError, check_count, check_level
from marketlab.inference.evaluation import Moments
from marketlab.inference.inversion import cautioned, invert
from marketlab.inference.result import ConfidenceSet
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor

_BOOTSTRAPS = 1000


class TwoStepSet(ConfidenceSet):
    """The points that pass both steps. Each shows the statistic of the last step that it reached.

    It is the `region` of an `entry.PortfolioEstimate` with portfolio costs.

    Attributes:
        first_step: The set for the first step's parameters alone, at its own, higher level.
    """

    def __init__(self, first: ConfidenceSet, second: ConfidenceSet, level: float) -> None:
        repeats = second._grid.size // first._grid.size
        passed = np.repeat(first._flat("accepted"), repeats)

        def both(name: str, untested: float) -> tuple[Array, Array]:
            later = np.where(passed, second._flat(name).T, untested).T
            return np.repeat(first._flat(name), repeats, axis=0), later

        verdict = [
            np.where(passed, *both(name, 0)[::-1]) for name in ("statistic", "critical_value")
        ]
        rows = np.column_stack([*verdict, *both("studentised", np.inf), *both("selected", 0)])
        test = copy.copy(second._test)
        test.level = level
        names = [*first._work.names, *second._work.names]
        super().__init__(replace(second._work, test=test, names=names), rows)
        self.first_step = first

    def refine(
        self,
        factor: int = 2,
        *,
        executor: Executor | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> "TwoStepSet":
        """Take both steps again on a finer grid, as in `ConfidenceSet.refine`."""
        first, second, test = self.first_step._work.moments, self._work.moments, self._test
        if first is None or second is None:
            raise SpecificationError(
                "This confidence set was saved without its moments. Save the whole estimate."
            )
        chosen = self.accepted.values.copy()
        chosen.flat[self._closest()] = True
        axes = self._grid.around(chosen, check_count("factor", factor, 2))
        cluster = test.clusters.codes if test.clusters.labelled else None
        settings = test.level, test.method, cluster, test.seed, executor, checkpoint
        return two_step_set(first, second, axes, len(self.first_step._grid.axes), *settings)

    def _closest(self) -> int:
        # A point that the first step rejects has had no chance to fail the second.
        first, repeats = self.first_step, self._grid.size // self.first_step._grid.size
        if first.empty:
            return first._closest() * repeats
        return int(next(i for i in self._ranking() if first._flat("accepted")[i // repeats]))


def two_step_set(
    first: Moments,
    second: Moments,
    grid: Mapping[str, Any],
    leading: int,
    level: float,
    method: str,
    cluster: Any,
    seed: int,
    executor: Executor | None,
    checkpoint: str | PathLike[str] | None,
) -> TwoStepSet:
    """Test the grid's `leading` parameters by `first`, then all, where those pass, by `second`.

    Each step spends half of the error. The first is quick, so only the second has a checkpoint.
    """
    check_level(level)
    settings = (1 + level) / 2, method, cluster, _BOOTSTRAPS, seed, executor
    early = invert(first, dict(list(grid.items())[:leading]), *settings, None)
    repeats = np.prod([np.size(values) for values in list(grid.values())[leading:]], dtype=int)
    late = invert(second, grid, *settings, checkpoint, np.repeat(early._flat("accepted"), repeats))
    return cautioned(TwoStepSet(early, late, float(level)))
