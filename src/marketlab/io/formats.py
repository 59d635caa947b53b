"""Recognise a file by its contents, and take it through the steps that its format needs."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from marketlab.errors import DataError, SpecificationError, listing, warn
from marketlab.io import typed_files
from marketlab.io.cells import Cells, Conventions, Use, convert, trimmed
from marketlab.io.decoding import ENCODING_REMEDY, UNDECODED, as_utf8
from marketlab.io.delimited import split
from marketlab.io.layout import column_names, is_total


def parse(
    data: bytes,
    uses: Mapping[str, Use],
    conventions: Conventions,
    *,
    encoding: str | None,
    separator: str | None,
    sheet: str | int | None,
    header: int | None,
    footer: int | None,
) -> pd.DataFrame:
    """Return the table in a file. Here `header` counts from 0."""
    if data.startswith(b"\x89HDF"):
        raise DataError("This is a netCDF or HDF5 file. If marketlab saved it, use marketlab.load.")
    if typed_files.is_workbook(data):
        names, columns = typed_files.read_sheet(data, sheet, uses, header)
        table = _table(names, columns, uses, footer or 0)
        if conventions.others == "condition" and not typed_files.shows_every_cell(data):
            _flag_defaults(table)
    elif sheet is not None:
        raise SpecificationError("sheet= was given, but the file is not a workbook.")
    elif typed_files.is_stata(data) or typed_files.is_parquet(data):
        if header is not None or footer:
            raise SpecificationError("header= and footer= are for text files and workbooks.")
        read = typed_files.read_stata if typed_files.is_stata(data) else typed_files.read_parquet
        return _convert_strings(read(data, uses), uses, conventions)
    else:
        data, undecoded = as_utf8(data, encoding)
        names, texts, separator = split(data, uses, separator, header, footer or 0)
        conventions = replace(conventions, separator=separator, undecoded=undecoded)
        if undecoded and (garbled := [name for name in names if re.search(UNDECODED, name)]):
            message = f"The header has '{garbled[0]}'. {ENCODING_REMEDY}"
            if not "".join(uses).isascii():
                raise DataError(message)
            warn(message)
        table = _table(names, [Cells(text) for text in texts], uses, 0)
    if footer is None:
        _refuse_totals(table)
    return pd.DataFrame(convert(table, uses, conventions), copy=False)


def _table(
    header: list[str], columns: list[Cells], uses: Mapping[str, Use], footer: int
) -> dict[str, Cells]:
    """Name and trim the columns, and leave out empty rows and empty columns without a name."""
    table, in_use = {}, np.zeros(len(columns[0].text), dtype=bool)
    for name, given, cells in zip(column_names(header, uses), header, columns):
        text = trimmed(cells.text)
        filled = pc.binary_length(text).to_numpy() > 0
        in_use |= filled
        if given.strip() or filled.any():
            table[name] = Cells(text, cells.stored)
    rows = np.flatnonzero(in_use)[: -footer or None]
    if not len(rows):
        raise DataError("The file has column names, but no rows.")
    return table if len(rows) == len(in_use) else {n: c.take(rows) for n, c in table.items()}


def _flag_defaults(table: Mapping[str, Cells]) -> None:
    """Among tariffs an empty cell is no missing value: it may mean every country."""
    if gaps := [repr(name) for name, cells in table.items() if pc.equal(cells.text, "").true_count]:
        warn(
            f"The empty cells in {listing(gaps)} take their defaults. In this kind of workbook, an "
            "error such as #N/A or a merged cell can look empty too. Check the rules, or save the "
            "sheet as .xlsx."
        )


def _refuse_totals(table: Mapping[str, Cells]) -> None:
    for name, cells in table.items():
        last = cells.text[-1].as_py()
        if is_total(last) and pc.equal(cells.text, last).true_count == 1:
            raise DataError(
                f"The last row has {last!r} in column {name!r}, and looks like totals. Pass "
                "footer=1 to leave it out, or footer=0 to keep it."
            )


def _convert_strings(
    frame: pd.DataFrame, uses: Mapping[str, Use], conventions: Conventions
) -> pd.DataFrame:
    """Tidy the text of a typed file. It is converted only where its use calls for that."""
    strings = {}
    for name, values in frame.items():
        if pd.api.types.infer_dtype(values) == "string":
            text = pa.array(values.fillna("").to_numpy(object), pa.large_string())
            strings[name] = Cells(trimmed(text))
        elif values.dtype.kind in "if" and conventions.na_values:
            codes = pd.to_numeric(pd.Series(list(conventions.na_values)), errors="coerce")
            frame[name] = values.mask(values.isin(codes))
    uses = {name: uses.get(name, conventions.others or "text") for name in strings}
    for name, values in convert(strings, uses, conventions).items():
        frame[name] = values
    return frame
