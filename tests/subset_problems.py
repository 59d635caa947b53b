"""Random objectives over subsets, each taking one set or a matrix of them, and brute force."""

from functools import cache

import numpy as np


@cache
def every_set(size):
    return (np.arange(2**size)[:, None] >> np.arange(size)) % 2 == 1


def quadratic(rng, size, substitutes, whole=False):
    """Pairwise interactions of one sign. Small whole numbers make many ties."""
    pairs = np.triu(rng.integers(0, 3, (size, size)) if whole else rng.random((size, size)), 1)
    alone = (pairs + pairs.T).sum(axis=1) * rng.uniform(0.1, 0.9, size)
    alone, sign = alone.round() if whole else alone, 1 if substitutes else -1
    return lambda sets: sign * (sets @ alone - ((sets @ pairs) * sets).sum(axis=-1))


def sourcing(rng, size, substitutes):
    reach, power = rng.random((size, 4)) ** 3, 0.4 if substitutes else 1.7
    fixed = rng.uniform(0.5, 1.5, size) * (reach.sum(axis=0) ** power).sum() / size
    return lambda sets: ((sets @ reach) ** power).sum(axis=-1) - sets @ fixed


def facilities(rng, size, whole=False):
    """Minus infinity for the empty set."""
    costs, fixed = rng.uniform(0, 9, (size, 6)), rng.uniform(0, 5, size)
    costs, fixed = (costs.round(), fixed.round()) if whole else (costs, fixed)
    return lambda sets: -np.where(sets[..., None], costs, np.inf).min(-2).sum(-1) - sets @ fixed


def warped(objective):
    """A rising transform keeps single crossing, and loses sub- or supermodularity."""
    return lambda sets: 3 * objective(sets) + np.sin(2.9 * objective(sets))


def capped(objective, most):
    return lambda sets: np.where(sets.sum(axis=-1) <= most, objective(sets), -np.inf)
