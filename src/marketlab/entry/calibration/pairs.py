"""The table of country pairs."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.entry.calibration.observed import Observed
from marketlab.errors import DataError, counted, listing
from marketlab.model.columns import as_floats, column, copy_table
from marketlab.model.labels import fold
from marketlab.model.slips import flag_misspelt
from marketlab.numerics.arrays import Array


class Pairs:
    """Looks up any column from one country to another. `domestic` needs no column."""

    def __init__(self, table: pd.DataFrame, observed: Observed) -> None:
        self._frame, self._observed = copy_table(table, "pairs"), observed
        ends = [column(self._frame, self._name(role)) for role in ("origin", "destination")]
        self._index = _index(*ends)
        if self._index.has_duplicates:
            twice = self._index[self._index.duplicated()].unique()
            raise DataError(f"pairs has several rows for {listing(map(' to '.join, twice))}.")
        self._keys = {each.name for each in ends}

    def _name(self, role: str) -> str:
        """The Market's name for a column if the table uses it, or else the standard one."""
        own = self._observed.market._roles.get(role, role)
        return own if own in self._frame else role

    def __contains__(self, name: str) -> bool:
        return name == "domestic" or (name in self._frame and name not in self._keys)

    def between(self, name: str, sources: Array, targets: Array) -> pd.Series:
        wanted = _index(sources, targets)
        if name == "domestic" and name not in self._frame:
            return pd.Series([float(a == b) for a, b in wanted], name=name)
        values = column(self._frame, name).set_axis(self._index).reindex(wanted)
        if (empty := values.isna().to_numpy()).any():
            absent = dict.fromkeys(f"{a} to {b}" for a, b in zip(sources[empty], targets[empty]))
            raise DataError(
                f"pairs has no {name!r} for {counted(len(absent), 'pair')}: {listing(absent)}. "
                "Every pair that the game could use needs one, a country with itself included."
            )
        return values.reset_index(drop=True)

    def tariffs(self) -> Array:
        """The rate by origin and destination, which must agree with any that the Market has."""
        observed, name = self._observed, self._name("tariff")
        origin, destination = observed.origin, observed.destination
        shape, stated = (origin.count, destination.count), observed.amount("tariff", np.nan)
        if name not in self._frame:
            if np.nan_to_num(stated).any():
                raise DataError(
                    "The Market has tariffs, so pairs needs a column 'tariff' with the rate on "
                    "every route, used or not."
                )
            flag_misspelt(["tariff"], self._frame.columns, "pairs has")
            return np.zeros(shape)
        o, n = np.indices(shape).reshape(2, -1)
        rates = self.between(name, origin.labels.to_numpy()[o], destination.labels.to_numpy()[n])
        tariff = as_floats(rates).reshape(shape)
        if not (np.isfinite(tariff) & (tariff > -1)).all():
            raise DataError("The tariffs in pairs must be finite and above -1: 0.25 is 25%.")
        if (wrong := np.abs(stated - tariff[origin.ids, destination.ids]) > 1e-6).any():
            routes = zip(origin.values[wrong], destination.values[wrong])
            raise DataError(
                "The Market's tariffs are not those in pairs for "
                f"{listing(dict.fromkeys(f'{a} to {b}' for a, b in routes))}. The game has one "
                "rate a route."
            )
        return tariff


def _index(sources: Any, targets: Any) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([[fold(x) for x in each] for each in (sources, targets)])
