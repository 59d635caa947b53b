"""Fixed points of many independent systems at once.

The unknowns are one vector, cut into blocks that do not interact. `update(x, active)` returns
G(x) - x, and need only be right in the active blocks. Every block keeps its own history and step
size, so its answer does not depend on which others it is solved with.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marketlab.numerics.arrays import Array, Segments

Update = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class FixedPoint:
    """Where each block ended, its largest residual there, and the evaluations it used."""

    x: Array
    residual: Array
    evaluations: Array


def block_norms(blocks: Segments, values: Array) -> Array:
    """Each block's largest absolute value, infinite if any is not a number."""
    return np.fmin(blocks.max(np.abs(values)), np.inf)


def accelerate(
    update: Update,
    start: Array,
    blocks: Segments,
    active: Array,
    *,
    tolerance: float,
    limit: int,
    largest_step: float,
    patience: int = 50,
    memory: int = 10,
) -> FixedPoint:
    """Iterate with Anderson acceleration, and return each block's best point.

    A block whose residual jumps goes back to its best point, forgets its history and halves its
    step, up to `patience` times. The caller deals with blocks that end above the tolerance.
    """
    ids, active = blocks.ids, active.copy()
    memory = min(memory, int(blocks.sizes.max()) + 1)
    x_changes, f_changes = np.zeros((2, memory, len(start)))
    gram = np.zeros((blocks.count, memory, memory))
    x, best_x, best_f = start.copy(), start.copy(), np.zeros_like(start)
    last_x, last_f = best_x, best_f
    best, damping = np.full(blocks.count, np.inf), np.ones(blocks.count)
    evaluations = np.zeros(blocks.count, dtype=int)

    for iteration in range(limit):
        if not active.any():
            break
        f = np.where(active[ids], update(x, active), 0.0)
        evaluations += active
        norms = block_norms(blocks, f)
        better = active & (norms < best)
        best = np.where(better, norms, best)
        best_x, best_f = np.where(better[ids], x, best_x), np.where(better[ids], f, best_f)
        active &= (best > tolerance) & np.isfinite(best)

        lost = ~(norms <= 5 * best) | ~active
        if lost.any():
            rows = lost[ids]
            x, f = np.where(rows, best_x, x), np.where(rows, best_f * active[ids], f)
            x_changes[:, rows] = f_changes[:, rows] = gram[lost] = 0
            damping[lost] /= 2
            active &= damping > 0.5**patience
        if iteration:
            slot, kept = iteration % memory, ~lost[ids]
            x_changes[slot], f_changes[slot] = (x - last_x) * kept, (f - last_f) * kept
            gram[:, slot] = gram[:, :, slot] = blocks.sum(f_changes * f_changes[slot]).T
        last_x, last_f = x, f

        weights = _least_squares(gram, blocks.sum(f_changes * f).T).T[:, ids]
        step = damping[ids] * (f - (weights * f_changes).sum(0)) - (weights * x_changes).sum(0)
        x = x + step / np.maximum(1, block_norms(blocks, step) / largest_step)[ids]
    return FixedPoint(best_x, best, evaluations)


def _least_squares(gram: Array, moments: Array) -> Array:
    """Solve each block's normal equations, with a ridge for empty or repeated history."""
    scale = np.sqrt(np.einsum("bii->bi", gram))
    scale[scale == 0] = 1
    matrix = gram / (scale[:, :, None] * scale[:, None, :]) + 1e-11 * np.eye(gram.shape[1])
    return np.linalg.solve(matrix, (moments / scale)[..., None])[..., 0] / scale
