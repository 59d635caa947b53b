"""The rows and variables of a regression on a Market."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError, check_choice, counted, warn
from marketlab.model.columns import as_floats, name_rows
from marketlab.model.formulas import INTERCEPT, StoredFormula, evaluate
from marketlab.model.labels import Labelled, as_list
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import IVDesign, Variables

#: A formula, a DataFrame with the Market's rows, or a list of terms, columns and DataFrames.
Terms: TypeAlias = str | Sequence[str | pd.DataFrame] | pd.DataFrame | pd.Series
Effects: TypeAlias = str | Sequence[str] | None


class Sample:
    """Gathers a regression's variables, and keeps account of the rows that leave it.

    Rows that leave stay in the Market, and so in demand and in every rival's markup.
    """

    def __init__(
        self, market: Market, missing: str | None, cluster: str | None, quiet: bool = False
    ) -> None:
        """`missing` is None where dropping rows is not on offer."""
        if missing is not None:
            check_choice("missing", missing, ("raise", "drop"))
        self.market, self._missing, self._quiet = market, missing, quiet
        self.used = np.ones(len(market), dtype=bool)
        self.notes: list[str] = []
        self.cluster = cluster
        self._read: set[str] = set()
        self._clusters = None if cluster is None else self._groups(cluster)

    @property
    def rows(self) -> Array | slice:
        return slice(None) if self.used.all() else np.flatnonzero(self.used)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            if not self._quiet:
                warn(message)

    def exclude(self, flags: Array, reason: str) -> None:
        leaving = flags & self.used
        already = int((flags & ~self.used).sum())
        self.used &= ~flags
        if not self.used.any():
            raise DataError(f"No row is left for the regression: {reason}.")
        if leaving.any():
            others = f" That also holds in {counted(already, 'row')} already left out."
            self.note(
                f"Left {counted(int(leaving.sum()), 'row')} out of the regression, but not out of "
                f"demand: {reason}.{others if already else ''}"
            )

    def require(self, name: str, gaps: Array) -> None:
        """Deal with the rows where a variable in use has no finite value."""
        if not gaps.any():
            return
        if self._missing != "drop":
            option = ', or pass missing="drop" to leave the rows out of the regression'
            raise DataError(
                f"{name!r} is empty, infinite or undefined in "
                f"{name_rows(self.market._frame.index, gaps)}. "
                f"Fix those cells{option if self._missing else ''}."
            )
        self.exclude(gaps, f"{name!r} is empty, infinite or undefined")

    def variables(self, terms: Terms | Variables | None, *, intercept: bool) -> Variables:
        if isinstance(terms, StoredFormula):
            terms.check()
        if isinstance(terms, str):
            return self._formula(terms, intercept)
        tables = (pd.DataFrame, pd.Series, Variables)
        if (
            isinstance(terms, np.ndarray)
            and terms.dtype.kind in "fiub"
            and len(terms) == len(self.used)
        ):
            terms = pd.DataFrame(terms, self.market._frame.index).add_prefix("column ")
        parts = [] if terms is None else [terms] if isinstance(terms, tables) else as_list(terms)
        if not all(isinstance(part, (str, *tables)) for part in parts):
            raise SpecificationError(
                "Give a formula, a DataFrame, or a list of columns and DataFrames."
            )
        odd = {name for name in self.market._frame.columns if not name.isidentifier()}
        names = [f"`{part}`" if part in odd else part for part in parts if isinstance(part, str)]
        given = [self._table(part) for part in parts if not isinstance(part, str)]
        return reduce(Variables.join, given, self._formula(" + ".join(names), intercept))

    def _table(self, table: pd.DataFrame | pd.Series | Variables) -> Variables:
        if not isinstance(table, Variables):
            frame = pd.DataFrame(table)
            values = [
                self.market._aligned(pd.Series(as_floats(column), frame.index), f"column {name!r}")
                for name, column in frame.items()
            ]
            table = Variables(
                tuple(map(str, frame.columns)), np.reshape(values, (-1, len(self.used)))
            )
        for name, each in zip(table.names, table.values):
            self.require(name, ~np.isfinite(each))
        return table

    def _lookup(self, name: str) -> pd.Series:
        values, market = self.market._column(name), self.market
        own = [role for role, column in market._roles.items() if column == name]
        self._read.update(own if name in market._frame else [name])
        return values

    def shifters(self, formula: str, intercept: bool) -> tuple[Variables, set[str]]:
        """Return a formula's variables, and the roles, such as "price", of the columns it reads."""
        self._read = set()
        return self.variables(formula, intercept=intercept), set(self._read)

    def _formula(self, terms: str, intercept: bool) -> Variables:
        market = self.market
        variables, gaps = evaluate(terms.strip() or "1", self._lookup, market._frame.index)
        for name, rows in gaps.items():
            self.require(name, rows)
        if not intercept and variables.names[:1] == (INTERCEPT,):
            return Variables(variables.names[1:], variables.values[1:])
        return variables

    def effects(self, absorb: Effects) -> list[Groups]:
        """Read "make", "make + year", "make:year" or a list of these."""
        effects = []
        for entry in [] if absorb is None else as_list(absorb):
            if not isinstance(entry, str):
                raise SpecificationError(f"absorb names columns, but it was given {entry!r}.")
            if entry in self.market._frame.columns:
                effects.append(self._groups(entry))
                continue
            for term in entry.split("+"):
                names = [re.sub(r"^C\((.*)\)$", r"\1", part.strip()) for part in term.split(":")]
                effects.append(reduce(Groups.cross, [self._groups(n.strip("`")) for n in names]))
        return effects

    def _groups(self, name: str) -> Groups:
        groups = Labelled.from_values(self.market._column(name), name)
        self.require(name, groups.ids < 0)
        return Groups(np.where(groups.ids < 0, groups.count, groups.ids), groups.count + 1)

    def clusters(self, rows: Array | slice) -> Groups | None:
        return None if self._clusters is None else _restricted(self._clusters, rows)

    def design(
        self,
        exogenous: Variables,
        endogenous: Variables,
        instruments: Variables,
        effects: Sequence[Groups],
        rows: Array | slice | None = None,
    ) -> IVDesign:
        """Factor the regression on the rows in use, or quietly on some other rows."""
        chosen = self.rows if rows is None else rows
        design = IVDesign(
            exogenous.take(chosen),
            endogenous.take(chosen),
            instruments.take(chosen),
            [_restricted(groups, chosen) for groups in effects],
            self.clusters(chosen),
        )
        for message in design.notes if rows is None else ():
            self.note(message)
        return design


def _restricted(groups: Groups, rows: Array | slice) -> Groups:
    return groups if isinstance(rows, slice) else groups.take(rows)
