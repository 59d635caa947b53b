"""The one way that a table is drawn, and written to a file."""

import os
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display import markup
from marketlab.display.sheets import Sheet, workbook, write_csv
from marketlab.errors import SpecificationError
from marketlab.io.atomic import replacing

WIDTH = 96
#: Columns whose whole numbers are names, so that the year 2018 is not "2,018".
_ID = re.compile(r"market|period|year|firm|owner|product|plant|origin|destination|.*_ids?", re.I)


def wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def format_number(value: float) -> str:
    """Four significant digits or more, without an exponent at everyday sizes."""
    size = abs(value)
    if size == 0:
        return "0"
    if not 1e-4 <= size < 1e15:
        return f"{value:.3e}"
    return f"{value:,.{max(0, 3 - int(np.floor(np.log10(size))))}f}"


def format_cell(value: Any, spec: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or value != value:
        return ""
    if not isinstance(value, Real):
        return str(value)
    if spec is not None and spec.endswith("d"):
        return format(value, spec)
    if spec:
        return format(value, "z" + spec if spec[0] != "+" else "+z" + spec[1:])
    return f"{value:,}" if isinstance(value, Integral) else format_number(float(value))


def format_label(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def is_numbered(index: pd.Index) -> bool:
    """Whether the row labels are only pandas's default count, which says nothing."""
    return (
        isinstance(index, pd.RangeIndex)
        and index.name is None
        and index.equals(pd.RangeIndex(len(index)))
    )


class Exportable(ABC):
    """What tables, summaries and results share: a DataFrame, and the same four formats."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the numbers, unrounded."""

    @abstractmethod
    def to_latex(self) -> str:
        """Return LaTeX to `\\input` in a document that loads the booktabs package."""

    @abstractmethod
    def to_markdown(self) -> str:
        """Return Markdown, with pipe tables."""

    @abstractmethod
    def _sheets(self) -> list[Sheet]:
        """The sheets of its workbook."""

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format that its suffix names, in place of any that is there.

        Args:
            path: Ends in `.tex` or `.md` for what is printed, rounded; in `.csv` for `to_frame()`,
                unrounded; or in `.xlsx` for the numbers of both, unrounded.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in (".tex", ".md", ".csv", ".xlsx"):
            raise SpecificationError(
                f"Cannot tell the format of {str(path)!r}. End its name in .tex, .md, .csv or "
                ".xlsx. For HTML, use write_report."
            )
        with replacing(path) as draft:
            if suffix == ".xlsx":
                draft.write_bytes(workbook(self._sheets()))
            elif suffix == ".csv":
                # Without the byte-order mark, Excel garbles accented letters.
                with draft.open("w", encoding="utf-8-sig", newline="") as file:
                    write_csv(file, Table("", self.to_frame())._sheet().frame)
            else:
                text = self.to_latex() if suffix == ".tex" else self.to_markdown()
                draft.write_text(text, encoding="utf-8")


def notes_sheet(lines: Sequence[str]) -> Sheet:
    return Sheet("Notes", pd.DataFrame({"notes": [line for line in lines if line]}))


@dataclass(frozen=True, repr=False)
class Table(Exportable):
    """A titled DataFrame that prints, shows in a notebook and exports as every result does.

    Args:
        title: The caption.
        frame: A DataFrame, such as `result.by("origin")`. A Series or DataArray becomes one.
        formats: A Python format for any column, such as `{"price_change": ".1%"}`. By default,
            numbers show four significant digits or more.
        notes: Sentences to go below it.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"change": [0.125]}, ["imported"])
        >>> table = ml.Table("Prices", frame, {"change": ".1%"})
        >>> "12.5%" in table.to_markdown()
        True
        >>> table.export("prices.tex")
    """

    title: str
    frame: pd.DataFrame
    formats: Mapping[Any, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        frame: Any = self.frame
        if isinstance(frame, xr.DataArray) and frame.ndim:
            frame = frame.to_pandas() if frame.ndim == 2 else frame.to_series()
        if isinstance(frame, pd.Series):
            frame = frame.to_frame("value" if frame.name is None else frame.name)
        if not isinstance(self.title, str) or not isinstance(frame, pd.DataFrame):
            raise SpecificationError(
                "A Table takes a title and then a DataFrame, Series or DataArray, not "
                f"{type(self.title).__name__} and {type(self.frame).__name__}."
            )
        if not isinstance(self.formats, Mapping):
            raise SpecificationError('formats maps columns to formats, as in {"share": ".1%"}.')
        object.__setattr__(self, "frame", frame)
        if isinstance(self.notes, str):
            object.__setattr__(self, "notes", (self.notes,))

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the frame."""
        return self.frame.copy()

    def to_latex(self) -> str:
        return markup.latex_table(self._grid()) + "\n"

    def to_markdown(self) -> str:
        return markup.markdown_table(self._grid()) + "\n"

    def _body(self) -> list[list[str]]:
        """Each column's heading and cells, as text."""
        columns = []
        for name, values in self.frame.items():
            spec = self.formats.get(name)
            if spec is None and _ID.fullmatch(str(name)) and pd.api.types.is_integer_dtype(values):
                spec = "d"
            try:
                columns.append([format_label(name), *(format_cell(v, spec) for v in values)])
            except (TypeError, ValueError) as error:
                raise SpecificationError(
                    f"{spec!r} is no format for the column {name!r}. Try '.2f', ',.0f' or '.1%'."
                ) from error
        return columns

    def _labels(self) -> list[tuple[str, pd.Index]]:
        """The heading and the values of each level of row labels."""
        index = self.frame.index
        if is_numbered(index) and len(self.frame.columns):
            return []
        levels = index.set_names([None] * index.nlevels)  # A level's name may itself be a number.
        return [
            ("" if name is None else format_label(name), levels.get_level_values(k))
            for k, name in enumerate(index.names)
        ]

    def _cells(self) -> list[list[str]]:
        """The header and the body as text, with the row labels first."""
        index = self.frame.index
        corner = " ".join(str(name) for name in index.names if name is not None)
        return [list(row) for row in zip([corner, *map(format_label, index)], *self._body())]

    def _grid(self) -> markup.Grid:
        labels = [[name, *map(format_label, values)] for name, values in self._labels()]
        rows = [list(row) for row in zip(*labels, *self._body())]
        return markup.Grid(self.title, rows, len(labels), self.notes)

    def _sheet(self) -> Sheet:
        labels, frame = self._labels(), self.frame
        columns = [*labels, *frame.items()]
        flat = pd.DataFrame({k: values.array for k, (_, values) in enumerate(columns)}, copy=False)
        names = [format_label(name) if isinstance(name, tuple) else name for name, _ in columns]
        flat.columns = pd.Index(names, dtype=object)
        formats = [None] * len(labels) + [self.formats.get(name) for name in frame.columns]
        return Sheet(self.title, flat, formats)

    def _sheets(self) -> list[Sheet]:
        return [self._sheet(), notes_sheet([self.title, *self.notes])]

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
        notes = [wrap(note) for note in self.notes]
        return "\n".join([self.title, rule, lines[0], rule, *lines[1:], rule, *notes])

    def _repr_html_(self) -> str:
        return markup.html_table(self._grid())
