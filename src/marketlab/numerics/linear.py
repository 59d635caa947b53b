"""Batched linear algebra in which one bad matrix does not stop the rest."""

import numpy as np

from marketlab.numerics.arrays import Array


def solve(matrices: Array, right: Array) -> Array:
    """Solve a batch of systems. A singular one gives NaN, for the caller to report."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan)
        half = len(matrices) // 2
        return np.concatenate([solve(matrices[s], right[s]) for s in (np.s_[:half], np.s_[half:])])


def invert(matrices: Array) -> Array:
    return solve(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))


def not_positive_definite(matrices: Array) -> Array:
    """For symmetric matrices, flag the coordinates that lead a non-positive direction."""
    diagonal = np.einsum("bjj->bj", matrices)
    flags = ~(diagonal > 0) | ~np.isfinite(matrices).all(axis=2)
    scale = np.where(flags, 0, 1 / np.sqrt(np.where(flags, 1, diagonal)))
    unit = (
        (np.nan_to_num(matrices) if flags.any() else matrices)
        * scale[:, :, None]
        * scale[:, None, :]
    )
    np.einsum("bjj->bj", unit)[:] = 1
    try:
        np.linalg.cholesky(unit)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        batch, direction = np.nonzero(values <= 0)
        flags[batch, np.abs(vectors[batch, :, direction]).argmax(axis=1)] = True
    return flags
