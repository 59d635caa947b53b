"""Matching a user's labelled values to rows or labels, rather than taking them by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.errors import DataError
from marketlab.model.labels import Labelled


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
