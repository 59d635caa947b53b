"""Variables from formulas."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, MarketLabError, SpecificationError
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables

INTERCEPT = "Intercept"
_SUM_OF_NAMES = re.compile(r"\s*(1|[A-Za-z_]\w*)(\s*\+\s*[A-Za-z_]\w*)*\s*")
_TERM = r"\s*(?:\w+|(?:log|exp|sqrt|C)\(\s*\w+\s*\))\s*"
_HARMLESS = re.compile(rf"{_TERM}(?:[-+:*]{_TERM})*")


class StoredFormula(str):
    """A formula from a saved file. Formulas are Python code, and this one is not the user's."""

    def check(self) -> None:
        if self.strip() and not _HARMLESS.fullmatch(self):
            raise SpecificationError(
                f"The formula {self!r} came from a saved file, and could run code, so it is not "
                "evaluated. If you trust it, type it into a new cost function and fit that."
            )


class _Labels(pd.Categorical):
    """Categories that compare by label with any others, as in I(origin == country).

    Pooling two columns' categories instead would give each of them empty dummies.
    """

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, pd.Categorical):
            other = other.set_categories(self.categories)
            return (self.codes == other.codes) & (self.codes >= 0)
        return super().__eq__(other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)


def evaluate(
    formula: str, lookup: Callable[[str], pd.Series], index: pd.Index
) -> tuple[Variables, dict[str, Array]]:
    """Return a formula's columns, and for each input or term, the rows where it is unusable."""
    if not isinstance(formula, str):
        raise SpecificationError(f'A formula is text, such as "log(hp) + suv", not {formula!r}.')
    variables = _plain_sum(formula, lookup, len(index))
    gaps: dict[str, Array] = {}
    if variables is None:
        variables, gaps = _with_formulaic(formula, lookup, index)
    if not np.isfinite(variables.values.sum()):
        explained = np.any([np.zeros(len(index), dtype=bool), *gaps.values()], axis=0)
        for name, values in zip(variables.names, variables.values):
            gaps[name] = gaps.get(name, False) | (~np.isfinite(values) & ~explained)
    return variables, {name: rows for name, rows in gaps.items() if rows.any()}


def _plain_sum(formula: str, lookup: Callable[[str], pd.Series], length: int) -> Variables | None:
    """Handle "a + b" over numeric columns directly: formulaic would take most of a test's time."""
    if not _SUM_OF_NAMES.fullmatch(formula):
        return None
    columns = {INTERCEPT: np.ones(length)}
    for name in re.findall(r"[A-Za-z_]\w*", formula):
        values = lookup(name)
        if not pd.api.types.is_numeric_dtype(values):
            return None
        columns[name] = values.to_numpy(dtype=float, na_value=np.nan)
    return Variables.stack(columns, length)


def _with_formulaic(
    formula: str, lookup: Callable[[str], pd.Series], index: pd.Index
) -> tuple[Variables, dict[str, Array]]:
    import formulaic

    if "~" in formula or "|" in formula:
        raise SpecificationError(
            f"The formula {formula!r} must be a right-hand side alone, with no ~ or |. "
            "Instruments and fixed effects have their own keywords."
        )
    try:
        parsed = formulaic.Formula(formula)
        _check_arithmetic(formula)
        # formulaic leaves out the arguments of transforms that keep state, such as poly(x, 2).
        inner = re.findall(
            r"\b(?:poly|center|scale|standardize|bs|cs|cr|cc)\(\s*(\w+)\s*[,)]", formula
        )
        names = sorted({*map(str, parsed.required_variables), *inner})
        inputs = {name: lookup(name) for name in names}
        table = pd.DataFrame(
            {name: _prepared(values, formula).array for name, values in inputs.items()},
            pd.RangeIndex(len(index)),
        )
        with np.errstate(all="ignore"):
            matrix = parsed.get_model_matrix(table, context={}, na_action="ignore")
        values = np.ascontiguousarray(matrix.to_numpy(dtype=float).T)
    except MarketLabError:
        raise
    except Exception as error:
        cause = str(error).splitlines()[0]
        raise SpecificationError(f"The formula {formula!r} cannot be evaluated: {cause}") from error
    gaps = {name: values.isna().to_numpy() for name, values in inputs.items()}
    return Variables(tuple(matrix.columns), values), gaps


def _check_arithmetic(formula: str) -> None:
    """Outside I(), operators combine terms, so that "hp**2" is just hp."""
    from formulaic.parser.algos.tokenize import tokenize

    if re.search(r"\w\([^)`'\"]*\^|\{[^}`]*\^", formula):
        raise SpecificationError(f"In the formula {formula!r}, write a power with **, not ^.")
    words = [token.token for token in tokenize(formula)]
    for before, operator, after in zip(words, words[1:], words[2:]):
        removes_nothing = after not in ("(", "0", "1") and words.count(after) == 1
        if (
            operator == "/"
            or (operator in ("**", "^") and before != ")")
            or (operator == "-" and removes_nothing)
        ):
            raise SpecificationError(
                f"In the formula {formula!r}, {operator} would act on terms, not on numbers. Put "
                "arithmetic inside I(), as in I(a / b) or I(a**2). For nested terms, write a + a:b."
            )


def _prepared(values: pd.Series, formula: str) -> pd.Series:
    """Make numbers doubles, and keep numbers stored as text from becoming dummies."""
    declared = re.compile(rf"\bC\(\s*`?{re.escape(str(values.name))}(?!\w)")
    if pd.api.types.is_numeric_dtype(values):
        # Integers overflow in silence, as Stata's small ones do when squared. They stay whole only
        # to name categories.
        whole = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu"
        return values.astype(np.int64 if whole and declared.search(formula) else float)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Series(_Labels(values.cat.remove_unused_categories()))
    levels = pd.Series(values.dropna().unique(), dtype=object)
    numeric = pd.to_numeric(levels, errors="coerce").notna()
    if numeric.mean() > 0.5 and not declared.search(formula):
        example = (
            "" if numeric.all() else f", because of cells such as {levels[~numeric].iloc[0]!r}"
        )
        raise DataError(
            f"Column {values.name!r} holds numbers as text{example}. Convert it with "
            f"pandas.to_numeric, or write C({values.name}) if they are categories."
        )
    return pd.Series(_Labels(values.astype("category")))
