"""Compiled branching for the plant-location game, one firm at a time (Algorithm 2)."""

import numpy as np

from marketlab.entry.plants._kernels import (
    compiled,
    profit,
    rules_out,
    settle,
    sum_index,
    update_best,
)
from marketlab.entry.plants.state import LOWER, UPPER, Primitives, State
from marketlab.numerics.arrays import Array

_OPEN = 2


@compiled
def _impose(game: Primitives, state: State, decisions: Array, values: Array) -> None:
    """Give a firm's open decisions the values 0, 1 or open. Rivals' weights are not affected."""
    origins = game.appeal.shape[1]
    for k in range(len(decisions)):
        m, place = decisions[k]
        for side, flag in ((LOWER, values[k] == 1), (UPPER, values[k] != 0)):
            if place >= origins:
                state.sales[side, m, place - origins] = flag
            elif state.plants[side, m, place] != flag:
                state.plants[side, m, place] = flag
                update_best(game.appeal, state.plants, state.best, side, m)


@compiled
def _narrow(game: Primitives, state: State, decisions: Array, values: Array, work: Array) -> bool:
    """Squeeze within a branch, and return whether it lives."""
    _impose(game, state, decisions, values)
    changed = True
    while changed:
        changed = False
        for k in range(len(decisions)):
            for value in (True, False):
                if values[k] == _OPEN and rules_out(
                    game, state, decisions[k, 0], decisions[k, 1], value, work
                ):
                    values[k], changed = not value, True
                    _impose(game, state, decisions[k : k + 1], values[k : k + 1])
    for k in range(len(decisions)):
        if values[k] != _OPEN and rules_out(
            game, state, decisions[k, 0], decisions[k, 1], values[k] == 1, work
        ):
            return False
    return True


@compiled
def touched(game: Primitives, state: State, decisions: Array) -> Array:
    """Flag, for each open decision, the destinations in which it can change profit."""
    origins, destinations = game.appeal.shape[1:]
    flags = np.zeros((len(decisions), destinations), np.bool_)
    for k in range(len(decisions)):
        m, place = decisions[k]
        if place >= origins:
            flags[k, place - origins] = True
        else:
            for n in range(destinations):
                flags[k, n] = (
                    state.sales[UPPER, m, n] and game.appeal[m, place, n] > state.best[LOWER, m, n]
                )
    return flags


@compiled
def _undominated(
    game: Primitives, state: State, f: int, decisions: Array, plans: list[Array]
) -> Array:
    """Flag the plans that no other beats against everything that rivals may do.

    The gain from one plan over another is monotone in rivals' weight, in each destination and
    under each shock, so its least is at one side of the bounds.
    """
    origins, work = game.appeal.shape[1], np.empty(game.shock.shape[2])
    flags = touched(game, state, decisions)
    places = [n for n in range(flags.shape[1]) if flags[:, n].any()]
    profits = np.empty((len(plans), 2, len(places) * len(work)))
    fixed, net, size = np.zeros(len(plans)), np.zeros((len(plans), 2)), 0.0
    for p, plan in enumerate(plans):
        _impose(game, state, decisions, plan)
        for k in range(len(plan)):
            m, place = decisions[k]
            if plan[k]:
                fixed[p] += (
                    state.plant_cost[m, place]
                    if place < origins
                    else state.entry_cost[m, place - origins]
                )
        for k, n in enumerate(places):
            sum_index(
                game.shock,
                state.sales,
                state.best,
                LOWER,
                game.starts[f],
                game.starts[f + 1],
                n,
                -1,
                work,
            )
            for side in range(2):
                for s in range(len(work)):
                    rivals = state.total[side, n, s] - state.weight[side, f, n, s]
                    profits[p, side, k * len(work) + s] = value = game.scale[n] * profit(
                        work[s], rivals
                    )
                    net[p, side] += value
        size = max(size, net[p, LOWER] + fixed[p])
    alive = np.ones(len(plans), np.bool_)
    for p in range(len(plans)):
        for q in range(len(plans)):
            gain = fixed[p] - fixed[q]
            if (
                alive[p]
                and alive[q]
                and gain + min(net[q, 0] - net[p, 0], net[q, 1] - net[p, 1]) > 0
            ):
                for k in range(profits.shape[2]):
                    gain += min(
                        profits[q, 0, k] - profits[p, 0, k], profits[q, 1, k] - profits[p, 1, k]
                    )
                alive[p] = not gain > 1e-11 * size
    return alive


@compiled
def branch_firm(
    game: Primitives, state: State, f: int, decisions: Array, budget: int, dominance: bool
) -> int:
    """Settle what a firm's surviving plans agree on. Return how much; -1 if out of budget."""
    count, work = len(decisions), np.empty(game.shock.shape[2])
    root = np.full(count, _OPEN, np.int8)
    stack, plans = [root.copy()], [root]
    plans.pop()
    while len(stack) and budget:
        values, budget, pick = stack.pop(), budget - 1, -1
        if _narrow(game, state, decisions, values, work):
            for k in range(count):
                # Plants first: they settle the most.
                if values[k] == _OPEN and (pick < 0 or decisions[k, 1] < decisions[pick, 1]):
                    pick = k
            if pick < 0:
                plans.append(values)
            for value in range(2 if pick >= 0 else 0):
                stack.append(values.copy())
                stack[-1][pick] = value
    _impose(game, state, decisions, root)
    if len(stack):
        return -1
    alive = np.ones(len(plans), np.bool_)
    if dominance and len(plans) > 1:
        alive = _undominated(game, state, f, decisions, plans)
        _impose(game, state, decisions, root)
    settled = 0
    for k in range(count):
        yes = no = False
        for p, plan in enumerate(plans):
            yes, no = yes or (alive[p] and plan[k] == 1), no or (alive[p] and plan[k] == 0)
        if yes != no:
            settle(game, state, decisions[k, 0], decisions[k, 1], yes)
            settled += 1
    return settled
