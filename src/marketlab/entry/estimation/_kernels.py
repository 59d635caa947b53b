"""Compiled marginal values for estimating the plant-location game."""

import numpy as np

from marketlab.entry.plants._kernels import (
    BELOW,
    compiled,
    open_decisions,
    profit,
    refresh,
    rules_out,
    settle,
    sum_index,
    update_best,
)
from marketlab.entry.plants.state import LOWER, UPPER, Primitives, State
from marketlab.numerics.arrays import Array


@compiled
def _prepare(game: Primitives, state: State) -> None:
    for m in range(len(game.appeal)):
        for side in (LOWER, UPPER):
            update_best(game.appeal, state.plants, state.best, side, m)
    refresh(game, state, np.empty((0, 0, 0, 0)))


@compiled
def level_one(game: Primitives, state: State) -> None:
    """One round of elimination, in which no decision learns from another's."""
    _prepare(game, state)
    decisions, work = open_decisions(state, 0, len(game.appeal)), np.empty(game.shock.shape[2])
    verdicts = np.zeros(len(decisions), np.int8)
    for k, (m, place) in enumerate(decisions):
        is_plant = place < game.appeal.shape[1]
        hopeless = is_plant and game.reach[m, place] < state.plant_cost[m, place] * BELOW
        if hopeless or rules_out(game, state, m, place, True, work):
            verdicts[k] = -1
        elif rules_out(game, state, m, place, False, work):
            verdicts[k] = 1
    for k, (m, place) in enumerate(decisions):
        if verdicts[k]:
            settle(game, state, m, place, verdicts[k] > 0)


@compiled
def gains(game: Primitives, state: State) -> tuple[Array, Array]:
    """The variable profit from each further plant, and each sale, at the lower bounds."""
    _prepare(game, state)
    index, shock = game.appeal, game.shock
    plants, sales = np.zeros(state.plant_cost.shape), np.zeros(state.entry_cost.shape)
    work = np.empty(shock.shape[2])
    for m, f in enumerate(game.firm):
        first, stop = game.starts[f], game.starts[f + 1]
        for n in range(index.shape[2]):
            sum_index(shock, state.sales, state.best, LOWER, first, stop, n, m, work)
            best = state.best[LOWER, m, n]
            for s in range(len(work)):
                rivals = state.total[LOWER, n, s] - state.weight[LOWER, f, n, s]
                now = profit(work[s] + best * shock[m, n, s], rivals)
                sales[m, n] += game.scale[n] * (now - profit(work[s], rivals))
                for o in range(index.shape[1] if state.sales[LOWER, m, n] else 0):
                    if index[m, o, n] > best:
                        then = profit(work[s] + index[m, o, n] * shock[m, n, s], rivals)
                        plants[m, o] += game.scale[n] * (then - now)
    return plants, sales
