"""Numbers as people write them: 1,234.5 and 1.234,5, $12, 25% and (3)."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Spellings of a missing number, in lower case.
_MISSING = ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "\\n"]
_MISSING += [".", "..", "...", ":", "-", "--", "\u2013", "\u2014"]
_MISSING += [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # Stata's.

_CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₽₺]|kr\.?|zł|Kč"
    "|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|MXN|KRW|INR|BRL|SEK|NOK|DKK|PLN"
)
_DRESSED = re.compile(
    rf"([-+]?) ?({_CURRENCY})? ?([-+(]?) ?([.,]?\d(?:[\d.,' ]*\d)?\.?)([eE][-+]?\d+)?"
    rf" ?(%|{_CURRENCY})? ?([-)]?)",
    re.ASCII,
)
_SPELLINGS = {
    point: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{point}]\d*)?"
    )
    for point, group in (".,", ",.")
}
_BLOCK = 20_000
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


class Unreadable(Exception):
    """A column cannot be converted. The message continues "Column 'x' ...".

    Attributes:
        suspect: Whether the column looks meant for conversion, rather than like ordinary text.
    """

    def __init__(self, message: str, suspect: bool = True) -> None:
        super().__init__(message)
        self.suspect = suspect


@dataclass
class Readings:
    """A column's values under each decimal mark that fits all its cells."""

    values: dict[str, np.ndarray]
    #: A cell whose value depends on the mark, if any does.
    example: str | None = None
    percent: bool = False

    @property
    def mark(self) -> str | None:
        """The mark, if this column shows which one the file uses."""
        return next(iter(self.values)) if len(self.values) == 1 else None

    def under(self, mark: str | None) -> np.ndarray:
        """The values, given the mark that the rest of the file shows."""
        if self.mark or self.example is None:
            return next(iter(self.values.values()))
        if mark is None:
            raise Unreadable(
                f"has {self.example!r}, where the mark may be a decimal one or may separate "
                'thousands. Pass decimal="." or decimal=",".'
            )
        return self.values[mark]


def read_numbers(cells: pa.Array, decimal: str | None) -> Readings:
    """Read trimmed text, or raise Unreadable."""
    # Most columns have no gaps, and need no search for them.
    if plain := _read_plain(cells, decimal):
        return plain
    missing = pc.is_in(pc.ascii_lower(cells), pa.array(_MISSING, cells.type))
    cells = pc.if_else(missing, pa.scalar(None, cells.type), cells)
    return _read_plain(cells, decimal) or _read_dressed(cells, decimal)


def _read_plain(cells: pa.Array, decimal: str | None) -> Readings | None:
    """The quick path, for digits and one kind of mark."""
    for mark in decimal or ".,":
        other = "," if mark == "." else "."
        try:
            # In blocks, because a cast that fails is slow and does not stop at the first failure.
            edges = [0, *range(50, len(cells), _BLOCK), len(cells)]
            values = np.concatenate([_cast(cells[a:b], mark) for a, b in pairwise(edges)])
        except pa.ArrowInvalid:
            continue
        if decimal is not None:
            return Readings({mark: values})
        # Whole numbers are common, and their bytes show at once that they have no mark.
        if not (np.frombuffer(cells.buffers()[2] or b"", np.uint8) == ord(mark)).any():
            return Readings({mark: values, other: values})
        for part in (cells[:50], cells):
            marked = part.filter(pc.match_substring(part, mark))
            grouped = pc.match_substring_regex(marked, rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")
            if len(marked) and not pc.all(grouped).as_py():
                return Readings({mark: values})
        if not len(marked):
            return Readings({mark: values, other: values})
        whole = pc.cast(pc.replace_substring(cells, mark, ""), pa.float64())
        both = {mark: values, other: whole.to_numpy(zero_copy_only=False)}
        return Readings(both, marked[0].as_py())
    return None


def _cast(cells: pa.Array, mark: str) -> np.ndarray:
    if mark == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)


def _undress(cell: str) -> tuple[str, str, str, str] | None:
    """Return the sign, digits, exponent and unit of a number."""
    if not cell.isascii():
        if any(unicodedata.category(char) == "No" for char in cell):
            return None  # A footnote's superscript is no digit.
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    if cell[:1] == "(" and cell[-1:] == ")":
        cell = "-" + cell[1:-1]
    match = _DRESSED.fullmatch(cell)
    if match is None:
        return None
    outer, before, inner, digits, exponent, after, last = match.groups("")
    sign = outer + inner + last
    if sign not in ("", "+", "-", "()") or (before and after):
        return None
    return "" if sign in ("", "+") else "-", digits, exponent, before + after


def _read_dressed(cells: pa.Array, decimal: str | None) -> Readings:
    first = cells.drop_null()[:200].to_pylist()
    wrong = [cell for cell in first if _undress(cell) is None]
    if len(wrong) > len(first) / 2:
        # Numbers with one unit, as in "100 hp", are not ordinary text.
        found = [re.fullmatch(r"[-+]?\d[\d.,]* ?([^\W\d][\w/]*)", cell) for cell in wrong]
        suffixes = {match and match[1] for match in found}
        measured = len(suffixes) == 1 and None not in suffixes
        raise Unreadable(f"must hold numbers, but has text such as {wrong[0]!r}.", measured)
    coded = cells.dictionary_encode()
    texts = coded.dictionary.to_pylist()
    values = {mark: np.full(len(texts) + 1, np.nan) for mark in decimal or ".,"}
    units, misfits = {}, []
    for i, text in enumerate(texts):
        parts = _undress(text)
        if parts is None:
            row = pc.index(cells, text).as_py()
            raise Unreadable(
                f"must hold numbers, but has {text!r} in row {row}. Mend it or, if it stands for "
                "a missing value, list it in na_values=."
            )
        sign, digits, exponent, unit = parts
        if digits.strip("0.,"):
            units[unit] = text
        # Shifting the exponent makes 7.1% the very number that 0.071 is.
        power = int(exponent[1:] or 0) - 2 * (unit == "%")
        for mark in list(values):
            if _SPELLINGS[mark].fullmatch(digits):
                bare = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
                values[mark][i] = float(f"{sign}{bare}e{power}")
            else:
                del values[mark]
                misfits.append(repr(text))
        if not values:
            shown = " and ".join(dict.fromkeys(misfits))
            marks = f"decimal={decimal!r} does not fit" if decimal else "no one decimal mark fits"
            raise Unreadable(f"has {shown}, which {marks}. Write its numbers in one way.")
    if len(units.keys() - {""}) > 1 or {"%", ""} <= units.keys():
        shown = " and ".join(map(repr, units.values()))
        raise Unreadable(f"mixes units, as in {shown}. Write its numbers in one unit.")
    example = None
    if len(values) == 2 and (differs := values["."][:-1] != values[","][:-1]).any():
        example = texts[differs.argmax()]
    codes = coded.indices.fill_null(-1).to_numpy()
    return Readings({mark: each[codes] for mark, each in values.items()}, example, "%" in units)
