"""Workbooks, Stata and Parquet: files that store numbers as numbers."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from marketlab.errors import DataError, MarketLabError, listing, warn
from marketlab.io.cells import Cells, Use
from marketlab.io.layout import SEARCHED, column_names, find_header, name_key, tidy


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def shows_every_cell(data: bytes) -> bool:
    """Only in .xlsx can every error and merged cell be told from an empty one."""
    if not data.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        return "xl/workbook.xml" in book.namelist()


def is_stata(data: bytes) -> bool:
    return re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", data) is not None


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1\x15")


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (MarketLabError, MemoryError):
        raise
    except Exception as error:  # Each library fails in many ways on a damaged file.
        raise DataError(f"The {kind} is damaged, incomplete or protected: {error}") from error


def read_sheet(
    data: bytes, sheet: str | int | None, expected: Collection[str], header: int | None
) -> tuple[list[str], list[Cells]]:
    """Return a sheet's header and columns."""
    from python_calamine import CalamineWorkbook

    with _reading("workbook"):
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(data))
        names = book.sheet_names
        if sheet is None:
            found = [name for name in names if book.get_sheet_by_name(name).height] or names[:1]
        elif isinstance(sheet, str):
            found = [name for name in names if name_key(name) == name_key(sheet)]
        else:
            found = names[sheet - 1 : sheet]
        if len(found) != 1:
            raise DataError(
                f"Choose one of the sheets with sheet=: {listing(map(repr, names), 20)}."
            )
        chosen = book.get_sheet_by_name(found[0])
        rows = chosen.to_python(skip_empty_area=False)
        merged = chosen.merged_cell_ranges or ()
    first = [[_spelled(cell) for cell in row] for row in rows[: SEARCHED + (header or 0)]]
    top = find_header(first, expected, header)
    for (start, column), (end, last_column) in merged:
        # A cell that is merged downwards speaks for each of its rows.
        if start > top and column == last_column < len(first[top]):
            for row in rows[start + 1 : end + 1]:
                row[column] = rows[start][column]
    columns = []
    for i in range(len(first[top])):
        cells = [row[i] for row in rows[top + 1 :]]
        stored = np.array([x if type(x) in (int, float) else np.nan for x in cells], float)
        columns.append(Cells(pa.array(map(_spelled, cells), pa.large_string()), stored))
    return first[top], columns


def _with_errors_as_text(data: bytes) -> io.BytesIO:
    """calamine reads #DIV/0! as an empty cell, which in a table of tariffs means the default."""
    if not data.startswith(b"PK"):
        return io.BytesIO(data)
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        sheets = {n: source.read(n) for n in source.namelist() if n.startswith("xl/worksheets/")}
        if not any(b' t="e"' in content for content in sheets.values()):
            return io.BytesIO(data)
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as target:
            for name in source.namelist():
                content = sheets.get(name, b"").replace(b' t="e"', b' t="str"')
                target.writestr(name, content or source.read(name))
    copy.seek(0)
    return copy


def _spelled(cell: Any) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def read_parquet(data: bytes, uses: Mapping[str, Use]) -> pd.DataFrame:
    import pyarrow.parquet

    with _reading("Parquet file"):
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        for i, field in enumerate(table.schema):
            if pa.types.is_decimal(field.type) and field.type.scale:
                table = table.set_column(i, field.name, table[i].cast(pa.string()).cast("float64"))
        frame = table.to_pandas(date_as_object=False)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    return frame.set_axis(column_names([str(name) for name in frame], uses), axis=1)


def read_stata(data: bytes, uses: Mapping[str, Use]) -> pd.DataFrame:
    """Read a dataset, with its value labels in place of the codes that they name."""
    if data.startswith(b"<") and b"</stata_dta>" not in data[-64:]:
        raise DataError("The Stata file is incomplete: its end is cut off.")
    with _reading("Stata file"), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        frame = reader.read(convert_categoricals=False)
        labels = reader.value_labels()
        # pandas has no public way to say which labels and format belong to which column.
        label_names, formats = (getattr(reader, name, ()) for name in ("_lbllist", "_fmtlist"))
    if not len(label_names) == len(formats) == frame.shape[1]:
        raise DataError(
            f"A Stata file's value labels cannot be found with pandas {pd.__version__}. Read it "
            "with pandas.read_stata, and pass the frame."
        )
    frame.columns = column_names(list(frame), uses)
    for name, label_name, shown_as in zip(list(frame), label_names, formats):
        values = frame[name]
        if shown_as.startswith("%ty"):
            values = values.dt.year
        if values.dtype.kind in "if":
            # Stata stores small integers in one byte, where their squares would overflow.
            values = values.astype(np.int64 if values.dtype.kind == "i" else float)
        if label_name in labels and uses.get(name) != "number":
            values = _labelled(values, labels[label_name], name in uses)
        frame[name] = values
    return frame


def _labelled(codes: pd.Series, labels: Mapping[Any, str], is_id: bool) -> pd.Series:
    present = codes.dropna().unique().tolist()
    unlabelled = [code for code in present if code not in labels]
    if unlabelled and not is_id:
        if 2 * len(unlabelled) >= len(present):
            return codes  # An amount, with a few special values labelled.
        warn(
            f"Column {codes.name!r} is read as categories, but has no label for "
            f"{listing(map(_spelled, unlabelled))}. If it is an amount, drop its value labels."
        )
    names = {code: tidy(labels.get(code, "")) or _spelled(code) for code in present}
    counts = Counter(name.casefold() for name in names.values())
    for code, name in names.items():
        if counts[name.casefold()] > 1:
            names[code] = f"{name} ({_spelled(code)})"
    return codes.map(names)
