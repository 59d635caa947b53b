"""Pure Nash equilibria of the plant-location game, within its bounds."""

import numpy as np

from marketlab.entry import nash
from marketlab.entry.plants.solver import Solved, new_state
from marketlab.entry.plants.state import LOWER, UPPER, Primitives
from marketlab.numerics.arrays import Array

MOST_OPEN = 20


def equilibria(
    game: Primitives, plant_cost: Array, entry_cost: Array, solved: Solved
) -> tuple[Array, Array]:
    """Return (plants, sales) with a first axis over the equilibria.

    Profit is a sum over destinations, each of which depends on few of the open decisions.
    """
    from marketlab.entry.plants import _branching_kernels, _kernels

    state = new_state(game, plant_cost, entry_cost, None, True)._replace(
        plants=solved.plants, sales=solved.sales
    )
    for m in range(len(game.appeal)):
        _kernels.update_best(game.appeal, state.plants, state.best, LOWER, m)
    decisions = _kernels.open_decisions(state, 0, len(game.appeal))
    products, places, origins = decisions[:, 0], decisions[:, 1], game.appeal.shape[1]
    owners, touched = game.firm[products], _branching_kernels.touched(game, state, decisions)
    costs = np.hstack([plant_cost, entry_cost])[products, places]

    def along(flags: Array, values: Array) -> Array:
        return values.reshape(np.where(flags, 2, 1))

    def in_destination(n: int, firm: int) -> Array:
        relevant = np.flatnonzero(touched[:, n])
        choices, moving = nash.completions(len(relevant)), np.unique(products[relevant])
        still = state.best[LOWER, :, n] * state.sales[LOWER, :, n]
        still[moving] = 0
        index = np.add.reduceat(still[:, None] * game.shock[:, n], game.starts[:-1])
        varying: dict[int, Array] = {}
        for m in moving:
            best, sold = np.full(len(choices), state.best[LOWER, m, n]), state.sales[UPPER, m, n]
            for choice, place in zip(
                choices.T[products[relevant] == m], places[relevant][products[relevant] == m]
            ):
                if place < origins:
                    best = np.maximum(best, choice * game.appeal[m, place, n])
                else:
                    sold = choice
            f = int(game.firm[m])
            varying[f] = varying.get(f, index[f]) + (best * sold)[:, None] * game.shock[m, n]
        weights = {f: _kernels.lambert_w_array(values) for f, values in varying.items()}
        total = _kernels.lambert_w_array(np.delete(index, list(varying), axis=0)).sum(axis=0) + sum(
            weights.values()
        )
        own = weights[firm]
        return along(touched[:, n], game.scale[n] * (own * (1 + own) / (1 + total)).sum(axis=1))

    def payoffs(firm: int) -> Array:
        total, each = np.zeros((2,) * len(decisions)), np.arange(len(decisions))
        for n in np.flatnonzero(touched[owners == firm].any(axis=0)).tolist():
            total += in_destination(n, firm)
        for k in each[owners == firm]:
            total -= along(each == k, np.array([0, costs[k]]))
        return total

    found = nash.equilibria(owners, payoffs, True, MOST_OPEN, costs.max(initial=0))
    profiles = np.tile(np.hstack([state.plants[LOWER], state.sales[LOWER]]), (len(found), 1, 1))
    profiles[:, products, places] = found
    return profiles[..., :origins], profiles[..., origins:]
