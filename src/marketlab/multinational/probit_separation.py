"""The zeros and ones that a probit predicts perfectly, so that it has no finite estimate.

Rows are separated when some combination of regressors and effects is never negative on the ones,
never positive on the zeros, vanishes on the fractions, and is not zero on them. With a binary
outcome that is a linear programme in every effect, too large to solve as one. Instead, least
squares seeks a combination that is at least 1 on the ones and at most -1 on the zeros. Its
shortfalls are orthogonal to every combination, so a separating one must vanish on the rows that
fall short. Those are pinned at zero, like fractions, and the search is repeated. When no row falls
short, those still unpinned are separated.
"""

from typing import TYPE_CHECKING

import numpy as np

from marketlab.errors import ConvergenceError
from marketlab.multinational.fixed_effects import FixedEffects
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import orthonormalise

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_STEPS = 500
# Combinations are of about unit size. Below this, an entry is rounding error.
_NOISE = 1e-8
_FAILED = (
    "The search for separated rows did not settle. Look for terms that are nearly collinear or "
    "nearly predict the outcome."
)


def separated(outcome: Array, regressors: Array, effects: FixedEffects) -> Array:
    """Flag the separated rows."""
    signs = (outcome == 1).astype(float) - (outcome == 0)
    flags = _by_one_term(signs, regressors, effects)
    rest = ~flags
    if signs[rest].any() and (effects.sets or len(regressors)):
        flags[rest] = _by_combinations(
            signs[rest], _design(regressors[:, rest], effects.take(rest))
        )
    return flags


def _by_one_term(signs: Array, regressors: Array, effects: FixedEffects) -> Array:
    """Flag what a level or a regressor separates alone, or does once such rows are gone."""
    flags = np.zeros(len(signs), dtype=bool)
    while True:
        before = flags.sum()
        for groups in effects.sets:
            flags |= np.abs(groups.total(signs * ~flags)) == groups.total(~flags)
        for values in regressors:
            agreement = np.sign(values[~flags]) @ signs[~flags]
            if abs(agreement) == np.count_nonzero(values[~flags]):
                flags |= values != 0
        if flags.sum() == before:
            return flags


def _design(regressors: Array, effects: FixedEffects) -> "csr_array":
    """Span the regressors and the effects by well-conditioned columns of about unit entries."""
    from scipy import sparse

    independent, within = effects.independent(regressors)
    within = within[independent]
    basis = orthonormalise(within, np.linalg.norm(within, axis=1))[0]
    basis /= np.abs(basis).max(axis=1, keepdims=True)
    return sparse.hstack([sparse.csr_array(basis.T), effects.dummies], format="csr")


def _by_combinations(signs: Array, design: "csr_array") -> Array:
    """Flag the separated rows. A sign of 0 marks a pinned row."""
    signs = signs.copy()
    random = np.random.default_rng(0)
    while True:
        if not signs.all():
            # A row that the pinned ones span is pinned too. They recover any combination there.
            draws = random.normal(size=(2, design.shape[1]))
            missed = [each - _project(design, signs == 0, each) for each in draws @ design.T]
            signs[np.abs(missed).max(axis=0) < _NOISE] = 0
        if not signs.any():
            break
        residuals = _shortfalls(signs, design)
        if np.abs(residuals).max() < 1000 * _NOISE:
            break
        shortfalls = signs * residuals
        if shortfalls.max() <= 0:
            raise ConvergenceError(_FAILED)
        # Only the clear cases: the others come up again in the next round.
        signs[shortfalls > shortfalls.max() / 100] = 0
    return signs != 0


def _shortfalls(signs: Array, design: "csr_array") -> Array:
    """Return the residuals of least squares on the signs, where overshooting 1 or -1 is free."""
    gaps = signs.copy()
    for _ in range(_MOST_STEPS):
        short = signs * gaps > -_NOISE / 100
        step = _project(design, short, gaps)
        if np.abs(step[short]).max(initial=0) < _NOISE:
            return (gaps - step) * short
        gaps -= _step_size(signs, gaps, step) * step
    raise ConvergenceError(_FAILED)


def _step_size(signs: Array, gaps: Array, step: Array) -> float:
    """Go as far along a step as lowers the squared shortfalls, and at most all the way."""
    from scipy.optimize import brentq

    def descent(size: float) -> float:
        left = gaps - size * step
        return float(step @ (left * (signs * left > -_NOISE / 100)))

    return 1.0 if descent(1) >= 0 or descent(0) <= 0 else brentq(descent, 0, 1, disp=False)


def _project(design: "csr_array", rows: Array, target: Array) -> Array:
    """Fit the target on some rows by least squares, and give the fitted values on all."""
    from scipy.sparse.linalg import lsmr

    part = design[np.flatnonzero(rows)]
    # A column that is only rounding error on these rows must not be magnified.
    scale = np.maximum(part.power(2).sum(axis=0), 1) ** -0.5
    part.data *= scale[part.indices]
    most = 1000 + 10 * design.shape[1]
    solution, _, steps, *_ = lsmr(
        part, target[rows], atol=1e-13, btol=1e-13, conlim=0, maxiter=most
    )
    if steps >= most:
        raise ConvergenceError(_FAILED)
    return design @ (solution * scale)
