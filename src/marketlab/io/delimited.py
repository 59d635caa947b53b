"""Split CSV and its relatives into columns of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from marketlab.errors import DataError, counted
from marketlab.io.layout import SEARCHED, find_header

# In order of preference: commas also occur inside numbers and names.
_SEPARATORS = "\t;|,"


def split(
    data: bytes, expected: Collection[str], separator: str | None, header: int | None, footer: int
) -> tuple[list[str], list[pa.Array], str]:
    """Return the header, the columns and the separator of UTF-8 text."""
    if b"\0" in data[:4096] and re.search(rb"[\x01-\x08]", data[:4096]):
        raise DataError("The file is not CSV, Excel, Stata or Parquet. Save it as one of those.")
    data = _without_footer(data, footer)
    lines = [line.decode() for line in _first_lines(data, SEARCHED + (header or 0))]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0])):
        separator, lines[0] = separator or declared[1], " " * len(lines[0].encode())
    try:
        separator = separator or max(_SEPARATORS, key=lambda s: _fit(lines[header or 0 :], s))
        rows, ends = _records(lines, separator)
        # The user counts lines, and a quoted title may take several.
        line = None if header is None else sum(end <= header for end in ends)
        top = find_header(rows, expected, line)
        names, skipped = rows[top], ends[top]
        start = len("".join(lines[:skipped]).encode())
        body, quoted = memoryview(data)[start:], data.find(b'"', start) >= 0
        # Separators may trail on the header alone, or on the rows alone.
        named = max(i for i, name in enumerate(names) if name.strip()) + 1
        width = max(named, _usual_width(rows[top + 1 :])[0])
        padded = quoted and f'{separator} "'.encode() in data
        columns = None if padded else _split_quickly(body, separator, width, quoted)
        if columns is None:
            columns = _split_carefully(body, separator, width, skipped)
    except csv.Error as error:
        raise DataError(f"The file cannot be split ({error}). Is a quote left open?") from error
    for extra in columns[len(names) :]:
        if pc.any(pc.not_equal(pc.utf8_trim_whitespace(extra), "")).as_py():
            raise DataError(
                f"The header on line {skipped} has {counted(len(names), 'name')}, but the rows "
                f"have {width} cells. Name every column, or pass header= or separator=."
            )
    if quoted:
        _refuse_open_quotes(columns, separator)
    return (names + [""] * width)[:width], columns, separator


def _first_lines(data: bytes, count: int) -> list[bytes]:
    return [m[0] for m in islice(re.finditer(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", data), count)]


def _without_footer(data: bytes, footer: int) -> bytes:
    for _ in range(footer):
        data = data.rstrip(b"\r\n " + _SEPARATORS.encode())
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]
    return data


def _records(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    numbered = [(row, reader.line_num) for row in reader]
    return [row for row, _ in numbered], [end for _, end in numbered]


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and "".join(row).strip())
    return widths.most_common(1)[0] if widths else (0, 0)


def _fit(lines: list[str], separator: str) -> tuple[int, bool]:
    """How many rows the separator splits alike. A single column is comma-separated."""
    count = _usual_width(_records(lines, separator)[0])[1]
    return count, not count and separator == ","


def _split_quickly(
    body: memoryview, separator: str, width: int, quoted: bool
) -> list[pa.Array] | None:
    names = [str(i) for i in range(width)]
    kind = pa.string() if len(body) < 2**31 else pa.large_string()
    # Arrow's threads must not hold Python's memory, which they could outlive at exit.
    own = pa.allocate_buffer(len(body))
    np.frombuffer(own, np.uint8)[:] = np.frombuffer(body, np.uint8)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(own),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=len(body) > 2**23),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, kind), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # One at a time, so that each column reuses the memory of the one before.
    pieces = table.columns[::-1]
    del table, own
    return [pieces.pop().combine_chunks() for _ in names]


def _split_carefully(body: memoryview, separator: str, width: int, skipped: int) -> list[pa.Array]:
    """Pass over blank lines and trailing separators, and name any line that does not fit."""
    text = io.StringIO(str(body, "utf-8"), newline="")
    reader, rows = csv.reader(text, delimiter=separator, skipinitialspace=True), []
    for row in reader:
        if not "".join(row).strip(" \t\x1a"):
            continue
        if len(row) < width or "".join(row[width:]).strip():
            raise DataError(
                f"Line {skipped + reader.line_num} ({separator.join(row)[:60]!r}) has "
                f"{counted(len(row), 'cell')}, not {width}. Mend it, leave out notes below the "
                "table with footer=, or pass header= or separator=."
            )
        rows.append(row)
    return [pa.array([row[i] for row in rows], pa.large_string()) for i in range(width)]


def _refuse_open_quotes(columns: list[pa.Array], separator: str) -> None:
    """A quote that is never closed swallows the rows below it."""
    mark = f"\\x{ord(separator):02x}"
    whole_row = rf"[\r\n]([^\r\n{mark}]*{mark}){{{min(len(columns) - 1, 100)}}}"
    for cells in columns:
        swallowed = cells.filter(pc.match_substring_regex(cells, whole_row))
        if len(swallowed):
            raise DataError(
                f"The cell that begins {swallowed[0].as_py()[:40]!r} runs on over whole rows. "
                "Close its quote."
            )
