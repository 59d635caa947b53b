"""Labels, arrays and tables as JSON and raw bytes, keeping their types.

None, booleans, numbers and text stand for themselves. Anything else is a list that starts with a
tag. Saved files hold these tags, so their meaning can never change: add new ones instead.
"""

import datetime as dt
import re
from collections import OrderedDict
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from marketlab import errors
from marketlab.model.formulas import StoredFormula
from marketlab.numerics.arrays import Array

_CONSTANTS = {
    "NA": pd.NA,
    "NaT": pd.NaT,
    "DataWarning": errors.DataWarning,
    "EquilibriumWarning": errors.EquilibriumWarning,
    "ExtrapolationWarning": errors.ExtrapolationWarning,
    "InferenceWarning": errors.InferenceWarning,
}
_MASKED = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
_COLLECTIONS = (list, tuple, set, frozenset)
_PLAIN_DTYPE = re.compile(r"[<>|][biufcSUMm]\d+(\[\w+\])?")


def take_apart(value: Any) -> tuple[Any, ...] | None:
    """Return a tag and the arguments of its entry in `BUILDERS`, or None for an unknown type."""
    kind = type(value)
    if kind in _COLLECTIONS:
        return kind.__name__, *value
    if kind in (type({}.keys()), type({}.values())):
        return "list", *value
    if kind in (dict, OrderedDict):
        return "dict", *(each for pair in value.items() for each in pair)
    if kind in (range, slice):
        return kind.__name__, value.start, value.stop, value.step
    if kind is StoredFormula:
        return "text", "".join(value)
    for name, constant in _CONSTANTS.items():
        if value is constant:
            return "constant", name
    return _label(value) or _array(value) or _column(value) or _table(value)


def _label(value: Any) -> tuple[Any, ...] | None:
    kind = type(value)
    if isinstance(value, np.generic):
        return "scalar", np.array(value)
    if kind is bytes:
        return "bytes", value.hex()
    if kind is Decimal:
        return "decimal", str(value)
    if kind is pd.Timestamp:
        return "timestamp", value.to_datetime64(), value.tz
    if kind is dt.datetime:
        return "datetime", value.replace(tzinfo=None).isoformat(), value.tzinfo, value.fold
    if kind in (dt.date, dt.time):
        return kind.__name__, value.isoformat()
    if kind is dt.timedelta:
        return "timedelta", value.days, value.seconds, value.microseconds
    if kind is pd.Timedelta:
        return "duration", value.to_timedelta64()
    if kind is pd.Period:
        return "period", value.ordinal, value.freqstr
    if kind is pd.Interval:
        return "interval", value.left, value.right, value.closed
    if isinstance(value, dt.tzinfo):
        if name := getattr(value, "key", None) or getattr(value, "zone", None):
            return "zone", name
        return None if value.utcoffset(None) is None else ("offset", value.utcoffset(None))
    return None


def _array(value: Any) -> tuple[Any, ...] | None:
    """Arrays that are more than their bytes."""
    if type(value) is np.recarray:
        # pyblp keeps its formulas' columns in the fields' titles. Only their names are used.
        fields = [(name, value.dtype.fields[name][2:]) for name in value.dtype.names]
        return "records", *(
            (name, tuple(map(str, title[0])) if title else None, np.asarray(value[name]))
            for name, title in fields
        )
    if type(value) is np.ndarray and value.dtype == object:
        return "objects", value.shape, value.flags.writeable, *value.ravel().tolist()
    return None


def _column(value: Any) -> tuple[Any, ...] | None:
    """pandas' own kinds of array."""
    if not isinstance(value, pd.api.extensions.ExtensionArray):
        return None
    dtype: Any = value.dtype
    column: Any = value
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", column.codes, column.categories, column.ordered
    if isinstance(dtype, pd.StringDtype):
        texts = column.to_numpy(object, na_value=None)
        return "strings", "python" in dtype.storage, dtype.na_value, *texts.tolist()
    if isinstance(value, (pd.arrays.IntegerArray, *_MASKED.values())):
        return "masked", column.to_numpy(dtype.numpy_dtype, na_value=0), column.isna()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", column.tz_convert(None).to_numpy(), dtype.tz
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", column.asi8, column.freqstr
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", column.left, column.right, column.closed
    return None


