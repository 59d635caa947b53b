"""Removal of fixed effects."""

from collections.abc import Sequence

import numpy as np

from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array, Groups


def absorb(variables: Array, effects: Sequence[Groups]) -> Array:
    """Return variables, one a row, less their projection on the effects' dummies."""
    if len(effects) == 1 or not len(variables):
        groups = effects[0]
        means = groups.sum(variables) / np.maximum(groups.sizes, 1)
        return variables - means[:, groups.ids]

    import pyhdfe

    # pyhdfe's tolerance is absolute, so it is given variables of unit size.
    scale = np.abs(variables).max(axis=1, keepdims=True)
    scale[scale == 0] = 1
    algorithm = pyhdfe.create(
        np.column_stack([groups.ids for groups in effects]),
        drop_singletons=False,
        compute_degrees=False,
        residualize_method="map",
        options={"tol": 1e-14, "transform": "symmetric", "iteration_limit": 100_000},
    )
    try:
        return np.ascontiguousarray(algorithm.residualize((variables / scale).T).T) * scale
    except RuntimeError as error:
        raise ConvergenceError(
            "The fixed effects could not be absorbed: they are barely connected. Absorb the "
            "largest set, and enter the others in the formula as C(column)."
        ) from error


def predict_effects(
    fitted: Array, effects: Sequence[Groups], train: Array, rows: Array
) -> tuple[Array, Array]:
    """Split the summed effects of the training rows, and add them up for other rows.

    Returns the sums, and which rows have a level that training lacks. It gets the mean effect.
    """
    from scipy.sparse import csr_array, hstack
    from scipy.sparse.linalg import lsmr

    total, unseen = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
    if not effects:
        return total, unseen
    ones, each = np.ones(len(train)), np.arange(len(train))
    dummies = hstack(
        [csr_array((ones, (each, g.ids[train])), (len(train), g.count)) for g in effects]
    )
    levels = lsmr(dummies, fitted, atol=1e-13, btol=1e-13, maxiter=100_000)[0]
    for groups, values in zip(effects, np.split(levels, np.cumsum([g.count for g in effects]))):
        seen = np.isin(groups.ids[rows], groups.ids[train])
        total += np.where(seen, values[groups.ids[rows]], values[groups.ids[train]].mean())
        unseen |= ~seen
    return total, unseen
