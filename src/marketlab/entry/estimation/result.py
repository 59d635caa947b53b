"""GameEstimate: a confidence set for a game's parameters, and the moments behind it."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_number, listing
from marketlab.inference import ConfidenceSet
from marketlab.io.saveable import Saveable
from marketlab.numerics.executors import Executor


class GameEstimate(Saveable, Summarised):
    """The outcome of `estimate_game`.

    Attributes:
        region: The confidence set, with its projections and plots.
    """

    def __init__(self, inequalities: Any, region: ConfidenceSet) -> None:
        self._inequalities, self.region = inequalities, region

    def _point(self, point: Mapping[str, float] | None) -> dict[str, float]:
        return changed(self.region.closest, point, "point")

    def moments(self, point: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Return each moment's mean in the data, beside what the model bounds it by.

        Args:
            point: Any parameters. Those left out are as in `region.closest`.
        """
        return self._inequalities.table(self._point(point))

    def refine(
        self,
        factor: int = 2,
        *,
        executor: Executor | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Self:
        """Estimate again on a finer grid, with the same draws, as in `ConfidenceSet.refine`."""
        region = self.region.refine(factor, executor=executor, checkpoint=checkpoint)
        return self._with(region)

    def _with(self, region: ConfidenceSet) -> Self:
        return type(self)(self._inequalities, region)

    def to_frame(self) -> pd.DataFrame:
        """Return the test at every grid point."""
        return self.region.to_frame()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the confidence set."""
        return self.region.warnings

    def summary(self) -> Summary:
        table = self.moments()
        formats = dict.fromkeys(table.select_dtypes(float), ".3f")
        return Summary(
            "Estimate by moment inequalities",
            *self.region.summary()._parts,
            Table("Moments at the least rejected point", table, formats),
        )


def changed(point: dict[str, float], changes: Any, name: str) -> dict[str, float]:
    """A point with some of its parameters replaced."""
    changes = {} if changes is None else changes
    if not isinstance(changes, Mapping | pd.Series) or not set(changes.keys()) <= set(point):
        raise SpecificationError(f"{name} must map some of {listing(point)} to numbers.")
    return point | {key: check_number(key, value) for key, value in dict(changes).items()}
