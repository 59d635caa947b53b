"""Poisson pseudo-maximum likelihood (PPML): the one gravity regression of the trade models."""

import re
from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from marketlab.errors import (
    ConvergenceError,
    DataError,
    InferenceWarning,
    SpecificationError,
    UnknownLabelError,
    counted,
    listing,
    warn,
)
from marketlab.model.columns import as_floats, name_rows
from marketlab.model.formulas import INTERCEPT, evaluate
from marketlab.model.labels import Labelled, as_list
from marketlab.model.sample import Effects
from marketlab.multinational.fixed_effects import FixedEffects
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.separation import separated
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables

_MOST_STEPS = 100
# The largest change in a log fitted value at the last step. Newton's error is about its square.
_TOLERANCE = 1e-7


def gravity(
    table: pd.DataFrame,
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
        table: One row for each flow.
        outcome: The column of flows, in levels and in any unit.
        formula: The regressors, such as "log(distance) + border". There is an intercept unless
            effects are absorbed.
        absorb: Fixed effects: "exporter + importer", "exporter:year", or a list of these.
        cluster: A column, or an interaction such as "exporter:importer", to cluster errors by.
            Without it they are robust to heteroskedasticity.

    Raises:
        DataError: If a cell in use is empty, or a flow is negative.
        ConvergenceError: If the estimates do not settle.
    """
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"table must be a pandas DataFrame, not {type(table).__name__}.")
    if not len(table):
        raise DataError("The table has no rows.")
    flows = as_floats(_column(table, outcome))
    _require(table.index, outcome, ~np.isfinite(flows))
    if (flows < 0).any():
        raise DataError(
            f"{outcome!r} is negative in {name_rows(table.index, flows < 0)}. "
            "PPML takes flows in levels, not in logs."
        )
    regressors, gaps = evaluate(formula or "1", lambda name: _column(table, name), table.index)
    for name, rows in gaps.items():
        _require(table.index, name, rows)
    effects = _read_groups(table, "absorb", absorb)
    if effects and regressors.names[:1] == (INTERCEPT,):
        regressors = Variables(regressors.names[1:], regressors.values[1:])
    clusters = list(_read_groups(table, "cluster", cluster).values())
    if len(clusters) > 1:
        raise SpecificationError(
            f'Errors are clustered one way, by a column or by "a:b", not by {cluster!r}.'
        )
    return poisson(flows, regressors, effects, *clusters, title=f"Gravity: {outcome}")


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str) or name not in table.columns:
        raise UnknownLabelError(
            f"The table has no column {name!r}. It has {listing(table.columns, 20)}."
        )
    if isinstance(table[name], pd.DataFrame):
        raise DataError(f"The table has several columns called {name!r}. Keep one.")
    return table[name]


def _require(index: pd.Index, name: str, gaps: Array) -> None:
    if gaps.any():
        raise DataError(
            f"{name!r} is empty, infinite or undefined in {name_rows(index, gaps)}. "
            "Fix those cells, or leave the rows out."
        )


def _read_groups(table: pd.DataFrame, keyword: str, entries: Effects) -> dict[str, Groups]:
    """Read "a", "a + b", "a:b" or a list of these."""

    def groups(name: str) -> Groups:
        if name not in table.columns:
            name = re.sub(r"^C\((.*)\)$", r"\1", name.strip()).strip("`")
        labelled = Labelled.from_values(_column(table, name), name)
        _require(table.index, name, labelled.ids < 0)
        return Groups.of(labelled.ids)

    sets = {}
    for entry in [] if entries is None else as_list(entries):
        if not isinstance(entry, str):
            raise SpecificationError(f"{keyword} names columns, but it was given {entry!r}.")
        for term in [entry] if entry in table.columns else entry.split("+"):
            names = [term] if term in table.columns else term.split(":")
            sets[term.strip()] = reduce(Groups.cross, map(groups, names))
    return sets


def poisson(
    outcome: Array,
    regressors: Variables,
    effects: Mapping[str, Groups],
    clusters: Groups | None = None,
    *,
    offset: Array | None = None,
    title: str = "Gravity",
) -> GravityFit:
    """Fit E[outcome] = exp(offset + regressors' terms + effects). No intercept is added.

    Every set of effects but the first has its lowest kept level at 0. Where the sets are nested, or
    the rows fall into unlinked blocks, that does not pin them down: only their sums mean anything.
    """
    outcome = np.asarray(outcome, dtype=float)
    offset = np.zeros(len(outcome)) if offset is None else np.asarray(offset, dtype=float)
    _check(outcome, regressors, offset)
    units = np.abs(regressors.values).max(axis=1).astype(float)
    units[units == 0] = 1
    values = regressors.values / units[:, None]

    every = FixedEffects(list(effects.values()), len(outcome))
    kept = ~separated(outcome, values, every)
    absorbed, values = every.take(kept), values[:, kept]
    identified, within = absorbed.independent(values)
    names = np.array(regressors.names, dtype=object)
    notes = []
    if not identified.all():
        notes.append(
            f"Dropped {counted(int((~identified).sum()), 'regressor')}, constant or collinear with "
            f"other variables or the fixed effects{' on the rows not separated' * (not kept.all())}"
            f": {listing(names[~identified], 20)}."
        )
        warn(notes[-1])
    values, within, units = values[identified], within[identified], units[identified]
    clusters = None if clusters is None else clusters.take(kept)
    notes += _check_counts(len(values), absorbed, clusters)

    mean = outcome[kept].mean()
    flows, shift = outcome[kept] / mean, offset[kept] - np.log(mean)
    slopes, index = _maximise(flows, within, absorbed, shift, title)
    expected = np.exp(index)
    within = absorbed.absorb(within, expected)
    inverse = np.linalg.inv(np.linalg.qr((within * np.sqrt(expected)).T, mode="r"))
    influence = inverse @ (inverse.T @ (within * (flows - expected))) / units[:, None]
    if clusters is not None:
        influence = clusters.sum(influence)

    fitted = np.zeros(len(outcome))
    fitted[kept] = mean * expected
    return GravityFit(
        list(names[identified]),
        slopes / units,
        influence @ influence.T,
        kept=kept,
        fitted=fitted,
        effects=_levels(effects, kept, absorbed, index - shift - slopes @ values),
        title=title,
        method="PPML",
        clusters=None if clusters is None else clusters.count,
        notes=notes,
    )


def _check(outcome: Array, regressors: Variables, offset: Array) -> None:
    rows = pd.RangeIndex(len(outcome))
    for name, values in [
        ("outcome", outcome),
        ("offset", offset),
        *zip(regressors.names, regressors.values),
    ]:
        _require(rows, name, ~np.isfinite(values))
    if (outcome < 0).any():
        raise DataError(f"The outcome is negative in {name_rows(rows, outcome < 0)}.")
    if not outcome.any():
        raise DataError("The outcome is never positive, so there is nothing to estimate.")


def _check_counts(terms: int, effects: FixedEffects, clusters: Groups | None) -> list[str]:
    """Refuse a sample with no information on the errors, and return any caution about one."""
    # With several sets the true count is larger, but finding it would cost a factorisation.
    least = terms + max((groups.count for groups in effects.sets), default=0)
    if terms and least >= effects.rows:
        raise SpecificationError(
            f"{counted(effects.rows, 'row')}, not counting separated ones, are too few for "
            f"{least} regressors and fixed effects."
        )
    if clusters is None or clusters.count > max(terms, 1):
        return []
    if clusters.count < 2:
        raise SpecificationError("Clustered errors take at least two clusters; there is one.")
    note = (
        f"With {counted(clusters.count, 'cluster')} for {counted(terms, 'regressor')}, the "
        "covariance matrix is singular and the standard errors are unreliable."
    )
    warn(note, InferenceWarning)
    return [note]


def _maximise(
    flows: Array, within: Array, effects: FixedEffects, offset: Array, title: str
) -> tuple[Array, Array]:
    """Return the slopes and log fitted values, by Newton's method with step halving.

    `flows` has mean 1, and `within` is the regressors less any fixed effects.
    """

    def regress(target: Array, weights: Array) -> tuple[Array, Array]:
        left = effects.absorb(np.vstack([target, within]), weights)
        root = np.sqrt(weights)
        lengths = np.linalg.norm(left[1:] * root, axis=1)
        slopes = np.linalg.lstsq((left[1:] * root).T / lengths, left[0] * root)[0] / lengths
        return slopes, target - left[0] + slopes @ left[1:]

    start = (flows + 1) / 2
    slopes, index = regress(np.log(start) + flows / start - 1 - offset, start)
    index += offset
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            # Matching each level's total is cheap. Newton would lower a log by only 1 a step.
            for groups in effects.sets:
                index += np.log(groups.sum(flows) / groups.sum(np.exp(index)))[groups.ids]
            expected = np.maximum(np.exp(index), 1e-300)
            if not np.isfinite(expected).all():
                break
            change, step = regress(flows / expected - 1, expected)
            if np.abs(step).max() < _TOLERANCE:
                return slopes + change, index + step
            # The gain in likelihood, written so that rounding does not swamp a small one.
            for size in 0.5 ** np.arange(50):
                if size * (flows @ step) - expected @ np.expm1(size * step) > -1e-13 * len(flows):
                    break
            slopes, index = slopes + size * change, index + size * step
    raise ConvergenceError(
        f"The PPML regression {title!r} did not converge. Look for extreme values of the outcome "
        "or the regressors, and for terms that are nearly collinear or nearly predict the zeros."
    )


def _levels(
    effects: Mapping[str, Groups], kept: Array, absorbed: FixedEffects, total: Array
) -> dict[str, Array]:
    """Split each row's total effect among the sets, numbered as they were given."""
    solved = np.split(absorbed.solve(total), absorbed.starts[1:-1])
    levels: dict[str, Array] = {}
    for (name, given), renumbered, values in zip(effects.items(), absorbed.sets, solved):
        each = np.full(given.count, np.nan)
        each[renumbered.pick(given.ids[kept])] = values
        if levels:
            base = each[given.ids[kept].min()]
            each -= base
            levels[next(iter(levels))] += base
        levels[name] = each
    return levels
