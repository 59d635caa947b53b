"""The draws behind every expectation: demand and cost shocks, and who is offered."""

from typing import NamedTuple

import numpy as np

from marketlab.numerics.arrays import Array

_GOLDEN = (np.sqrt(5) - 1) / 2


class Draws(NamedTuple):
    """By draw and product. A product is offered where `uniform` is below its probability."""

    quality: Array
    log_cost: Array
    uniform: Array


def draw(covariance: Array, count: int, products: int, seed: int, market: int) -> Draws:
    """Each product's draws are spread evenly, and shuffled apart from every other's.

    Profit is close to exponential in a product's own shocks, so independent draws would be far
    noisier. A lattice with a random shift leaves each draw with the right distribution.
    """
    from scipy.special import ndtri

    rng = np.random.default_rng([seed, market])
    steps = np.broadcast_to(np.arange(count)[:, None], (count, products))
    order, shifts = rng.permuted(steps, axis=0), rng.random((3, products))
    lattice = np.array([(order + shifts[0]) / count, (order * _GOLDEN + shifts[1]) % 1])
    first, second = ndtri(np.clip(lattice, 1e-16, 1 - 1e-16))
    spread = np.sqrt(covariance[0, 0])
    shared = covariance[0, 1] / spread if spread else 0.0
    apart = np.sqrt(max(covariance[1, 1] - shared**2, 0))
    uniform = (rng.permuted(steps, axis=0) + shifts[2]) / count
    return Draws(spread * first, shared * first + apart * second, uniform)
