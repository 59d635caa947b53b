"""The rows of a table of tariffs, as calls on a TariffSchedule."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from marketlab.errors import DataError
from marketlab.model.columns import as_floats, copy_table
from marketlab.model.labels import fold

_KEYWORDS = {"exporter": "exporters", "product": "products"}
_NUMBERS = ("rate", "per_unit", "base_share")
_OPTIONS = ("importer", "exporter", "product", "base", "content", "replace", "reciprocal")
_FLAGS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def read_rules(table: pd.DataFrame) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Yield (row label, method, keywords). Empty cells take the method's defaults."""
    frame = copy_table(table, "The table of tariffs")
    unnamed = isinstance(table, dict) or not all(table.index.names)
    if unnamed and any(isinstance(label, str | tuple) for label in frame.index):
        raise DataError(
            f"The table of tariffs has labels, such as {frame.index[0]!r}, in an unnamed index. "
            'Say what they are, as in rename_axis("exporter"), or use reset_index(drop=True).'
        )
    frame = frame.rename(
        columns={c: fold(c) for c in frame if fold(c) in {"kind", *_NUMBERS, *_OPTIONS}}
    )
    if {"rule", "home_pays"} <= set(frame):
        raise DataError(
            "This table describes a schedule, and cannot rebuild it. Keep a schedule with its "
            "save method, and open it with marketlab.load."
        )
    if not {"rate", "per_unit"} & set(frame):
        raise DataError("The table of tariffs needs a column called rate or per_unit.")
    frame = frame.assign(**{name: as_floats(frame[name]) for name in _NUMBERS if name in frame})
    for label, row in zip(frame.index, frame.to_dict("records")):
        cells = {name: value for name, value in row.items() if pd.notna(value) and fold(value)}
        kind = fold(cells.pop("kind", "goods"))
        if kind not in ("goods", "parts") or not cells.keys() & {"rate", "per_unit"}:
            raise DataError(
                f"Row {label} of the tariffs needs a rate, and a kind of goods or parts."
            )
        if wrong := cells.keys() & (
            {"content"} if kind == "goods" else {"per_unit", "base", "base_share"}
        ):
            raise DataError(
                f"Row {label} of the tariffs is on {kind}, which take no {wrong.pop()}."
            )
        for name in cells.keys() & {"replace", "reciprocal"}:
            if fold(cells[name]) not in _FLAGS:
                raise DataError(f"In row {label} of the tariffs, {name} is neither true nor false.")
            cells[name] = _FLAGS[fold(cells[name])]
        known = {_KEYWORDS.get(n, n): cells.pop(n) for n in (*_NUMBERS, *_OPTIONS) if n in cells}
        yield label, f"on_{kind}", {**known, "where": cells}
