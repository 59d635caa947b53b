"""The gravity regression as users ask for it: from a table and a formula."""

import re
from functools import reduce

import numpy as np
import pandas as pd

from marketlab.errors import (
    DataError,
    SpecificationError,
    UnknownLabelError,
    listing,
)
from marketlab.model.columns import as_floats, name_rows
from marketlab.model.formulas import INTERCEPT, evaluate
from marketlab.model.labels import Labelled, as_list
from marketlab.model.sample import Effects
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.poisson import poisson
from marketlab.multinational.regression import require
from marketlab.numerics.arrays import Groups
from marketlab.numerics.iv import Variables


def gravity(
    frame: pd.DataFrame,
    outcome: str,
    formula: str,
    *,
    absorb: Effects = None,
    cluster: str | None = None,
) -> GravityFit:
    """Regress flows, zeros included, by Poisson pseudo-maximum likelihood (PPML).

    Zeros that the model predicts perfectly are separated: they are left out and counted. Collinear
    terms are dropped with a warning. Standard errors have no small-sample factor. With several sets
    of effects, more than two million rows times levels need the `gravity` extra.

    Args:
        frame: One row for each flow.
        outcome: The column of flows, in levels and in any unit.
        formula: The regressors, such as "log(distance) + border". There is an intercept unless
            effects are absorbed.
        absorb: Fixed effects: "exporter + importer", "exporter:year", or a list of these.
        cluster: A column, or an interaction such as "exporter:importer", to cluster errors by.
            Without it they are robust to heteroskedasticity.

    Raises:
        DataError: If a cell in use is empty, or a flow is negative.
        ConvergenceError: If the estimates do not settle.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"flow": [120, 80, 0, 20, 40], "distance": [1, 1, 5, 5, 5]})
        >>> fit = ml.multinational.gravity(frame, "flow", "log(distance)")
        >>> print(f"{fit.coefficients['log(distance)']:.2f}")
        -1.00
    """
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"frame must be a pandas DataFrame, not {type(frame).__name__}.")
    if not len(frame):
        raise DataError("The table has no rows.")
    flows = as_floats(_column(frame, outcome))
    require(frame.index, outcome, ~np.isfinite(flows))
    if (flows < 0).any():
        raise DataError(
            f"{outcome!r} is negative in {name_rows(frame.index, flows < 0)}. "
            "PPML takes flows in levels, not in logs."
        )
    regressors, gaps = evaluate(formula or "1", lambda name: _column(frame, name), frame.index)
    for name, rows in gaps.items():
        require(frame.index, name, rows)
    effects = _read_groups(frame, "absorb", absorb)
    if effects and regressors.names[:1] == (INTERCEPT,):
        regressors = Variables(regressors.names[1:], regressors.values[1:])
    clusters = list(_read_groups(frame, "cluster", cluster).values())
    if len(clusters) > 1:
        raise SpecificationError(
            f'Errors are clustered one way, by a column or by "a:b", not by {cluster!r}.'
        )
    return poisson(flows, regressors, effects, *clusters, title=f"Gravity: {outcome}")


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str) or name not in frame.columns:
        raise UnknownLabelError(
            f"The table has no column {name!r}. It has {listing(frame.columns, 20)}."
        )
    if isinstance(frame[name], pd.DataFrame):
        raise DataError(f"The table has several columns called {name!r}. Keep one.")
    return frame[name]


def _read_groups(frame: pd.DataFrame, keyword: str, entries: Effects) -> dict[str, Groups]:
    """Read "a", "a + b", "a:b" or a list of these."""

    def groups(name: str) -> Groups:
        if name not in frame.columns:
            name = re.sub(r"^C\((.*)\)$", r"\1", name.strip()).strip("`")
        labelled = Labelled.from_values(_column(frame, name), name)
        require(frame.index, name, labelled.ids < 0)
        return Groups.of(labelled.ids)

    sets = {}
    for entry in [] if entries is None else as_list(entries):
        if not isinstance(entry, str):
            raise SpecificationError(f"{keyword} names columns, but it was given {entry!r}.")
        for term in [entry] if entry in frame.columns else entry.split("+"):
            names = [term] if term in frame.columns else term.split(":")
            sets[term.strip()] = reduce(Groups.cross, map(groups, names))
    return sets
