"""Where a table lies in a file: its header, its names and its last row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from marketlab.errors import DataError, listing

#: How many rows are searched for the header.
SEARCHED = 200
_NUMBER = re.compile(r"[-+$€£(]*[\d.,]*\d[\d.,]*(e[-+]?\d+)?[ %€)]*", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal):?", re.IGNORECASE)
# Full-width letters, no-break spaces and invisible characters.
_PLAIN = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN |= dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " ")
_PLAIN |= dict.fromkeys((0, 0x200B, 0xFEFF), "")


def tidy(text: str) -> str:
    """One spelling of text that looks the same: composed accents, plain spaces, none outside."""
    return unicodedata.normalize("NFC", text.translate(_PLAIN)).strip()


def name_key(name: str) -> str:
    """The form in which headers are compared: "Market IDs " is market_ids."""
    return re.sub(r"[\s_]+", "_", tidy(name).casefold())


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str], line: int | None) -> int:
    """Return the position of the row of column names, below any title."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if line is not None:
        if line >= len(rows) or not filled[line]:
            raise DataError(f"header={line + 1} names an empty row. Rows count from 1.")
        return line
    if not any(filled):
        raise DataError("The file is empty.")
    keys = {name_key(name) for name in expected}
    matches = [len(keys & {name_key(cell) for cell in row}) if keys else 0 for row in rows]
    if max(matches) > 1:
        return matches.index(max(matches))

    numbers = [sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row) for row in rows]
    first = next(i for i, count in enumerate(filled) if count > max(filled) / 2)
    full = filled.index(max(filled))
    # A table saved with its index has no name for the first column.
    indexed = filled[first] == filled[full] - 1 and not rows[first][0].strip()
    if not indexed and not numbers[full] and any(numbers[full:]):
        # A row of text with a note in its margin is as wide as a header.
        usual = Counter(filter(None, filled[full + 1 :])).most_common(1)[0][0]
        if first < full and (any(numbers[first + 1 : full]) or filled[first] >= usual):
            raise DataError(
                f"The column names may be in row {first + 1} ({listing(rows[first])}) or row "
                f"{full + 1} ({listing(rows[full])}). Give their row with header=."
            )
        return full
    if numbers[first] == filled[first]:
        raise DataError(
            f"Row {first + 1} ({listing(rows[first])}) holds numbers, not column names. Add a "
            "header, or give its row with header=."
        )
    return first


def column_names(header: Sequence[str], expected: Collection[str]) -> list[str]:
    """Give every column a name of its own, in the caller's spelling where it has one."""
    names = [tidy(name) for name in header]
    for name in expected:
        found = [i for i, other in enumerate(names) if other == name] or [
            i
            for i, other in enumerate(names)
            if name_key(other) == name_key(name) and other not in expected
        ]
        if len(found) > 1:
            raise DataError(
                f"Columns {listing(i + 1 for i in found)} are all called {name!r}. Rename them."
            )
        if found:
            names[found[0]] = name
    seen: set[str] = set()
    for i, name in enumerate(names):
        if not name or name in seen:
            name = f"{name or 'column'}_{i + 1}"
            while name in names:
                name += "_"
        names[i] = name
        seen.add(name)
    return names


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))
