"""What the Poisson and probit regressions share: the sample, least squares and the errors."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from marketlab.errors import DataError, InferenceWarning, SpecificationError, counted, listing, warn
from marketlab.model.columns import name_rows
from marketlab.multinational.fixed_effects import FixedEffects
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.jackknife import leave_each_out
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables


class Regression:
    """The rows that are not separated, and the regressors that those rows identify.

    Attributes:
        kept: Flags the rows, among all those given.
        effects: The fixed effects on the kept rows.
    """

    def __init__(
        self,
        outcome: Array,
        regressors: Variables,
        effects: Mapping[str, Groups],
        clusters: Groups | None,
        separated: Callable[[Array, Array, FixedEffects], Array],
        title: str,
    ) -> None:
        units = np.abs(regressors.values).max(axis=1).astype(float)
        units[units == 0] = 1
        values = regressors.values / units[:, None]

        every = FixedEffects(list(effects.values()), len(outcome))
        self.kept = ~separated(outcome, values, every)
        if not self.kept.any():
            raise DataError(
                "The regressors and fixed effects predict every outcome perfectly, so there is "
                "nothing to estimate. Use fewer regressors or coarser effects."
            )
        self.effects, values = every.take(self.kept), values[:, self.kept]
        identified, within = self.effects.independent(values)
        names = np.array(regressors.names, dtype=object)
        self._notes = []
        if not identified.all():
            where = " on the rows not separated" * (not self.kept.all())
            self._notes.append(
                f"Dropped {counted(int((~identified).sum()), 'regressor')}, constant or collinear "
                f"with other variables or the fixed effects{where}: "
                f"{listing(names[~identified], 20)}."
            )
            warn(f"{title}. {self._notes[-1]}")
        self._names, self._units = list(names[identified]), units[identified]
        self._values, self._within = values[identified], within[identified]
        self._given = effects
        self._clusters = None if clusters is None else clusters.take(self.kept)
        self._count = None if self._clusters is None else _informative(self._clusters, self._within)
        self._notes += _check_counts(len(self._names), self.effects, self._count)

    def regress(self, target: Array, weights: Array) -> tuple[Array, Array]:
        """Return the slopes, on rescaled regressors, and the fitted values of least squares."""
        left = self.effects.absorb(np.vstack([target, self._within]), weights)
        root = np.sqrt(weights)
        lengths = np.linalg.norm(left[1:] * root, axis=1)
        slopes = np.linalg.lstsq((left[1:] * root).T / lengths, left[0] * root)[0] / lengths
        return slopes, target - left[0] + slopes @ left[1:]

    def result(
        self,
        slopes: Array,
        index: Array,
        scores: Array,
        weights: Array,
        *,
        fitted: Array,
        title: str,
        method: str,
        jackknife: bool,
    ) -> GravityFit:
        """Report the estimates with their sandwich covariance, or that of `leave_each_out`.

        `index` leaves out the offset. `scores` and `weights` are the slope and the curvature of
        each kept row's log likelihood in it. `fitted` covers the separated rows too.
        """
        within = self.effects.absorb(self._within, weights)
        influence = (
            self._jackknife(within, scores, weights, title)
            if jackknife and self._names
            else self._sandwich(within, scores, weights)
        ) / self._units[:, None]
        return GravityFit(
            self._names,
            slopes / self._units,
            influence @ influence.T,
            kept=self.kept,
            fitted=fitted,
            effects=_levels(self._given, self.kept, self.effects, index - slopes @ self._values),
            title=title,
            method=method,
            clusters=self._count,
            notes=self._notes,
        )

    def _sandwich(self, within: Array, scores: Array, weights: Array) -> Array:
        inverse = np.linalg.inv(np.linalg.qr((within * np.sqrt(weights)).T, mode="r"))
        influence = inverse @ (inverse.T @ (within * scores))
        return influence if self._clusters is None else self._clusters.sum(influence)

    def _jackknife(self, within: Array, scores: Array, weights: Array, title: str) -> Array:
        assert self._clusters is not None and self._count is not None
        steps, lost = leave_each_out(within, scores, weights, self.effects.sets, self._clusters)
        self._notes.insert(0, "Errors are by the jackknife over clusters.")
        # With no more clusters than regressors there is a warning already.
        if lost.any() and self._count > len(lost):
            self._notes.append(
                f"Without one of the clusters, {listing(np.array(self._names)[lost], 20)} could "
                "not be estimated, so the standard error of each is too small."
            )
            warn(f"{title}. {self._notes[-1]}", InferenceWarning)
        # A slope that every cluster is needed for has no measure of error at all.
        steps[lost & ~steps.any(axis=1)] = np.nan
        return steps * np.sqrt(1 - 1 / self._count)


def finite_inputs(
    outcome: Array, regressors: Variables, offset: Array | None
) -> tuple[Array, Array]:
    """Return the outcome and the offset as floats, refusing a gap in any variable."""
    outcome = np.asarray(outcome, dtype=float)
    offset = np.zeros(len(outcome)) if offset is None else np.asarray(offset, dtype=float)
    for name, values in [
        ("outcome", outcome),
        ("offset", offset),
        *zip(regressors.names, regressors.values),
    ]:
        require(pd.RangeIndex(len(outcome)), name, ~np.isfinite(values))
    return outcome, offset


def require(index: pd.Index, name: str, gaps: Array) -> None:
    if gaps.any():
        raise DataError(
            f"{name!r} is empty, infinite or undefined in {name_rows(index, gaps)}. "
            "Fix those cells, or leave the rows out."
        )


def _informative(clusters: Groups, within: Array) -> int:
    """Count the clusters, except those whose rows the fixed effects fit exactly."""
    varies = (np.abs(within) > 1e-7).any(axis=0)
    return len(np.unique(clusters.ids[varies])) if len(within) else clusters.count


def _check_counts(terms: int, effects: FixedEffects, clusters: int | None) -> list[str]:
    """Refuse a sample with no information on the errors, and return any caution about one."""
    # With several sets the true count is larger, but finding it would cost a factorisation.
    least = terms + max((groups.count for groups in effects.sets), default=0)
    if terms and least >= effects.rows:
        raise SpecificationError(
            f"{counted(effects.rows, 'row')}, not counting separated ones, are too few for "
            f"{least} regressors and fixed effects."
        )
    if clusters is None or clusters > max(terms, 1):
        return []
    if clusters < 2:
        raise SpecificationError("Clustered errors take at least two clusters; there is one.")
    note = (
        f"With {counted(clusters, 'cluster')} for {counted(terms, 'regressor')}, the "
        "covariance matrix is singular and the standard errors are unreliable."
    )
    warn(note, InferenceWarning)
    return [note]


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
