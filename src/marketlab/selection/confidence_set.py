"""The model confidence set of Hansen, Lunde and Nason (2011)."""

import math
from itertools import combinations

import numpy as np

from marketlab.numerics.arrays import Array

_DRAWS = 100_000


def mcs_p_values(t: Array, scores: Array, seed: int) -> Array:
    """Return each model's p-value, from the pairwise T (NaN for twins) and the scores for Q.

    The worse model of the pair with the largest |T| leaves, and the rest are tested again. A
    model's p-value is the largest met up to its own exit, so the sets are nested.
    """
    twin = np.isnan(t).argmax(axis=1)
    remaining = [model for model in range(len(t)) if twin[model] == model]
    draws = _draws(scores, seed) if len(remaining) > 2 else None
    values, running = np.ones(len(t)), 0.0
    while len(remaining) > 1:
        pairs = list(combinations(remaining, 2))
        row, column = max(pairs, key=lambda pair: abs(t[pair]))
        largest = abs(t[row, column])
        p_value = single = math.erfc(largest / math.sqrt(2))
        if draws is not None and len(pairs) > 1:
            exceeds = np.zeros(_DRAWS, dtype=bool)
            for a, b in pairs:
                gap = scores[a] - scores[b]
                exceeds |= np.abs(draws[a] - draws[b]) > largest * np.sqrt(gap @ gap)
            # One pair's p-value and Bonferroni's bound the truth, where simulation is too coarse.
            p_value = min(max(exceeds.mean(), single), single * len(pairs))
        worse = row if t[row, column] > 0 else column
        values[worse] = running = max(running, p_value)
        remaining.remove(worse)
    return values[twin]


def _draws(scores: Array, seed: int) -> Array:
    """Normal draws whose differences have the covariance of the scores' differences."""
    root = np.asarray(np.linalg.qr((scores - scores[0]).T, mode="r"))
    return root.T @ np.random.default_rng(seed).standard_normal((len(root), _DRAWS))
