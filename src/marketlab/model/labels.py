"""Ids and their lookup. Case and outer spaces never matter when a user names a label."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError, UnknownLabelError, listing
from marketlab.numerics.arrays import Array, Groups, read_only


def fold(label: Any) -> str:
    """The form in which labels are compared: 3, 3.0 and " 3" agree, as do "JP" and "jp"."""
    if type(label) is str:
        return label.strip().casefold()
    if isinstance(label, tuple):
        return " / ".join(fold(part) for part in label)
    if isinstance(label, np.datetime64 | date):
        label = pd.Timestamp(label).isoformat().removesuffix("T00:00:00")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return str(label).strip().casefold()


@lru_cache(maxsize=16)
def _ranks(spellings: tuple[str, ...]) -> Array:
    # "p9" comes before "p10". Text and numbers alternate in a key, so they are never compared.
    keys = [
        [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", spelling))]
        for spelling in spellings
    ]
    return read_only(np.argsort(sorted(range(len(keys)), key=keys.__getitem__)))


def by_name(draws: Array, *axes: pd.Index) -> Array:
    """Deal out the last axes of random draws by label, so that the order of rows is no matter."""
    for axis, labels in enumerate(axes, draws.ndim - len(axes)):
        draws = draws.take(_ranks(tuple(map(fold, labels.tolist()))), axis)
    return draws


def as_list(labels: Any) -> list[Any]:
    """Accept one label or several."""
    if isinstance(labels, Mapping):
        raise SpecificationError(
            f"Expected a name or a list of names, not a mapping from {listing(labels, 3)}: its "
            "values would be ignored."
        )
    if hasattr(labels, "__array__") and not isinstance(labels, pd.DataFrame):
        return pd.Index(np.atleast_1d(labels)).tolist()
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        return [labels]
    return list(labels)


def zeros_and_ones(values: Any) -> bool:
    flags = ("0", "1", "false", "true")
    return np.ndim(values) == 1 and all(fold(each) in flags for each in as_list(values))


def looks_like_a_dummy(values: Any) -> bool:
    """Ids that are numbered from 0 would hide one that is given in their place."""
    if not zeros_and_ones(values):
        return False
    spellings = [fold(each) for each in as_list(values)]
    return len(set(spellings)) < len(spellings) and set(spellings) != {"1"}


class Labelled(Groups):
    """Groups of rows with a label each, in order of first appearance."""

    def __init__(self, ids: Array, labels: pd.Index, noun: str) -> None:
        super().__init__(read_only(ids), len(labels))
        self.labels, self.noun = labels.rename(noun), noun

    @classmethod
    def from_values(cls, values: Any, noun: str) -> "Labelled":
        """Group equal values. A missing value gets the id -1."""
        ids, labels = pd.factorize(values)
        if isinstance(labels.dtype, pd.CategoricalDtype):
            labels = np.asarray(labels)
        return cls(ids, pd.Index(labels), noun)

    def take(self, rows: Array) -> "Labelled":
        """Keep some rows, and every label."""
        return Labelled(self.ids[rows], self.labels, self.noun)

    def ordered(self, ranks: Array) -> "Labelled":
        """Put each label in the given place."""
        return Labelled(ranks[self.ids], self.labels[np.argsort(ranks)], self.noun)

    def relabelled(self, rows: Array, values: list[Any]) -> "Labelled":
        """Give some rows other labels, which may be new."""
        ids, labels, codes = self.ids.copy(), self.labels.tolist(), {}
        for value in dict.fromkeys(values):
            codes[value] = (self.find(value) or [len(labels)])[0]
            labels += [value] * (codes[value] == len(labels))
        ids[rows] = [codes[value] for value in values]
        return Labelled(ids, pd.Index(labels, tupleize_cols=False), self.noun)

    def paired(self, other: "Labelled", noun: str) -> "Labelled":
        """Group by two labels at once, as in "ford / us"."""
        both = Groups.of(self.ids * other.count + other.ids)
        left, right = self.labels[both.pick(self.ids)], other.labels[both.pick(other.ids)]
        return Labelled(both.ids, pd.Index([f"{a} / {b}" for a, b in zip(left, right)]), noun)

    @cached_property
    def values(self) -> Array:
        """Each row's label."""
        return read_only(self.labels.to_numpy()[self.ids])

    @cached_property
    def ranks(self) -> Array:
        """Each label's place in the order of spellings, whatever the order of rows."""
        return _ranks(tuple(map(fold, self.labels.tolist())))

    def among(self, spellings: Iterable[str]) -> Array:
        """Flag the rows whose labels fold to any of these."""
        chosen = np.zeros(self.count, dtype=bool)
        chosen[[code for each in spellings for code in self.folded.get(each, ())]] = True
        return chosen[self.ids]

    @cached_property
    def folded(self) -> dict[str, list[int]]:
        codes: dict[str, list[int]] = {}
        for code, label in enumerate(self.labels.tolist()):
            codes.setdefault(fold(label), []).append(code)
        return codes

    def find(self, label: Any) -> list[int]:
        """Codes that match a label: itself if it is there, or else its other spellings."""
        if isinstance(label, str | int | np.integer) and label in self.labels:
            code = self.labels.get_loc(label)
            if isinstance(code, int | np.integer):
                return [int(code)]
        return self.folded.get(fold(label), [])

    def code(self, label: Any) -> int:
        codes = self.find(label)
        if len(codes) != 1:
            raise self.unknown([label])
        return codes[0]

    def mask(self, labels: Any) -> Array:
        """Flag the rows that carry any of the labels, all of which must exist."""
        chosen, absent = np.zeros(self.count, dtype=bool), []
        for label in as_list(labels):
            codes = self.find(label)
            chosen[codes] = True
            if not codes:
                absent.append(label)
        if absent:
            raise self.unknown(absent)
        return chosen[self.ids]

    def unknown(self, labels: list[Any]) -> UnknownLabelError:
        return UnknownLabelError(
            f"No {self.noun} in the data is called {listing(map(repr, labels))}. "
            f"The choices are {listing(self.labels, 60)}."
        )


def crosses_border(origin: Labelled, destination: Labelled) -> Array:
    at_home = np.full(origin.count, -1)
    for spelling, codes in origin.folded.items():
        at_home[codes] = destination.folded.get(spelling, [-1])[0]
    return at_home[origin.ids] != destination.ids
