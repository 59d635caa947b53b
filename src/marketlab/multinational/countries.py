"""Countries, groups of them, and numbers for every pair, as users give them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.errors import DataError, UnknownLabelError, listing, warn
from marketlab.model.columns import column, complete_labels, copy_table
from marketlab.model.labels import Labelled, as_list, fold
from marketlab.numerics.arrays import Array

#: How far along the way from a firm to its buyers. An origin, like any other name, is between.
_AXES = {"headquarters": 0, "exporter": 0, "destination": 2, "importer": 2}


class Countries(Labelled):
    """Each country once, in a fixed order."""

    def __init__(self, labels: Any) -> None:
        labels = pd.Index(labels, tupleize_cols=False)
        if (repeated := pd.Index([fold(label) for label in labels]).duplicated()).any():
            raise DataError(f"These countries appear twice: {listing(labels[repeated])}.")
        super().__init__(np.arange(len(labels)), labels, "country")

    @cached_property
    def ends(self) -> list[Labelled]:
        """The origin and the destination of every pair, in the order of a flattened matrix."""
        both = np.divmod(np.arange(self.count**2), self.count)
        return [Labelled(ids, self.labels, "country") for ids in both]

    def codes(self, labels: Any) -> Array:
        """Each label's position, or -1."""
        given = Labelled.from_values(pd.Index(labels), "country")
        return np.array([*((self.find(label) or [-1])[0] for label in given.labels), -1])[given.ids]

    def members(self, names: Any, groups: Mapping[str, Any], quiet: bool = False) -> Array:
        """Flag the countries named, directly or by group. None means all."""
        flags, known = np.full(self.count, names is None), {fold(k): v for k, v in groups.items()}
        for name in as_list(() if names is None else names):
            members = as_list(known.get(fold(name), [name]))
            codes = np.array([(self.find(each) or [-1])[0] for each in members])
            if not (codes >= 0).any():
                raise self.unknown([name])
            if (codes < 0).any() and not quiet:
                absent = listing([each for each, code in zip(members, codes) if code < 0], 30)
                warn(f"These members of {name} are not in the data: {absent}.")
            flags[codes[codes >= 0]] = True
        return flags

    def name_pairs(self, flags: Array) -> str:
        return listing(f"{self.labels[a]} to {self.labels[b]}" for a, b in np.argwhere(flags))

    def refuse(self, name: str, flags: Array, need: str) -> None:
        if flags.any():
            where = self.name_pairs(flags) if flags.ndim == 2 else listing(self.labels[flags])
            raise DataError(f"{name} must be {need}, and is not for {where}.")

    def matrix(self, name: str, values: Any, diagonal: float = np.nan) -> Array:
        """Read a square table by its labels, an array by position, or one number for abroad."""
        if isinstance(values := oriented(values), pd.DataFrame):
            order = [self._positions(name, labels) for labels in (values.index, values.columns)]
            values = values.iloc[order[0], order[1]]
        try:
            numbers = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"{name} must hold numbers: {error}") from error
        if numbers.ndim == 0:
            numbers = np.where(np.eye(self.count), diagonal, numbers)
        if numbers.shape != (self.count, self.count):
            raise DataError(
                f"{name} needs a row and a column for each of {self.count} countries, but has "
                f"shape {numbers.shape}."
            )
        numbers[np.eye(self.count, dtype=bool) & np.isnan(numbers)] = diagonal
        return numbers

    def _positions(self, name: str, labels: pd.Index) -> Array:
        codes = self.codes(labels)
        self.refuse(name, np.bincount(codes + 1, minlength=self.count + 1)[1:] != 1, "given once")
        return np.argsort(codes, kind="stable")[-self.count :]


def oriented(values: Any) -> Any:
    """Put a table's sources in its rows, if the names of its axes say which they are."""
    if isinstance(values, xr.DataArray) and values.ndim == 2:
        values = values.to_pandas()
    if not isinstance(values, pd.DataFrame):
        return values
    rows, columns = (_AXES.get(fold(axis.name), 1) for axis in values.axes)
    return values.T if rows > columns else values


def read_countries(table: Any) -> tuple[Countries, pd.DataFrame]:
    """The table has a column `country`, or the countries as its index."""
    frame = copy_table(table, "The table of countries")
    names = frame["country"] if "country" in frame else frame.index.to_series()
    complete_labels(names.rename("country"), "country")
    countries = Countries(names)
    return countries, frame.set_axis(countries.labels)


def pair_rows(countries: Countries, pairs: pd.DataFrame) -> Array:
    """The table's row for each `origin` and `destination`, or -1. Other countries are ignored."""
    try:
        ends = [countries.codes(column(pairs, name)) for name in ("origin", "destination")]
    except UnknownLabelError as error:
        raise DataError(
            f"The table of pairs needs the columns origin and destination. {error}"
        ) from error
    known = np.flatnonzero((ends[0] >= 0) & (ends[1] >= 0))
    rows, counts = np.full((countries.count,) * 2, -1), np.zeros((countries.count,) * 2)
    rows[ends[0][known], ends[1][known]] = known
    np.add.at(counts, (ends[0][known], ends[1][known]), 1)
    if (counts > 1).any():
        raise DataError(f"The table of pairs repeats {countries.name_pairs(counts > 1)}.")
    return rows


def read_tariffs(countries: Countries, values: Any, name: str = "tariff") -> Array:
    rates = countries.matrix(name, values, 0.0)
    countries.refuse(name, ~((rates > -1) & (rates < np.inf)), "a rate above -1")
    countries.refuse(name, np.diag(rates) != 0, "0 within a country")
    if (rates > 5).any():
        warn(f"{name} exceeds 500% from {countries.name_pairs(rates > 5)}. Rates are fractions.")
    return rates
