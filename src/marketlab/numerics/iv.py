"""Two-stage least squares: the one regression behind demand, cost and the conduct tests.

Variables are rows of a matrix, so that each is contiguous in memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError, counted, listing
from marketlab.numerics.absorb import absorb
from marketlab.numerics.arrays import Array, Groups

# A variable is collinear when the others leave less than this fraction of its length.
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Variables:
    """Named variables: `values` has one row for each name."""

    names: tuple[str, ...]
    values: Array

    @classmethod
    def stack(cls, columns: dict[str, Array], length: int) -> "Variables":
        values = np.array(list(columns.values()), dtype=float).reshape(len(columns), length)
        return cls(tuple(columns), values)

    def take(self, rows: Array | slice) -> "Variables":
        return Variables(self.names, self.values[:, rows])

    def join(self, other: "Variables") -> "Variables":
        """Stack two sets. A name that repeats gets a number, so that each can be looked up."""
        names: dict[str, None] = {}
        for name in self.names + other.names:
            names[f"{name} ({len(names) + 1})" if name in names else name] = None
        return Variables(tuple(names), np.vstack([self.values, other.values]))


def orthonormalise(variables: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Gram-Schmidt in place and in order. Return (basis, triangle, which variables were kept).

    `variables[kept] == triangle.T @ basis`. Collinearity is judged against `lengths`.
    """
    triangle = np.zeros((len(variables), len(variables)))
    kept = np.zeros(len(variables), dtype=bool)
    rank = 0
    for index, vector in enumerate(variables):
        length = lengths[index]
        triangle[:, rank] = 0
        for _ in range(3):
            before = length
            if rank:
                overlap = variables[:rank] @ vector
                vector -= overlap @ variables[:rank]
                triangle[:rank, rank] += overlap
            length = np.sqrt(vector @ vector)
            # A vector that lost most of its length needs another pass to be orthogonal.
            if length > 0.05 * before:
                break
        if length > _COLLINEAR * lengths[index]:
            np.divide(vector, length, out=variables[rank])
            triangle[rank, rank], kept[index] = length, True
            rank += 1
    return variables[:rank], triangle[:rank, :rank], kept


def _lengths(variables: Array) -> Array:
    return np.sqrt(np.einsum("kn,kn->k", variables, variables))


