"""A private copy of the user's table, with checked access to its columns."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.errors import DataError, UnknownLabelError, counted, listing, warn
from marketlab.io.layout import name_key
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


def flag_misspelt(optional: Collection[str], given: Collection[Any], where: str) -> None:
    """Warn where an optional name is absent, and a spare one is much like it."""
    spare = {name_key(str(name)): name for name in given if name not in optional}
    for name in (name for name in optional if name not in given):
        near = difflib.get_close_matches(name, spare, 1, 0.85)
        for key in near or [key for key in spare if key.startswith(f"{name}_")][:1]:
            warn(f"{spare[key]!r} is not used, so {where} no {name!r}. Is it misspelt?")


def in_order_of(values: Any, labels: pd.Index, name: str) -> Any:
    """Put what is labelled, by a mapping or an index, in the order of these labels."""
    if not isinstance(values := as_series(values), pd.Series):
        return values
    given = Labelled.from_values(values.index, str(labels.name))
    found = [given.find(label) for label in labels]
    if given.count < len(values) or any(len(codes) != 1 for codes in found):
        raise DataError(
            f"The index of {name} must name each {labels.name} once. Pass an array to match by "
            "position."
        )
    return values.to_numpy()[np.ravel(found)]


def as_series(values: Any) -> Any:
    if isinstance(values, xr.DataArray) and values.ndim == 1 and values.indexes:
        return values.to_series()
    return pd.Series(dict(values)) if isinstance(values, Mapping) else values


def along(values: Any, index: pd.Index, name: str, rows: str) -> Any:
    """Put a Series in the order of a table's index. `rows` says what those are."""
    if not isinstance(values, pd.Series):
        return values
    values = values.set_axis(values.index.to_flat_index())
    if values.index.equals(index):
        return values
    if not (values.index.is_unique and index.isin(values.index).all()):
        raise DataError(
            f"The index of {name} does not match {rows}. Pass an array to match by position."
        )
    return values.reindex(index)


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
