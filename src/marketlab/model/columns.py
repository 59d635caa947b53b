"""A private copy of the user's table, with checked access to its columns."""

import difflib
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, UnknownLabelError, counted, listing
from marketlab.model.labels import Labelled
from marketlab.numerics.arrays import Array, read_only


class Unshared(dict[str, pd.Series]):
    """Columns that nobody else holds, and so need no copy."""


def copy_table(table: Any, what: str) -> pd.DataFrame:
    """Copy a table, with any named index levels added as columns."""
    if not isinstance(table, pd.DataFrame | dict):
        raise DataError(f"{what} must be a pandas DataFrame, not {type(table).__name__}.")
    frame = pd.DataFrame(table, copy=False).copy(deep=not isinstance(table, Unshared))
    frame.columns = frame.columns.map(str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"{what} has several columns named {listing(repeated)}. Rename them.")
    if frame.empty:
        raise DataError(f"{what} has no rows.")
    for level in frame.index.names:
        if isinstance(level, str) and level not in frame.columns and level != "row":
            frame[level] = frame.index.get_level_values(level)
    frame.index = frame.index.to_flat_index().rename("row")
    return frame


def name_rows(index: pd.Index, flags: Array) -> str:
    """Name flagged rows by their labels in the user's table, as in "2 rows (4, 17)"."""
    return f"{counted(int(flags.sum()), 'row')} ({listing(index[flags])})"


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    if not isinstance(name, str | int):
        raise DataError(f"Expected the name of a column, not {type(name).__name__}.")
    if str(name) in frame.columns:
        return frame[str(name)]
    close = difflib.get_close_matches(str(name), list(frame.columns), n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listing(frame, 40)}."
    raise UnknownLabelError(f"The table has no column {name!r}. {hint}")


def as_floats(values: pd.Series) -> Array:
    """Read a column as numbers. Empty cells become NaN; text that is no number is refused."""
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        text = (parsed.isna() & values.notna()).to_numpy()
        if text.any():
            raise DataError(
                f"Column {values.name!r} must hold numbers, but has text such as "
                f"{values[text].iloc[0]!r} in {name_rows(values.index, text)}."
            )
        values = parsed
    return read_only(values.to_numpy(dtype=float, na_value=np.nan).view())


def refuse(values: pd.Series, flags: Array, problem: str, remedy: str = "") -> None:
    """Raise an error that names the column and the flagged rows, if there are any."""
    if flags.any():
        where = name_rows(values.index, flags)
        raise DataError(f"Column {values.name!r} {problem} in {where}. {remedy}".strip())


def complete_floats(values: pd.Series) -> Array:
    numbers = as_floats(values)
    refuse(values, ~np.isfinite(numbers), "is empty or infinite", "Fill or remove those rows.")
    return numbers


def complete_labels(values: pd.Series, noun: str) -> Labelled:
    groups = Labelled.from_values(values, noun)
    empty = groups.ids < 0
    if not pd.api.types.is_numeric_dtype(groups.labels):
        blank = np.array([isinstance(x, str) and not x.strip() for x in groups.labels.tolist()])
        empty = empty | (blank[groups.ids] if blank.any() else False)
    refuse(values, empty, "is empty", f"Every row needs its {noun}.")
    return groups
