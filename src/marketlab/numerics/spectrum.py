"""Whether a fixed point is stable, from products with its Jacobian alone."""

import numpy as np

from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.fixed_point import Update

_MOST_STEPS = 250
_CHANCE_OF_MISS = 1e-4
_PROBE_SEED = 0


def rightmost_eigenvalue(product: Update, blocks: Segments, active: Array, free: Array) -> Array:
    """Estimate the largest real part among the eigenvalues of each active block.

    `product(v, active)` multiplies by the Jacobian A of a map G, over the `free` rows. The
    adjustment dx/dt = G(x) - x is stable if the result is below 1, and the Arnoldi iteration runs
    only until that is settled. An eigenvalue with real part 1 or more, on whose left eigenvector
    the probe has weight u, would force u <= prod(h_k) / prod(1 - Re(ritz_k)), h being the
    Hessenberg subdiagonal. Once that bound is too small for a random probe, there is none.
    """
    ids, active = blocks.ids, active & blocks.any(free)
    dimension = blocks.sum(free)
    within = np.arange(len(ids)) - blocks.starts[ids]
    probe = np.random.default_rng(_PROBE_SEED).normal(size=within.max() + 1)[within] * free
    basis = (probe / np.maximum(np.sqrt(blocks.sum(probe**2)), 1e-300)[ids])[None]
    hessenberg = np.zeros((blocks.count, 1, 0))
    log_length, rightmost = np.zeros((2, blocks.count))

    for k in range(1, _MOST_STEPS + 1):
        if not active.any():
            break
        image = np.where(active[ids] & free, product(basis[-1], active), 0.0)
        broken = blocks.any(~np.isfinite(image))
        rightmost[broken], image[broken[ids]] = np.nan, 0
        active = active & ~broken
        hessenberg = np.pad(hessenberg, ((0, 0), (0, 1), (0, 1)))
        for _ in range(2):
            overlap = blocks.sum(basis * image)
            image -= (basis * overlap[:, ids]).sum(0)
            hessenberg[:, :k, -1] += overlap.T
        length = np.maximum(np.sqrt(blocks.sum(image**2)), 1e-300)
        hessenberg[:, k, -1] = length
        basis = np.vstack([basis, image / length[ids]])
        log_length += np.log(length)

        exhausted = (dimension <= k) | (length < 1e-7) | (k == _MOST_STEPS)
        due = active & (exhausted | (k <= 16) | (k % 4 == 0))
        if due.any():
            settled, rightmost[due] = _judge(hessenberg[due], log_length[due], dimension[due])
            active[due] = ~(settled | exhausted[due])
    return rightmost


def _judge(hessenberg: Array, log_length: Array, dimension: Array) -> tuple[Array, Array]:
    """Return (whether stability is settled either way, the rightmost Ritz value)."""
    values, vectors = np.linalg.eig(hessenberg[:, :-1])
    which, each = values.real.argmax(axis=1), np.arange(len(values))
    rightmost = values.real[each, which]
    error = hessenberg[:, -1, -1] * np.abs(vectors[each, -1, which])
    weight = log_length - np.log(np.maximum(1 - values.real, 1e-300)).sum(axis=1)
    stable = (rightmost < 1) & (weight < np.log(_CHANCE_OF_MISS / np.sqrt(dimension)))
    return stable | (error < 1e-3 * (rightmost - 1)), rightmost
