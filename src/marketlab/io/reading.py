"""read_table: users' files, as they are."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from marketlab.errors import (
    SpecificationError,
    UnknownLabelError,
    check_choice,
    check_count,
    listing,
)
from marketlab.io.decoding import file_bytes

if TYPE_CHECKING:
    from marketlab.io.cells import Use

#: The keywords that say how a file is written.
OPTIONS = ("encoding", "separator", "decimal", "dayfirst", "sheet", "header", "footer", "na_values")


def read_table(
    path: str | os.PathLike[str],
    *,
    ids: str | Iterable[str] = (),
    numbers: str | Iterable[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    footer: int | None = None,
    na_values: Any = (),
) -> pd.DataFrame:
    """Read a table from CSV, TSV, Excel, Stata or Parquet, compressed or not.

    The format, encoding, separator, header and spelling of numbers and dates come from the file
    itself. Where it leaves them open, a message names the keyword that settles the matter: an
    error for a column in `ids` or `numbers`, and a warning for any other, which stays text.

    Args:
        path: A local file.
        ids: Columns of labels, which become numbers only if that loses nothing. Here and in
            `numbers`, the case and spacing of the file's header do not matter.
        numbers: Columns that must hold numbers. 25% is 0.25.
        encoding: The code page of a text file that is not Unicode, such as "cp1252".
        separator: The character between cells.
        decimal: The decimal mark, "." or ",".
        dayfirst: Whether 01/02/2024 is in February.
        sheet: A workbook's sheet, by name or by position from 1.
        header: The row of column names, counted from 1 as in a spreadsheet.
        footer: How many rows of totals or notes to leave out at the end.
        na_values: Further spellings of a missing value, such as -999.

    Example:
        >>> with open("rates.csv", "w") as file:
        ...     for line in ["code;rate", "007;2,5%", "012;25%"]:
        ...         print(line, file=file)
        >>> ml.read_table("rates.csv", ids=["code"], numbers=["rate"]).to_dict("list")
        {'code': ['007', '012'], 'rate': [0.025, 0.25]}
    """
    uses: dict[str, Use] = dict.fromkeys(_several(ids), "period")
    uses.update(dict.fromkeys(_several(numbers), "number"))
    options: dict[str, Any] = dict(encoding=encoding, separator=separator, decimal=decimal)
    options.update(dayfirst=dayfirst, sheet=sheet, header=header, footer=footer)
    frame = read_for(path, uses, na_values=na_values, **options)
    if absent := [repr(name) for name in uses if name not in frame]:
        raise UnknownLabelError(
            f"The table has no column {listing(absent)}. The columns are {listing(frame, 40)}."
        )
    return frame


def read_for(
    path: str | os.PathLike[str],
    uses: Mapping[str, "Use"],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    footer: int | None = None,
    na_values: Any = (),
    others: "Use | None" = None,
) -> pd.DataFrame:
    """Read a table, given the use of the columns that it may have, and of any `others`."""
    from marketlab.io.cells import Conventions
    from marketlab.io.formats import parse

    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("dayfirst", dayfirst, (None, True, False))
    if separator is not None and len(str(separator).encode()) != 1:
        raise SpecificationError(f"separator must be one ASCII character, not {separator!r}.")
    return parse(
        file_bytes(path),
        uses,
        Conventions(decimal, dayfirst, _several(na_values), others=others),
        encoding=encoding,
        separator=separator,
        sheet=sheet if isinstance(sheet, str | None) else check_count("sheet", sheet),
        header=None if header is None else check_count("header", header) - 1,
        footer=None if footer is None else check_count("footer", footer, 0),
    )


def _several(values: Any) -> list[str]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [] if values is None else [str(values)]
    return [str(value) for value in values]
