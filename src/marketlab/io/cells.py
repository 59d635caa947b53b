"""Turn columns of text into numbers, dates or labels, according to their use."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from marketlab.errors import DataError, listing, warn
from marketlab.io.dates import read_dates
from marketlab.io.decoding import ENCODING_REMEDY, UNDECODED
from marketlab.io.layout import tidy
from marketlab.io.numbers import Readings, Unreadable, read_numbers

#: A "period" is an id that may be a date. Only a blank is missing in a "condition", where a
#: missing value would widen a rule. "text" is never converted.
Use = Literal["number", "id", "period", "condition", "text"]
# Not "NA", which is Namibia or North America, nor "None", which may be a category.
_MISSING_LABELS = ["", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".", "\\N"]
_CATEGORIES = 30


@dataclass
class Cells:
    """A column as text and, from a workbook, the cells that are stored as numbers."""

    text: pa.Array
    stored: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(self.text.take(rows), None if self.stored is None else self.stored[rows])


@dataclass
class Conventions:
    """What the user or the file says about how cells are written."""

    decimal: str | None = None
    dayfirst: bool | None = None
    na_values: Collection[str] = ()
    #: The use of the columns that have none of their own.
    others: Use | None = None
    separator: str | None = None
    undecoded: bool = False


def trimmed(cells: pa.Array) -> pa.Array:
    """Apply `tidy` to a column, quickly where it is plain ASCII."""
    raw = np.frombuffer(cells.buffers()[2] or b"", np.int8)  # Signed: other bytes are negative.
    lowest = raw.min(initial=127)
    if lowest > 0:
        return cells if lowest > ord(" ") else pc.ascii_trim_whitespace(cells)
    coded = cells.dictionary_encode()
    return pa.array(map(tidy, coded.dictionary.to_pylist()), cells.type).take(coded.indices)


def convert(
    columns: Mapping[str, Cells], uses: Mapping[str, Use], conventions: Conventions
) -> dict[str, Any]:
    """Convert each column. Trouble is an error if the column has a use, and else a warning."""
    if conventions.others is not None:
        uses = {name: uses.get(name, conventions.others) for name in columns}

    def attempt(name: str) -> Readings | Unreadable | None:
        if uses.get(name) != "number" and (name in uses or _holds_codes(columns[name].text)):
            return None
        try:
            return _numbers(columns[name], conventions)
        except Unreadable as trouble:
            return trouble

    # Arrow releases the GIL, so columns are parsed side by side.
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        numbers = dict(zip(columns, pool.map(attempt, columns)))
    shown = {name: each.mark for name, each in numbers.items() if isinstance(each, Readings)}
    mark = _file_mark(shown, uses, conventions.separator)

    converted = {}
    for name, cells in columns.items():
        use, reading = uses.get(name), numbers.get(name)
        missing = [""] if use in ("condition", "text") else _MISSING_LABELS
        try:
            if isinstance(reading, Readings):
                # 1.234 between commas is what every program writes for a fraction.
                plain = conventions.separator == "," and "," not in shown.values()
                plain = plain and "." in (reading.example or "")
                converted[name] = _typed(reading.under("." if plain else mark), cells)
                continue
            if conventions.undecoded:
                _refuse_undecoded(cells.text)
            dates = _dates(cells.text, use, conventions)
            if reading is not None and dates is None and (use == "number" or reading.suspect):
                raise reading
            labels = _without(cells.text, [*missing, *conventions.na_values])
            if use is None and dates is None:
                _flag_spellings(name, labels)
            converted[name] = _labels(labels, use) if dates is None else dates
        except Unreadable as trouble:
            if use is not None:
                raise DataError(f"Column {name!r} {trouble}") from None
            # A formula would take the text for categories, so this cannot pass in silence.
            warn(f"Column {name!r} is left as text. It {trouble}")
            converted[name] = _without(cells.text, [*missing, *conventions.na_values]).to_pandas()
    return converted


def _file_mark(
    shown: Mapping[str, str | None], uses: Collection[str], separator: str | None
) -> str | None:
    """The decimal mark that columns show, if they agree.

    One unused column may hold sizes such as 1.6, or lists such as 1,2. It counts only if its
    mark is the one that goes with the separator.
    """
    marks = {name: mark for name, mark in shown.items() if mark is not None}
    if len(set(marks.values())) != 1:
        return None
    mark = next(iter(marks.values()))
    usual = (separator, mark) in ((",", "."), (";", ","))
    return mark if usual or len(marks) > 1 or any(name in uses for name in marks) else None


def _flag_spellings(name: str, text: pa.Array) -> None:
    """In a column of a few categories, "SUV" beside "suv" would make two nests of one."""
    if len(text[:2000].unique()) > _CATEGORIES or len(labels := text.unique()) > _CATEGORIES:
        return
    spellings: dict[str, list[str]] = {}
    for label in labels.drop_null().to_pylist():
        spellings.setdefault(label.casefold().rstrip("."), []).append(label)
    if alike := [each for key, each in spellings.items() if len(each) > 1 and len(key) > 1]:
        warn(
            f"Column {name!r} has labels that differ only in case or a full stop: "
            f"{listing(alike)}. They are kept apart; give them one spelling if they are one."
        )


def _may_hold(text: pa.Array, words: Collection[str]) -> bool:
    """A quick look at each cell's length and first byte, which spares most columns a search."""
    if text.type != pa.string() or not len(text):
        return True
    _, offsets, content = text.buffers()
    edges = np.frombuffer(offsets, np.int32)[text.offset :][: len(text) + 1]
    if (edges[1:] == edges[:-1]).any():
        return True
    initials = np.zeros(256, dtype=bool)
    initials[[word.encode()[0] for word in words if word]] = True
    return bool(initials.take(np.frombuffer(content, np.uint8).take(edges[:-1])).any())


