"""CSV and Excel: numbers unrounded, and text that no spreadsheet will run as a formula."""

import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
_ROWS_AT_ONCE = 20_000
_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")


class Sheet(NamedTuple):
    """A frame with its row labels as columns, and each column's Python format, if it has one."""

    title: str
    frame: pd.DataFrame
    formats: Sequence[str | None] = ()


def native(value: Any) -> Any:
    """Return None, a bool, an int, a float, a date or text."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is None:
        return value.date() if value.time() == datetime.time() else value
    return value if type(value) is datetime.date else str(value)


def _pieces(frame: pd.DataFrame) -> Iterator[list[pd.Series]]:
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        yield [column for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()]


def _field(value: Any) -> str:
    if not isinstance(value, str):
        value = native(value)
    if isinstance(value, str):
        # CSV has no types, and quotes do not stop a formula. A leading apostrophe does.
        return '"' + "'" * bool(_FORMULA.match(value)) + value.replace('"', '""') + '"'
    return "" if value is None else str(value)


def _fields(column: pd.Series) -> Iterable[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return [str(value) if value == value else "" for value in column.tolist()]
    return map(_field, column.tolist())


def write_csv(file: TextIO, frame: pd.DataFrame) -> None:
    file.write(",".join(map(_field, frame.columns)) + "\n")
    for columns in _pieces(frame):
        # Readers skip an empty line, and with it a lone missing value.
        file.writelines((",".join(row) or '""') + "\n" for row in zip(*map(_fields, columns)))


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and a double needs up to 17."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper()


def _number_format(spec: str | None) -> str:
    found = re.fullmatch(r"\+?(,?)\.(\d+)([f%])", spec or "")
    if found is None:
        return "General"
    whole, decimals = "#,##0" if found[1] else "0", "0" * int(found[2])
    return f"{whole}.{decimals}".rstrip(".") + "%" * (found[3] == "%")


def _sheet_name(title: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\s\x00-\x1f]+", " ", title).strip()[:31].strip() or "Table"
    name, number = stem, 1
    while name.lower() in taken:
        number += 1
        name = f"{stem[:26]} {number}"
    taken.add(name.lower())
    return name


def _put(page: Any, row: int, column: int, value: Any, style: Any, dates: Any) -> None:
    value = native(value)
    if value is None:
        return
    if isinstance(value, bool):
        page.write_boolean(row, column, value)
    elif isinstance(value, float) and math.isfinite(value):
        page.write_number(row, column, _Exact(value), style)
    elif isinstance(value, int) and abs(value) < 10**15:  # Excel would round a longer id.
        page.write_number(row, column, value, style)
    elif isinstance(value, datetime.date) and value.year > 1900:
        kind = datetime.datetime if isinstance(value, datetime.datetime) else datetime.date
        page.write_datetime(row, column, value, dates[kind])
    elif len(text := str(value)) > _EXCEL_CHARACTERS:
        raise SpecificationError(
            f"A cell has {len(text):,} characters, and Excel's hold {_EXCEL_CHARACTERS:,}. "
            "Export to .csv instead."
        )
    elif text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and not escape it.
        page.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        page.write_string(row, column, text, style)


def workbook(sheets: Sequence[Sheet]) -> bytes:
    """Return an Excel file. Each sheet has its header in the first row, so programs can read it."""
    import xlsxwriter

    for rows, columns in (sheet.frame.shape for sheet in sheets):
        if rows >= _EXCEL_ROWS or columns > _EXCEL_COLUMNS:
            raise SpecificationError(
                f"The table is {rows:,} rows by {columns:,} columns, and an Excel sheet holds "
                f"{_EXCEL_ROWS - 1:,} by {_EXCEL_COLUMNS:,}. Export to .csv instead."
            )
    file, taken = io.BytesIO(), {"history"}  # Excel keeps that name for itself.
    book = xlsxwriter.Workbook(file, {"in_memory": True})
    bold = book.add_format({"bold": True, "bottom": 1})
    dates = {
        datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
        datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }
    for title, frame, formats in sheets:
        page = book.add_worksheet(_sheet_name(title, taken))
        page.freeze_panes(1, 0)
        for place, (name, values) in enumerate(frame.items()):
            pattern = _number_format(formats[place] if formats else None)
            style = book.add_format({"num_format": pattern})
            longest = max(len(str(value)) for value in [name, *values.iloc[:50]])
            page.set_column(place, place, min(max(longest + 2, 10), 60))
            _put(page, 0, place, name, bold, dates)
            for row, value in enumerate(values.tolist(), 1):
                _put(page, row, place, value, style, dates)
    book.close()
    return file.getvalue()
