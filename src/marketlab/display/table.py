"""The one way that a table is drawn."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

WIDTH = 96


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
    if spec is not None:
        return format(value, "z" + spec if spec[0] != "+" else "+z" + spec[1:])
    return f"{value:,}" if isinstance(value, Integral) else format_number(float(value))


def format_label(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


@dataclass(frozen=True, repr=False)
class Table:
    """A titled DataFrame, with a format for each column and notes below."""

    title: str
    frame: pd.DataFrame
    formats: Mapping[Any, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def cells(self) -> list[list[str]]:
        """The header and the body as text, with the row labels first."""
        frame = self.frame
        corner = " ".join(str(name) for name in frame.index.names if name is not None)
        columns = [[corner, *map(format_label, frame.index)]]
        for position, name in enumerate(frame.columns):
            spec = self.formats.get(name)
            columns.append(
                [format_label(name), *(format_cell(v, spec) for v in frame.iloc[:, position])]
            )
        return [list(row) for row in zip(*columns)]

    def __repr__(self) -> str:
        rows = self.cells()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
        notes = [wrap(note) for note in self.notes]
        return "\n".join([self.title, rule, lines[0], rule, *lines[1:], rule, *notes])

    def _repr_html_(self) -> str:
        header, *body = ([html.escape(cell) for cell in row] for row in self.cells())
        head = "".join(f"<th>{cell}</th>" for cell in header)
        rows = "".join(
            f'<tr><th style="text-align:left">{row[0]}</th>'
            + "".join(f"<td>{cell}</td>" for cell in row[1:])
            + "</tr>"
            for row in body
        )
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{notes}"
        )