def _table(value: Any) -> tuple[Any, ...] | None:
    kind = type(value)
    if kind is pd.RangeIndex:
        return "range index", value.start, value.stop, value.step, value.name
    if kind is pd.MultiIndex:
        return "multi-index", list(value.levels), list(value.codes), list(value.names)
    if isinstance(value, pd.Index):
        return "index", _cells(value), value.name
    if kind is pd.Series:
        return "series", _cells(value), value.index, value.name
    if kind is pd.DataFrame:
        return "frame", value.index, value.columns, *(_cells(each) for _, each in value.items())
    if kind is xr.Variable:
        return "variable", value.dims, value.values, dict(value.attrs)
    if kind in (xr.Dataset, xr.DataArray):
        indexes = dict(value.indexes)
        if any(isinstance(index, pd.MultiIndex) for index in indexes.values()):
            return None
        coords = {
            name: (each.variable.to_base_variable(), indexes.get(name))
            for name, each in value.coords.items()
        }
        if kind is xr.DataArray:
            return "data array", value.variable.to_base_variable(), coords, value.name
        variables = {name: each.variable for name, each in value.data_vars.items()}
        return "dataset", variables, coords, dict(value.attrs)
    return None


def _cells(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def is_plain(dtype: str) -> bool:
    """Whether an array of this type is only its bytes, with no pointers among them."""
    return bool(_PLAIN_DTYPE.fullmatch(dtype))


def _objects(shape: tuple[int, ...], writeable: bool, *cells: Any) -> Array:
    values = np.fromiter(cells, object, len(cells)).reshape(shape)
    values.flags.writeable = writeable
    return values


def _records(*fields: tuple[str, tuple[str, ...] | None, Array]) -> Array:
    layout = [
        (name if title is None else (title, name), values.dtype, values.shape[1:])
        for name, title, values in fields
    ]
    records = np.zeros(len(fields[0][2]), layout).view(np.recarray)
    for name, _, values in fields:
        records[name] = values
    return records


def _strings(python: bool, missing: Any, *texts: str | None) -> Any:
    storage: Any = "python" if python else "pyarrow"
    options = {} if missing is pd.NA else {"na_value": np.nan}
    return pd.array(_objects((len(texts),), True, *texts), pd.StringDtype(storage, **options))


def _series(cells: Any, index: Any = None, name: Any = None) -> pd.Series:
    return pd.Series(cells, index, cells.dtype, name, copy=True)


def _frame(index: pd.Index, columns: pd.Index, *cells: Any) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, cells))), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _variable(dims: tuple[Any, ...], values: Array, attrs: dict[Any, Any]) -> xr.Variable:
    # Without fastpath, xarray would turn an array of date objects into datetime64.
    return xr.Variable(dims, values, attrs, fastpath=values.ndim > 0)


def _coordinates(stored: dict[Any, tuple[xr.Variable, pd.Index | None]]) -> xr.Coordinates:
    """Each index is kept as it was: xarray would infer its type afresh."""
    variables: dict[Any, Any] = {}
    indexes = {}
    for name, (variable, index) in stored.items():
        variables[name] = variable
        if index is not None:
            dtype = variable.dtype if variable.dtype.kind in "OSU" else None
            indexes[name] = PandasIndex(index.rename(name), variable.dims[0], dtype)
            variables |= indexes[name].create_variables({name: variable})
    return xr.Coordinates(variables, indexes)


def _timestamp(instant: np.datetime64, zone: Any) -> pd.Timestamp:
    time = pd.Timestamp(instant)
    return time if zone is None else time.tz_localize("UTC").tz_convert(zone)


def _zoned(values: Array, zone: Any) -> Any:
    # By name, so that pandas takes its own kind of zone: pytz's before pandas 3.
    return pd.DatetimeIndex(values, tz="UTC").tz_convert(getattr(zone, "key", zone)).array


BUILDERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "frozenset": lambda *items: frozenset(items),
    "dict": lambda *items: dict(zip(items[::2], items[1::2], strict=True)),
    "range": range,
    "slice": slice,
    "text": str,
    "constant": _CONSTANTS.__getitem__,
    "scalar": lambda values: values[()],
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "timestamp": _timestamp,
    "datetime": lambda text, zone, fold: dt.datetime.fromisoformat(text).replace(
        tzinfo=zone, fold=fold
    ),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": dt.timedelta,
    "duration": pd.Timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "zone": ZoneInfo,
    "offset": dt.timezone,
    "records": _records,
    "objects": _objects,
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "strings": _strings,
    "masked": lambda values, mask: _MASKED.get(values.dtype.kind, pd.arrays.IntegerArray)(
        values, mask
    ),
    "zoned": _zoned,
    "periods": lambda ordinals, freq: pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(freq)),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda cells, name: pd.Index(cells, cells.dtype, name=name, tupleize_cols=False),
    "series": _series,
    "frame": _frame,
    "variable": _variable,
    "data array": lambda values, coords, name: xr.DataArray(
        values, _coordinates(coords), name=name, attrs=values.attrs
    ),
    "dataset": lambda variables, coords, attrs: xr.Dataset(variables, _coordinates(coords), attrs),
}
