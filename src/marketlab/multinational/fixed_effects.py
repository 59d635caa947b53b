"""Weighted least squares on fixed effects: with dummies if they are few, else by pyfixest."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from marketlab.errors import ConvergenceError, SpecificationError, counted
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import orthonormalise

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The most cells, rows times levels, in a dense matrix of dummies.
_MOST_DUMMIES = 2_000_000
# Iterative absorption leaves some noise, so collinearity is judged more loosely than in 2SLS.
_LOOSER = 100
_STUCK = (
    "The fixed effects could not be absorbed accurately: few rows link their levels. "
    "Use fewer or coarser effects."
)


class FixedEffects:
    """Sets of effects on some rows, none with an empty level. Variables are rows of a matrix."""

    def __init__(self, sets: Sequence[Groups], rows: int) -> None:
        self.sets, self.rows = sets, rows
        self.starts = np.cumsum([0, *(groups.count for groups in sets)])
        self.levels = int(self.starts[-1])

    def take(self, flags: Array) -> "FixedEffects":
        return FixedEffects([groups.take(flags) for groups in self.sets], int(flags.sum()))

    @cached_property
    def dummies(self) -> "csr_array":
        """A row for each observation and a column for each level."""
        from scipy import sparse

        columns = np.array([each.ids + start for each, start in zip(self.sets, self.starts)], int)
        starts = np.arange(self.rows + 1) * len(self.sets)
        entries = (np.ones(columns.size), columns.T.ravel(), starts)
        return sparse.csr_array(entries, shape=(self.rows, self.levels))

    def absorb(self, variables: Array, weights: Array) -> Array:
        """Return what a weighted regression on the effects leaves of each variable."""
        if not self.sets or not len(variables):
            return variables.copy()
        if len(self.sets) == 1:
            return variables - self.sets[0].total(variables * weights) / self.sets[0].total(weights)
        if self.rows * self.levels <= _MOST_DUMMIES:
            return self._with_dummies(variables, weights)
        return self._with_pyfixest(variables, weights)

    def independent(self, variables: Array) -> tuple[Array, Array]:
        """Flag the variables that the effects and earlier ones do not span; absorb them all."""
        absorbed = self.absorb(variables, np.ones(self.rows))
        lengths = _LOOSER * np.linalg.norm(variables, axis=1)
        return orthonormalise(absorbed.copy(), lengths)[2], absorbed

    def solve(self, total: Array) -> Array:
        """Return levels, set after set, whose sum in each row is `total`."""
        from scipy import sparse
        from scipy.sparse.linalg import lsmr

        if not self.sets:
            return np.zeros(0)
        scale = np.concatenate([groups.sizes for groups in self.sets]) ** -0.5
        scaled = self.dummies @ sparse.diags_array(scale)
        most = 1000 + 10 * self.levels
        levels, _, steps, *_ = lsmr(scaled, total, atol=1e-14, btol=1e-14, conlim=0, maxiter=most)
        if steps >= most:
            raise ConvergenceError(_STUCK)
        return levels * scale

    @cached_property
    def _full_rank(self) -> Array:
        dense = self.dummies.T.toarray(order="C")
        return dense[orthonormalise(dense.copy(), np.linalg.norm(dense, axis=1))[2]].T

    def _with_dummies(self, variables: Array, weights: Array) -> Array:
        from statsmodels.regression.linear_model import WLS

        # Equal weighted lengths keep a small country's dummy from looking like rounding error.
        dummies = self._full_rank / np.sqrt(weights @ self._full_rank)
        model = WLS(variables[0], dummies, weights, hasconst=False)
        model.fit()
        # WLS takes one outcome, but the pseudo-inverse from its fit serves them all.
        return variables - (dummies @ (model.pinv_wexog @ model.whiten(variables.T))).T

    def _with_pyfixest(self, variables: Array, weights: Array) -> Array:
        try:
            # Not among pyfixest's top-level names, so the extra admits only releases tested here.
            from pyfixest.core.demean import demean_within
        except ImportError as error:
            raise SpecificationError(
                f"A regression on {counted(self.rows, 'row')} with "
                f"{counted(self.levels, 'fixed effect')} is too large for dummies, and needs the "
                'gravity extra. In your checkout of marketlab, run: pip install ".[gravity]"'
            ) from error

        codes = np.array([groups.ids for groups in self.sets], dtype=np.uint32).T
        left, converged, _ = demean_within(variables.T, codes, weights, tol=1e-12, maxiter=10_000)
        if not converged:
            raise ConvergenceError(_STUCK)
        return np.ascontiguousarray(left.T)