def _without(text: pa.Array, missing: Collection[str]) -> pa.Array:
    if not _may_hold(text, missing):
        return text
    flags = pc.is_in(text, pa.array(missing, text.type))
    return pc.if_else(flags, pa.scalar(None, text.type), text) if flags.true_count else text


def _holds_codes(text: pa.Array) -> bool:
    """Whether digits would lose something as numbers: leading zeros, or a sixteenth digit."""
    if set(text[:50].to_pylist()) == {"NA"} and len(text.unique()) == 1:
        return True  # Nothing shows that this is a number rather than a country.
    lengths = pc.binary_length(text).to_numpy()
    zeros = pc.starts_with(text, "0").to_numpy(zero_copy_only=False)
    suspects = text.filter((lengths > 15) | (zeros & (lengths > 1)))
    if not pc.ascii_is_decimal(suspects).true_count:
        return False
    return not pc.match_substring_regex(text, r"\d[.,]\d").true_count


def _numbers(cells: Cells, conventions: Conventions) -> Readings:
    text, stored = cells.text, cells.stored
    if conventions.na_values:
        text = _without(text, conventions.na_values)
    if stored is not None:
        stored = np.where(text.is_null().to_numpy(zero_copy_only=False), np.nan, stored)
        text = pc.if_else(np.isnan(stored), text, pa.scalar(None, text.type))
    reading = read_numbers(text, conventions.decimal)
    if stored is not None:
        if reading.percent and (np.abs(stored) > 1).any():
            raise Unreadable("mixes text in percent with numbers above 1. Use one unit.")
        for mark, values in reading.values.items():
            reading.values[mark] = np.where(np.isnan(stored), values, stored)
    # -999 may be written -999.0 or -999,00.
    codes = pd.to_numeric(pd.Series(list(conventions.na_values)), errors="coerce").dropna()
    for mark, values in reading.values.items() if len(codes) else ():
        reading.values[mark] = np.where(np.isin(values, codes), np.nan, values)
    return reading


def _typed(values: np.ndarray, cells: Cells) -> np.ndarray:
    """Integers if they are whole and not written as 12.0, as in pandas."""
    if pc.match_substring_regex(cells.text[:50], r"[.,]\d\d?$|[eE]").true_count:
        return values
    # NaN fails these comparisons too.
    if (
        (values[:50] == np.trunc(values[:50])).all()
        and values.min() > -(2**53)
        and values.max() < 2**53
    ):
        whole = values.astype(np.int64)
        return whole if (whole == values).all() else values
    return values


def _refuse_undecoded(text: pa.Array) -> None:
    found = text.filter(pc.match_substring_regex(text, UNDECODED))
    if len(found):
        raise Unreadable(f"has '{found[0].as_py()}'. {ENCODING_REMEDY}")


def _dates(text: pa.Array, use: Use | None, conventions: Conventions) -> np.ndarray | None:
    if use in ("number", "id", "text"):
        return None
    missing = [""] if use == "condition" else [*_MISSING_LABELS, "NA", "NaT"]
    return read_dates(_without(text, [*missing, *conventions.na_values]), conventions.dayfirst)


def _labels(text: pa.Array, use: Use | None) -> Any:
    """Text, flags, or ids that are numbers only where the numbers spell them exactly."""
    if use is None and not text.null_count and text[0].as_py().lower() in ("true", "false"):
        lower = pc.ascii_lower(text)
        if set(lower.unique().to_pylist()) <= {"true", "false"}:
            return pc.equal(lower, "true").to_pandas()
    whole = r"^(0|-?[1-9]\d{0,14})(\.0+)?$"
    if use in (None, "text") or not pc.all(pc.match_substring_regex(text[:50], whole)).as_py():
        return text.to_pandas()
    distinct = text.unique().drop_null()
    if not pc.all(pc.match_substring_regex(distinct, whole)).as_py():
        return text.to_pandas()
    values = pd.Series(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))
    return values if text.null_count else values.astype(np.int64)
