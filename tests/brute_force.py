"""Binary games solved by listing every profile."""

from itertools import product

import numpy as np


def all_profiles(count):
    return np.array(list(product((False, True), repeat=count)), dtype=bool).reshape(2**count, count)


def best_responses(payoffs, owners, take_ties=True):
    """For each player's row of payoffs, flag the profiles in which it plays a best response."""
    flags, shape = [], (2,) * len(owners)
    for player, values in enumerate(payoffs):
        own, values = np.flatnonzero(owners == player), values.reshape(shape)
        best = values >= values.max(axis=tuple(own), keepdims=True) - 1e-12 * (
            1 + np.abs(values).max()
        )
        chosen = best.copy()
        for axis in own if take_ties else ():
            np.moveaxis(chosen, axis, 0)[0] &= ~np.moveaxis(best, axis, 0)[1]
        flags.append(chosen)
    return flags


def solve(payoffs, owners, take_ties=True):
    """Return the profiles that survive iterated elimination, and the Nash equilibria."""
    best = best_responses(payoffs, owners, take_ties)
    alive = np.ones((2,) * len(owners), dtype=bool)
    while True:
        following = alive.copy()
        for player, flags in enumerate(best):
            own, rest = (
                tuple(np.flatnonzero(owners == player)),
                tuple(np.flatnonzero(owners != player)),
            )
            following &= (flags & alive.any(axis=own, keepdims=True)).any(axis=rest, keepdims=True)
        if (following == alive).all():
            return np.argwhere(alive) == 1, np.argwhere(np.all(best, axis=0)) == 1
        alive = following


def as_set(profiles):
    return {tuple(row) for row in profiles}
