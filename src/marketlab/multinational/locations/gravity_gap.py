"""How far a matrix's PPML gravity coefficients are from the data's, without a regression."""

from typing import NamedTuple

import numpy as np

from marketlab.multinational.gravity_table import GravityFit
from marketlab.multinational.locations.targets import Targets
from marketlab.numerics.arrays import Array

_MOST_STEPS = 60
#: The largest change in a log fitted value: at any step, and at the last.
_LONGEST, _TOLERANCE = 2.0, 1e-7


class Tangent(NamedTuple):
    """The gap as a linear function of a matrix's shares, exact where it was taken."""

    cells: Array
    fitted: Array
    weights: Array

    def __call__(self, matrix: Array) -> Array:
        outcome = matrix[self.cells]
        return self.weights @ (outcome / outcome.sum() - self.fitted)


class GravityGap:
    """A gap that is zero just when a matrix has the same PPML coefficients as the data.

    It is the first-order conditions at those coefficients, with the effects and controls refitted,
    scaled to read as a difference in the coefficients of standardised terms.
    """

    def __init__(self, targets: Targets, fit: GravityFit) -> None:
        kept, self._cells = fit._kept, targets.abroad.copy()
        self._cells[targets.abroad] = kept
        dummies = (np.eye(targets.countries.count)[ids] for ids in np.nonzero(self._cells))
        others = np.column_stack([*dummies, targets.controls.values.T[kept]])
        lengths = np.linalg.norm(others, axis=0)
        basis, sizes, _ = np.linalg.svd(others / np.where(lengths, lengths, 1), full_matrices=False)
        self._others = basis[:, sizes > 1e-10 * sizes[0]]
        self._terms = targets.standardised[kept]
        self._fitted = fit._fitted[kept] / fit._fitted.sum()
        rest = self._partial_out(self._fitted)
        self._scale = np.linalg.inv((rest.T * self._fitted) @ rest)

    def _project(self, fitted: Array, weighted: Array) -> Array:
        others = self._others
        return others @ np.linalg.solve((others.T * fitted) @ others, others.T @ weighted)

    def _partial_out(self, fitted: Array) -> Array:
        return self._terms - self._project(fitted, self._terms * fitted[:, None])

    def tangent(self, matrix: Array) -> Tangent:
        """Where the effects cannot be refitted, the gap is NaN."""
        outcome, fitted = matrix[self._cells] / matrix[self._cells].sum(), self._fitted
        for _ in range(_MOST_STEPS if np.isfinite(outcome).all() else 0):
            try:
                move = self._project(fitted, outcome - fitted)
                fitted = fitted * np.exp(move / max(1, np.abs(move).max() / _LONGEST))
                if np.abs(move).max() < _TOLERANCE:
                    return Tangent(self._cells, fitted, self._scale @ self._partial_out(fitted).T)
            except np.linalg.LinAlgError:
                break
        return Tangent(self._cells, fitted, np.full(self._terms.T.shape, np.nan))
