"""Dates in their usual spellings."""

import re
from datetime import datetime

import numpy as np
import pyarrow as pa

from marketlab.io.numbers import Unreadable

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_TIME = r"(?:[ T](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?)?"
_FORMS = [
    re.compile(form + _TIME, re.ASCII)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<left>\d\d?)([-/.])(?P<right>\d\d?)\2(?P<year>\d{4})",
        r"(?P<day>\d\d?)\.?[- ]?(?P<name>[A-Za-z]{3,9})[.,]?[- ]?(?P<year>\d{4})",
        r"(?P<name>[A-Za-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]


def _date(text: str, dayfirst: bool) -> datetime | None:
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    parts = match.groupdict("0")
    if "name" in parts:
        parts["month"] = str(_NUMBERS.get(parts["name"].lower(), 0))
    if "left" in parts:
        parts["day"], parts["month"] = (parts["left"], parts["right"])[:: 1 if dayfirst else -1]
    year, month, day, hour, minute, second = (
        int(parts[unit]) for unit in ("year", "month", "day", "hour", "minute", "second")
    )
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def read_dates(cells: pa.Array, dayfirst: bool | None) -> np.ndarray | None:
    """Return a column as dates, or None if it holds anything else. Nulls are missing dates."""
    first = cells.drop_null()[:1].to_pylist()
    if not first or not (_date(first[0], True) or _date(first[0], False)):
        return None
    coded = cells.dictionary_encode()
    texts = coded.dictionary.to_pylist()
    orders = {order: [_date(text, order) for text in texts] for order in (True, False)}
    if not all(a or b for a, b in zip(*orders.values())):
        return None
    fits = [dates for order, dates in orders.items() if all(dates) and dayfirst in (None, order)]
    if not fits:
        misfit = texts[orders[dayfirst is not False].index(None)]
        order = "the other dates' order" if dayfirst is None else f"dayfirst={dayfirst}"
        raise Unreadable(f"has {misfit!r}, which does not fit {order}.")
    if fits[0] != fits[-1]:
        example = next(text for text, a, b in zip(texts, *fits) if a != b)
        raise Unreadable(
            f"has {example!r}, where either the day or the month may come first. Pass "
            "dayfirst=True or dayfirst=False."
        )
    return np.array([*fits[0], None], "datetime64[us]")[coded.indices.fill_null(-1).to_numpy()]
