"""The zeros that a Poisson regression predicts perfectly, so that it has no finite estimate.

Rows are separated when some combination of regressors and effects is zero wherever the outcome is
positive, is never negative, and is positive on them (Correia, Guimaraes and Zylkin). Their iterated
rectifier approaches such a combination in the limit. Here the combinations that vanish on positive
outcomes, usually none, are found first, and a small linear programme then picks among them.
"""

import numpy as np

from marketlab.errors import ConvergenceError
from marketlab.multinational.fixed_effects import FixedEffects
from marketlab.numerics.arrays import Array, Groups

# Combinations are built from terms of about unit size. Below this, an entry is rounding error.
_NOISE = 1e-7


def separated(outcome: Array, regressors: Array, effects: FixedEffects) -> Array:
    """Flag the separated rows."""
    positive = outcome > 0
    flags = np.zeros(len(outcome), dtype=bool)
    for groups in effects.sets:
        flags |= groups.total(positive) == 0
    rest = ~flags
    if not positive[rest].all():
        free = _free_combinations(positive[rest], regressors[:, rest], effects.take(rest))
        flags[rest & ~positive] = _one_sided(free)
    return flags


def _free_combinations(positive: Array, regressors: Array, effects: FixedEffects) -> Array:
    """Span the combinations that vanish on positive outcomes; give their values on the zeros."""
    # Every level has a positive row, so both numberings of the levels can be the same.
    inside = FixedEffects(
        [Groups(each.ids[positive], each.count) for each in effects.sets], int(positive.sum())
    )
    outside = effects.dummies[np.flatnonzero(~positive)]

    def excess(on_positive: Array, on_zeros: Array) -> Array:
        return on_zeros - outside @ inside.solve(on_positive)

    # What the positive rows cannot recover of random effects is a random free combination of them.
    found: list[Array] = []
    random = np.random.default_rng(0)
    while len(effects.sets) > 1:
        levels = random.normal(size=effects.levels)
        new = excess(inside.dummies @ levels, outside @ levels)
        for earlier in found * 2:
            new -= earlier * (earlier @ new)
        if np.abs(new).max() < 10 * _NOISE:
            break
        found.append(new / np.linalg.norm(new))

    independent, absorbed = inside.independent(regressors[:, positive])
    for index in np.flatnonzero(~independent):
        slopes = np.linalg.lstsq(absorbed[independent].T, absorbed[index])[0]
        combination = regressors[index] - slopes @ regressors[independent]
        new = excess(combination[positive], combination[~positive])
        if np.abs(new).max() > 10 * _NOISE:
            found.append(new / np.abs(new).max())
    return np.reshape(found, (len(found), outside.shape[0]))


def _one_sided(combinations: Array) -> Array:
    """Flag the columns where some mixture of the rows is positive, while nowhere negative."""
    from scipy.optimize import LinearConstraint, milp

    flags = np.zeros(combinations.shape[1], dtype=bool)
    sizes = np.linalg.norm(combinations, axis=0)
    # A mixture that separates some rows can outweigh any other there, so they stop constraining.
    while (suspects := np.flatnonzero((sizes > _NOISE / 10) & ~flags)).size:
        # Only signs matter, so each row may have its own scale.
        directions = (combinations[:, suspects] / sizes[suspects]).T
        _, first, copies = np.unique(
            directions.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
        )
        basis, spread, _ = np.linalg.svd(directions[first], full_matrices=False)
        basis = basis[:, spread > _NOISE * spread[0]]
        best = milp(
            -basis.sum(axis=0), constraints=LinearConstraint(basis, 0, 1), bounds=(-np.inf, np.inf)
        )
        if not best.success:
            raise ConvergenceError(f"The search for separated rows failed: {best.message}")
        positive = (basis @ best.x > 1e-4)[copies.ravel()]
        if not positive.any():
            break
        flags[suspects[positive]] = True
    return flags
