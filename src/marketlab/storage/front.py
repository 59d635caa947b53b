"""The labelled results at the root of a file. They are for other programs: `load` ignores them."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.demand.base import Demand
from marketlab.entry.estimation.result import GameEstimate
from marketlab.entry.parameters import EntryModel
from marketlab.model.tariffs import TariffSchedule
from marketlab.numerics.arrays import Array
from marketlab.selection.result import ConductTest

#: The group that holds the object itself.
GROUP = "marketlab"


def front(subject: Any) -> xr.Dataset:
    """Return an object's main results, with names and types that netCDF allows."""
    data = _results(subject)
    names: dict[Any, str] = {}
    for name in dict.fromkeys([*data.dims, *data.variables]):
        text = re.sub(r"[/\x00-\x1f\x7f]", "_", _text(name)).strip()
        text = text if re.match(r"\w", text) else f"_{text}"
        while text == GROUP or text in names.values():
            text += "_"
        names[name] = text
    variables = {
        names[name]: ([names[dim] for dim in each.dims], _storable(each.values))
        for name, each in data.variables.items()
    }
    # netCDF lists coordinates with spaces between them.
    coords = [names[name] for name in data.coords if " " not in names[name]]
    return xr.Dataset(variables).set_coords(coords)


def _results(subject: Any) -> xr.Dataset:
    if isinstance(subject, GameEstimate):
        return subject.region.data
    if isinstance(subject, EntryModel):
        return _from_table(subject.parameters)
    if isinstance(subject, Demand):
        return subject.market.data.assign(mean_quality=("row", subject._quality()))
    if isinstance(subject, TariffSchedule):
        return _from_table(pd.DataFrame([vars(rule) for rule in subject._rules]), "rule")
    if isinstance(subject, ConductTest):
        pairs = ("model", "rival")
        variables = {"t": (pairs, subject.t.to_numpy()), "f": (pairs, subject.f.to_numpy())}
        labels = dict.fromkeys(pairs, subject._names.to_numpy())
        return xr.Dataset(variables, labels).assign(mcs=("model", subject.mcs.to_numpy()))
    data = getattr(subject, "data", None)
    return data if isinstance(data, xr.Dataset) else _from_table(subject.to_frame())


def _from_table(table: pd.DataFrame, dim: str = "row") -> xr.Dataset:
    index, coords = table.index, {}
    if index.nlevels == 1 and index.name is not None and index.name not in table.columns:
        dim = _text(index.name)
    for level, name in enumerate(index.names):
        label = dim if index.nlevels == 1 else f"level_{level}" if name is None else _text(name)
        coords[label] = (dim, index.get_level_values(level).to_numpy())
    variables: dict[str, Any] = {}
    for heading, column in table.items():
        label = _text(heading)
        while label in (dim, *coords, *variables):
            label += "_"
        variables[label] = (dim, column.to_numpy())
    return xr.Dataset(variables, coords)


def _storable(values: Array) -> Array:
    """Keep numbers and dates, and write any other label as text."""
    if values.dtype == object and values.size:
        cells = pd.Series(values.ravel(), dtype=object)
        kind = pd.api.types.infer_dtype(cells)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
            numbers = pd.to_numeric(cells.where(cells.notna(), np.nan)).to_numpy()
            values = numbers.reshape(values.shape)
    if values.dtype.kind == "f":
        return values if values.itemsize in (4, 8) else values.astype(float)
    if values.dtype.kind in "biu" or (values.dtype.kind in "Mm" and not np.isnat(values).all()):
        return values
    return np.array([_text(cell) for cell in values.ravel().tolist()], str).reshape(values.shape)


def _text(label: Any) -> str:
    if isinstance(label, tuple):
        return " / ".join(map(_text, label))
    if not isinstance(label, str):
        label = "" if pd.isna(label) is True else str(label)
    return label.replace("\0", " ").encode(errors="replace").decode()
