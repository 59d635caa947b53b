"""What Frictions and Agreements share: a list of changes between named groups of countries."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import listing
from marketlab.io.saveable import Saveable
from marketlab.model.rules import labels


class Changes(Saveable, Summarised):
    """Each change is a named tuple with `describe`, whose fields are the `_columns`."""

    _columns: tuple[str, ...]

    def __init__(self, *, groups: Mapping[str, Any] | None = None) -> None:
        self._groups = {name: labels(name, each) or () for name, each in (groups or {}).items()}
        self._changes: tuple[Any, ...] = ()

    def _adding(self, change: Any) -> Self:
        longer = copy.copy(self)
        longer._changes += (change,)
        return longer

    def to_frame(self) -> pd.DataFrame:
        """Return one change a row. Lists are joined by commas, and are missing if they mean all."""
        rows = [
            [", ".join(map(str, cell)) if isinstance(cell, tuple) else cell for cell in change]
            for change in self._changes
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="change"), self._columns)

    def summary(self) -> Summary:
        lines = [f"{k}. {change.describe()}" for k, change in enumerate(self._changes, 1)]
        groups = [f"{name} is {listing(members, 40)}." for name, members in self._groups.items()]
        title = f"Changes in {type(self).__name__.lower()}"
        return Summary(title, *(lines or ["No change."]), *groups)
