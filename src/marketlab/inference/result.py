"""The accepted points of a grid, and why the others were rejected."""

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import SpecificationError, check_count
from marketlab.inference import plots, wording
from marketlab.inference.evaluation import GridTest
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.executors import Executor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ConfidenceSet(Saveable, Summarised):
    """The outcome of `confidence_set`: the parameters that moment inequalities do not reject.

    Attributes:
        data: By grid point, `accepted`, `statistic` and `critical_value`. By point and `moment`,
            `studentised`, the mean over its standard error (infinite without variance), and
            `selected`, whether the moment was near enough to binding to enter the critical value.
        level: The confidence level.
        method: The test that was inverted.
    """

    def __init__(self, work: GridTest, rows: Array) -> None:
        self._work, self._grid, self._test = work, work.grid, work.test
        self.level, self.method = work.test.level, work.test.method
        dims, width = tuple(work.grid.axes), len(work.names)
        rows = read_only(rows).reshape(*work.grid.shape, -1)
        self.data = xr.Dataset(
            {
                "accepted": (dims, read_only(rows[..., 0] <= rows[..., 1])),
                "statistic": (dims, rows[..., 0]),
                "critical_value": (dims, rows[..., 1]),
                "studentised": ((*dims, "moment"), rows[..., 2 : 2 + width]),
                "selected": ((*dims, "moment"), read_only(rows[..., 2 + width :] > 0)),
            },
            {**work.grid.axes, "moment": pd.Index(work.names, tupleize_cols=False)},
            {"level": self.level, "method": self.method},
        )

    @property
    def accepted(self) -> xr.DataArray:
        """Whether each grid point is in the set."""
        return self.data["accepted"]

    @property
    def empty(self) -> bool:
        """Whether every grid point is rejected."""
        return not self.accepted.values.any()

    @property
    def points(self) -> pd.DataFrame:
        """The accepted points, one column a parameter."""
        places = np.nonzero(self.accepted.values)
        return pd.DataFrame({n: axis[at] for (n, axis), at in zip(self._grid.axes.items(), places)})

    @property
    def projections(self) -> pd.DataFrame:
        """Each parameter's `lower` and `upper` accepted value, and whether the grid ends there.

        The intervals hold jointly, so each alone is conservative. They are NaN if the set is
        empty. A parameter with one value is `fixed`, and has no edge.
        """
        points, rows = self.points, {}
        for name, axis in self._grid.axes.items():
            lower, upper, free = float(points[name].min()), float(points[name].max()), len(axis) > 1
            rows[name] = {
                "lower": lower,
                "upper": upper,
                "lower_at_edge": free and lower == axis.min(),
                "upper_at_edge": free and upper == axis.max(),
                "fixed": not free,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    @property
    def closest(self) -> dict[str, float]:
        """The least rejected point: its statistic exceeds its critical value by least.

        Among accepted points it violates the inequalities least, or failing that leaves the
        tightest most slack. It is not a point estimate.
        """
        return self._grid.point(self._closest())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """What each moment does.

        `binds` counts the accepted points at which it is selected, and `rejects` the rejected
        points at which it is the most violated. `at_closest` is its studentised mean at `closest`.
        """
        ratios, accepted = self._flat("studentised"), self._flat("accepted")
        worst = ratios[~accepted].argmin(axis=1)
        columns = {
            "binds": self._flat("selected")[accepted].sum(axis=0),
            "rejects": np.bincount(worst, minlength=ratios.shape[1]),
            "at_closest": ratios[self._closest()],
        }
        return pd.DataFrame(columns, self.data.indexes["moment"])

    def to_frame(self) -> pd.DataFrame:
        """Return a row a grid point: the parameters, statistic, critical value and verdict."""
        tests = self.data[["statistic", "critical_value", "accepted"]]
        return tests.to_dataframe(list(self._grid.axes)).reset_index()

    def refine(
        self,
        factor: int = 2,
        *,
        executor: Executor | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> "ConfidenceSet":
        """Test a finer grid around the set, with the same settings and draws.

        The new grid runs from one step below each projection to one step above, within the old
        grid, and holds every accepted point. An empty set is refined around `closest`.

        Args:
            factor: The number of parts into which each step is split.
            executor: As in `confidence_set`.
            checkpoint: As in `confidence_set`. The finer grid needs a file of its own.
        """
        from marketlab.inference.inversion import confidence_set

        if self._work.moments is None:
            raise SpecificationError(
                "This confidence set was loaded from a file, which holds its results but not the "
                "moments function. Call confidence_set with that function and a finer grid."
            )
        chosen, test = self.accepted.values.copy(), self._test
        chosen.flat[self._closest()] = True
        return confidence_set(
            self._work.moments,
            self._grid.around(chosen, check_count("factor", factor, 2)),
            level=test.level,
            method=test.method,
            cluster=test.clusters.codes if test.clusters.labelled else None,
            bootstraps=test.bootstraps,
            seed=test.seed,
            executor=executor,
            checkpoint=checkpoint,
        )

    def plot(self, *parameters: str) -> "Figure":
        """Draw the test along one parameter, or the set's projection on each pair of several.

        Args:
            parameters: The names to show. By default, all that are not held fixed.
        """
        return plots.draw(self, parameters)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whether the set is empty, touches the grid's edge or rests on few clusters."""
        return tuple(wording.cautions(self))

    def summary(self) -> Summary:
        """Return the projections, the moments that matter, and any cautions."""
        return wording.summarise(self)

    def _flat(self, name: str) -> Array:
        values = self.data[name].values
        return values.reshape(self._grid.size, *values.shape[len(self._grid.shape) :])

    def _closest(self) -> int:
        return int(self._ranking()[0])

    def _ranking(self) -> Array:
        ratios = self._flat("studentised")
        certain = np.isneginf(ratios)
        violation = (np.minimum(np.where(certain, 0, ratios), 0) ** 2).sum(axis=1)
        excess = np.maximum(self._flat("statistic") - self._flat("critical_value"), 0)
        return np.lexsort((-ratios.min(axis=1), violation, certain.sum(axis=1), excess))
