"""What the entry models share: a game, and points of fixed-cost parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, counted, listing
from marketlab.io.saveable import Saveable


class EntryModel(Saveable, Summarised):
    """A game, and the fixed-cost parameters that it may have."""

    _title: str
    _points: pd.DataFrame
    game: Summarised

    @property
    def parameters(self) -> pd.DataFrame:
        """The fixed-cost parameters, one point a row."""
        return self._points.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return `parameters`."""
        return self.parameters

    def summary(self) -> Summary:
        return Summary(self._title, *self.game.summary()._parts, _describe(self._points))


def read_points(
    parameters: Any, names: Sequence[str], defaults: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """One point a row, from a mapping or a table."""
    if isinstance(parameters, Mapping | pd.Series):
        parameters = pd.DataFrame([dict(parameters)])
    if not isinstance(parameters, pd.DataFrame):
        raise SpecificationError(
            f"parameters is a mapping or a DataFrame, not {type(parameters).__name__}."
        )
    absent = {name: value for name, value in (defaults or {}).items() if name not in parameters}
    parameters = parameters.assign(**absent)
    if sorted(map(str, parameters.columns)) != sorted(names):
        raise SpecificationError(
            f"The parameters are {listing(names, 30)}, not {listing(parameters.columns, 30)}."
        )
    try:
        points = parameters[list(names)].astype(float)
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            "Each parameter must be a number. For several points, give a DataFrame."
        ) from error
    if invalid := [name for name in names if not np.isfinite(points[name]).all()]:
        raise SpecificationError(f"{listing(invalid)} must be finite.")
    return points.reset_index(drop=True).rename_axis(index="point", columns=None)


def _describe(points: pd.DataFrame) -> Table | str:
    if points.empty:
        return "It has no fixed-cost parameters."
    ranges = pd.DataFrame({"least": points.min(), "most": points.max()})
    return Table(f"Fixed costs at {counted(len(points), 'point')}", ranges)
