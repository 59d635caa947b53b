"""Readable views of results, as text, in notebooks and in files."""

import html
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from marketlab.display import markup
from marketlab.display.sheets import Sheet, native
from marketlab.display.table import WIDTH, Exportable, Table, format_label, notes_sheet, wrap


class Summary(Exportable):
    """A title, then paragraphs and tables, from any result's `summary()`.

    It prints as text and shows as HTML in a notebook.
    """

    def __init__(self, title: str, *parts: "str | Table") -> None:
        self._title, self._parts = title, tuple(part for part in parts if part)

    def __repr__(self) -> str:
        parts = [wrap(p) if isinstance(p, str) else repr(p) for p in self._parts]
        return "\n\n".join([f"{self._title}\n{'=' * min(len(self._title), WIDTH)}", *parts])

    def _html_body(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part._repr_html_()
            for part in self._parts
        )

    def _repr_html_(self) -> str:
        return (
            f"<div {markup.NO_MATHS}><h4>{html.escape(self._title)}</h4>{self._html_body()}</div>"
        )

    @property
    def tables(self) -> tuple[Table, ...]:
        """Its tables, in order, each of which can be exported alone."""
        return tuple(part for part in self._parts if isinstance(part, Table))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each cell and sentence: `table`, `row`, `column`, `value` or `text`."""
        records: list[tuple[Any, ...]] = []
        for part in self._parts:
            if isinstance(part, str):
                records.append((None, None, None, None, part))
                continue
            for row, cells in zip(part.frame.index, part.frame.to_numpy(dtype=object)):
                for column, cell in zip(part.frame.columns, map(native, cells)):
                    entry = (cell, None) if isinstance(cell, int | float) else (None, cell)
                    records.append((part.title, format_label(row), format_label(column), *entry))
            records += [(part.title, None, None, None, note) for note in part.notes]
        frame = pd.DataFrame(records, columns=["table", "row", "column", "value", "text"])
        return frame.astype({"value": float})

    def to_latex(self) -> str:
        parts = (
            markup.latex(p) + "\n" if isinstance(p, str) else p.to_latex() for p in self._parts
        )
        return "\n".join([f"\\subsection*{{{markup.latex(self._title)}}}\n", *parts])

    def to_markdown(self) -> str:
        parts = (
            markup.markdown_paragraph(part) + "\n" if isinstance(part, str) else part.to_markdown()
            for part in self._parts
        )
        return "\n".join([f"## {markup.markdown(self._title)}\n", *parts])

    def _sheets(self) -> list[Sheet]:
        lines = [self._title]
        for part in self._parts:
            lines += [part] if isinstance(part, str) else [part.title, *part.notes]
        return [*(table._sheet() for table in self.tables), notes_sheet(lines)]


class Summarised(Exportable):
    """An immutable result that shows its summary when printed."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return a readable account, for printing or for a notebook."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the numbers. A report lists these first."""
        return ()

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers, unrounded."""
        return self.summary().to_frame()

    def to_latex(self) -> str:
        """Return the summary as LaTeX, for a document that loads the booktabs package."""
        return self.summary().to_latex()

    def to_markdown(self) -> str:
        """Return the summary as Markdown."""
        return self.summary().to_markdown()

    def _sheets(self) -> list[Sheet]:
        return [Table("Data", self.to_frame())._sheet(), *self.summary()._sheets()]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __setattr__(self, name: str, value: Any) -> None:
        # Later steps hold this object, and would not see the change.
        if not name.startswith("_") and name in self.__dict__:
            raise AttributeError(
                f"{type(self).__name__} is immutable: build a new one to change {name!r}."
            )
        super().__setattr__(name, value)


def members_warnings(results: Mapping[Any, Summarised]) -> tuple[str, ...]:
    return tuple(
        f"{format_label(name)}: {text}" for name, each in results.items() for text in each.warnings
    )
