"""Readable views of results, as text and in notebooks."""

import html
from abc import ABC, abstractmethod
from typing import Any

from marketlab.display.table import WIDTH, Table, wrap


class Summary:
    """A title, then paragraphs and tables. It prints as text and shows as HTML in a notebook."""

    def __init__(self, title: str, *parts: "str | Table") -> None:
        self._title, self._parts = title, tuple(part for part in parts if part)

    def __repr__(self) -> str:
        parts = [wrap(p) if isinstance(p, str) else repr(p) for p in self._parts]
        return "\n\n".join([f"{self._title}\n{'=' * min(len(self._title), WIDTH)}", *parts])

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part._repr_html_()
            for part in self._parts
        )
        return f"<div><h4>{html.escape(self._title)}</h4>{''.join(parts)}</div>"


class Summarised(ABC):
    """An immutable result that shows its summary when printed."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return a readable account, for printing or for a notebook."""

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