class IVDesign:
    """Regressors and instruments, factored once for any number of dependent variables."""

    def __init__(
        self,
        exogenous: Variables,
        endogenous: Variables,
        instruments: Variables,
        effects: Sequence[Groups] = (),
        clusters: Groups | None = None,
    ) -> None:
        self.effects, self.clusters = effects, clusters
        self.observations = exogenous.values.shape[1]
        both = np.vstack([exogenous.values, instruments.values])
        lengths = _lengths(both)
        basis, triangle, kept = orthonormalise(self._absorb(both), lengths)
        split = len(exogenous.names)
        rank = int(kept[:split].sum())
        self._controls, self._triangle = basis[:rank], triangle[:rank, :rank]
        #: Orthonormal excluded instruments, with the exogenous variables partialled out.
        self.instruments = basis[rank:]

        names = np.array(exogenous.names + instruments.names, dtype=object)
        self.exogenous_names = tuple(names[:split][kept[:split]])
        self.instrument_names = tuple(names[split:][kept[split:]])
        self.endogenous_names = endogenous.names
        self.dropped_regressors = tuple(names[:split][~kept[:split]])
        self.dropped_instruments = tuple(names[split:][~kept[split:]])
        self.notes = self._describe_dropped()
        self._check_counts(len(basis))

        self.endogenous, self._endogenous_on_controls = self.partial(endogenous.values)
        self.first_stage = self.instruments @ self.endogenous.T
        _, _, identified = orthonormalise(self.first_stage.T.copy(), _lengths(endogenous.values))
        if not identified.all():
            raise SpecificationError(
                f"The instruments do not move {listing(np.array(endogenous.names)[~identified])} "
                "apart from the other regressors and fixed effects, so its coefficient is not "
                "identified. Change the instruments, or drop the term."
            )
        self._solver = _left_inverse(self.first_stage)

    def _describe_dropped(self) -> tuple[str, ...]:
        return tuple(
            f"Dropped {counted(len(names), kind)}, constant or collinear with other variables or "
            f"the fixed effects: {listing(names, 20)}."
            for kind, names in (
                ("regressor", self.dropped_regressors),
                ("instrument", self.dropped_instruments),
            )
            if names
        )

    def _check_counts(self, rank: int) -> None:
        if len(self.instruments) < len(self.endogenous_names):
            raise SpecificationError(
                f"Estimating {listing(self.endogenous_names)} takes at least "
                f"{counted(len(self.endogenous_names), 'instrument')} outside the formula, but "
                f"there {'is' if len(self.instruments) == 1 else 'are'} {len(self.instruments)}. "
                "Add some with instruments=."
            )
        absorbed = max((np.count_nonzero(groups.sizes) for groups in self.effects), default=0)
        if rank + absorbed >= self.observations:
            raise SpecificationError(
                f"{counted(self.observations, 'row')} are too few for {rank + absorbed} "
                "regressors, instruments and fixed effects."
            )
        if self.clusters is not None and np.count_nonzero(self.clusters.sizes) < 2:
            raise SpecificationError("Clustered errors take at least two clusters; there is one.")

    def _absorb(self, variables: Array) -> Array:
        return absorb(variables, self.effects) if self.effects else variables

    def partial(self, variables: Array) -> tuple[Array, Array]:
        """Return (what the exogenous variables and effects leave, the overlap removed)."""
        variables = self._absorb(variables)
        overlap = variables @ self._controls.T
        return variables - overlap @ self._controls, overlap

    def fit(self, outcome: Array) -> "IVFit":
        """Regress one dependent variable."""
        (left,), (overlap,) = self.partial(outcome[None])
        slopes = self._solver @ (self.instruments @ left)
        others = np.linalg.solve(self._triangle, overlap - slopes @ self._endogenous_on_controls)
        residual = left - slopes @ self.endogenous if len(slopes) else left
        return IVFit(self, np.concatenate([slopes, others]), residual)

    def covariance(self, scores: Array) -> Array:
        """Sum of the outer products of scores, within clusters. No small-sample factor."""
        if self.clusters is not None:
            scores = self.clusters.sum(scores)
        return scores @ scores.T

    @cached_property
    def weights(self) -> Array:
        """The matrix that turns a dependent variable into coefficients."""
        slopes = self._solver @ self.instruments
        others = self._controls - self._endogenous_on_controls.T @ slopes
        return np.vstack([slopes, np.linalg.solve(self._triangle, others)])

    @cached_property
    def first_stage_f(self) -> pd.Series:
        """Robust F of the instruments for each endogenous term, given the other terms.

        With several terms this is the conditional F of Sanderson and Windmeijer (2016).
        """
        values = []
        degrees = len(self.instruments) - len(self.endogenous) + 1
        for index, term in enumerate(self.endogenous):
            others = np.arange(len(self.endogenous)) != index
            slopes = _left_inverse(self.first_stage[:, others]) @ self.first_stage[:, index]
            left = term - slopes @ self.endogenous[others]
            fit = self.instruments @ left
            variance = self.covariance(self.instruments * (left - fit @ self.instruments))
            # With too few clusters the variance is singular and the statistic undefined.
            regular = np.linalg.matrix_rank(variance, hermitian=True) == len(fit)
            values.append(fit @ np.linalg.solve(variance, fit) / degrees if regular else np.nan)
        return pd.Series(values, list(self.endogenous_names), dtype=float, name="first_stage_f")


def _left_inverse(matrix: Array) -> Array:
    """Least-squares inverse, accurate whatever the columns' units."""
    scale = _lengths(matrix.T)
    return np.linalg.pinv(matrix / scale) / scale[:, None]


@dataclass(frozen=True)
class IVFit:
    """One fitted regression. Endogenous terms come first among the coefficients."""

    design: IVDesign
    coefficients: Array
    residual: Array

    @property
    def names(self) -> list[str]:
        return [*self.design.endogenous_names, *self.design.exogenous_names]

    @property
    def slopes(self) -> Array:
        return self.coefficients[: len(self.design.endogenous_names)]

    def influence(self) -> Array:
        """Each row's contribution to the coefficients' error; they sum to that error."""
        return self.design.weights * self.residual
