"""Compiled squeezing for the plant-location game.

A firm's profit in a destination is size / alpha times W (1 + W) / (1 + W + rivals' W), where W is
Lambert's function of its index K. That is concave in K, and rivals lower its slope. So the slope
on the lower side of the bounds caps every gain, and that on the upper side floors it. These linear
bounds settle nearly all decisions, and exact gains are computed for the rest.
"""

import numpy as np
from numba import njit

from marketlab.entry.plants.state import LOWER, UPPER, Primitives, State
from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

compiled = compiler(fastmath={"contract", "reassoc"}, error_model="numpy")
# A decision is settled only by a margin that rounding cannot explain.
ABOVE, BELOW = 1 + 1e-11, 1 - 1e-11


@compiler(error_model="numpy")
def lambert_w(x: float) -> float:
    """The principal branch for x >= 0, to rounding."""
    if x < 2e-3:
        return x * (1 - x * (1 - x * (3 / 2 - x * (8 / 3 - x * (125 / 24 - x * (54 / 5))))))
    if x < 0.25:
        # A Pade approximant, and one step of Halley's method.
        w = x * (60 + x * (114 + 17 * x)) / (60 + x * (174 + 101 * x))
        gap = w - x * np.exp(-w)
        return w - gap * (1 + w) / ((1 + w) ** 2 - gap * (1 + w / 2))
    # Winitzki's approximation, and two steps of the iteration of Fritsch, Shafer and Crowley.
    log = np.log1p(x)
    w = log * (1 - np.log1p(log) / (2 + log))
    for _ in range(2):
        z = np.log(x / w) - w
        q = 2 * (1 + w) * (1 + w + 2 * z / 3)
        w *= 1 + z / (1 + w) * (q - z) / (q - 2 * z)
    return w


@compiled
def lambert_w_array(values: Array) -> Array:
    return np.array([lambert_w(x) for x in values.ravel()]).reshape(values.shape)


@compiled
def profit(index: float, rivals: float) -> float:
    w = lambert_w(index)
    return w * (1 + w) / (1 + w + rivals)


@compiled
def update_best(index: Array, plants: Array, best: Array, side: int, m: int) -> None:
    best[side, m] = 0
    for o in range(index.shape[1]):
        if plants[side, m, o]:
            for n in range(index.shape[2]):
                best[side, m, n] = max(best[side, m, n], index[m, o, n])


@njit(inline="always")
def sum_index(
    shock: Array,
    sales: Array,
    best: Array,
    side: int,
    first: int,
    stop: int,
    n: int,
    skip: int,
    out: Array,
) -> None:
    """Set out to a firm's K under each shock, leaving out one product."""
    out[:] = 0
    for m in range(first, stop):
        if sales[side, m, n] and m != skip:
            for s in range(len(out)):
                out[s] += best[side, m, n] * shock[m, n, s]


@compiled
def refresh(game: Primitives, state: State, slopes: Array) -> None:
    """Bring the weights up to date and, if `slopes` has room, profit's slope in K."""
    shock, starts, sales, best = game.shock, game.starts, state.sales, state.best
    weight, total, stale = state.weight, state.total, state.stale
    firms, shocks = len(starts) - 1, shock.shape[2]
    work = np.empty(shocks)
    for side in (LOWER, UPPER):
        for n in range(shock.shape[1]):
            changed = False
            for f in range(firms):
                if stale[side, f, n]:
                    sum_index(shock, sales, best, side, starts[f], starts[f + 1], n, -1, work)
                    for s in range(shocks):
                        weight[side, f, n, s] = w = lambert_w(work[s])
                        if len(slopes):
                            # dW/dK, which the loop below completes.
                            slopes[2 + side, f, n, s] = w / (work[s] * (1 + w)) if w > 0 else 1.0
                    stale[side, f, n], changed = False, True
            if changed:
                total[side, n] = 0
                for f in range(firms):
                    for s in range(shocks):
                        total[side, n, s] += weight[side, f, n, s]
                for f in range(firms if len(slopes) else 0):
                    for s in range(shocks):
                        w, whole = weight[side, f, n, s], 1 + total[side, n, s]
                        inner = ((1 + 2 * w) * whole - w * (1 + w)) / (whole * whole)
                        slopes[side, f, n, s] = game.scale[n] * inner * slopes[2 + side, f, n, s]


@compiled
def set_plant(game: Primitives, state: State, m: int, o: int, value: bool) -> None:
    side = LOWER if value else UPPER
    state.plants[side, m, o] = value
    update_best(game.appeal, state.plants, state.best, side, m)
    for n in range(game.appeal.shape[2]):
        if state.sales[side, m, n] and game.appeal[m, o, n] >= state.best[side, m, n]:
            state.stale[side, game.firm[m], n] = True


@njit(inline="always")
def _without(index: Array, plants: Array, side: int, m: int, o: int, n: int) -> float:
    """The index from the cheapest plant other than o."""
    best = 0.0
    for other in range(index.shape[1]):
        if plants[side, m, other] and other != o:
            best = max(best, index[m, other, n])
    return best


@njit(inline="always")
def _plant_gain(
    change: float, level: float, cost: float, sure: bool, side: int, adjust: bool
) -> float:
    """A plant's worth in one destination, given its rise in profit and the profit then."""
    if sure:
        return change
    if adjust:
        return min(change, max(level - cost, 0.0))
    return change if side == LOWER else 0.0


@compiled
def plant_value(game: Primitives, state: State, m: int, o: int, side: int, work: Array) -> float:
    """A plant's marginal value: at best against the LOWER side, at worst against the UPPER."""
    index, shock, plants, sales, best = (
        game.appeal,
        game.shock,
        state.plants,
        state.sales,
        state.best,
    )
    weight, total, f, value = state.weight, state.total, game.firm[m], 0.0
    for n in range(index.shape[2]):
        after = index[m, o, n]
        if not sales[UPPER, m, n] or after < best[side, m, n]:
            continue
        before = _without(index, plants, side, m, o, n)
        if after > before:
            sure = sales[LOWER, m, n]
            sum_index(shock, sales, best, side, game.starts[f], game.starts[f + 1], n, m, work)
            change = level = 0.0
            for s in range(len(work)):
                rivals = total[side, n, s] - weight[side, f, n, s]
                top = profit(work[s] + after * shock[m, n, s], rivals)
                change += top - profit(work[s] + before * shock[m, n, s], rivals)
                level += 0.0 if sure else top - profit(work[s], rivals)
            scale, cost = game.scale[n], state.entry_cost[m, n]
            value += _plant_gain(
                scale * change, scale * level, cost, sure, side, state.value_function
            )
    return value


@compiled
def sale_value(game: Primitives, state: State, m: int, n: int, side: int, work: Array) -> float:
    """A sale's marginal value, as in `plant_value`. The product's own plants work the other way."""
    f, own, value = game.firm[m], state.best[1 - side, m, n], 0.0
    sum_index(
        game.shock, state.sales, state.best, side, game.starts[f], game.starts[f + 1], n, m, work
    )
    for s in range(len(work)):
        rivals = state.total[side, n, s] - state.weight[side, f, n, s]
        value += profit(work[s] + own * game.shock[m, n, s], rivals) - profit(work[s], rivals)
    return game.scale[n] * value


@compiled
def rules_out(game: Primitives, state: State, m: int, place: int, value: bool, work: Array) -> bool:
    """Whether a decision cannot take a value. Places number the origins, then the destinations."""
    side, n = LOWER if value else UPPER, place - game.appeal.shape[1]
    if n < 0:
        worth, cost = plant_value(game, state, m, place, side, work), state.plant_cost[m, place]
    else:
        worth, cost = sale_value(game, state, m, n, side, work), state.entry_cost[m, n]
    return worth < cost * BELOW if value else worth > cost * ABOVE


@compiled
def settle(game: Primitives, state: State, m: int, place: int, value: bool) -> None:
    n, side = place - game.appeal.shape[1], LOWER if value else UPPER
    if n < 0:
        set_plant(game, state, m, place, value)
    else:
        state.sales[side, m, n] = value
        state.stale[side, game.firm[m], n] = True


@compiled
def open_decisions(state: State, first: int, stop: int) -> Array:
    """Return (product, place) for the open decisions of a range of products."""
    plants, sales, found = state.plants, state.sales, []
    for m in range(first, stop):
        for o in range(plants.shape[2] if state.choose_plants else 0):
            if plants[LOWER, m, o] != plants[UPPER, m, o]:
                found.append((m, o))
        for n in range(sales.shape[2]):
            if sales[LOWER, m, n] != sales[UPPER, m, n]:
                found.append((m, plants.shape[2] + n))
    result = np.empty((len(found), 2), np.int64)
    for k, (m, place) in enumerate(found):
        result[k, 0], result[k, 1] = m, place
    return result


@compiled
def _linear_pass(game: Primitives, state: State, slopes: Array) -> int:
    """Settle what the linear bounds can, and return how many. Without slopes, use the ceiling."""
    index, shock, plants, sales, best = (
        game.appeal,
        game.shock,
        state.plants,
        state.sales,
        state.best,
    )
    entry_cost, stale, adjust, settled = state.entry_cost, state.stale, state.value_function, 0
    rate = np.zeros((2, index.shape[2]))
    for m in range(len(index)):
        f, building = game.firm[m], False
        for o in range(index.shape[1] if state.choose_plants else 0):
            building |= plants[LOWER, m, o] != plants[UPPER, m, o]
        for n in range(index.shape[2]):
            if not len(slopes):
                rate[LOWER, n] = game.ceiling[m, n]
            elif sales[UPPER, m, n] and (building or not sales[LOWER, m, n]):
                high = low = 0.0
                for s in range(shock.shape[2]):
                    high += slopes[LOWER, f, n, s] * shock[m, n, s]
                    low += slopes[UPPER, f, n, s] * shock[m, n, s]
                rate[LOWER, n], rate[UPPER, n] = high, low

        # The slopes hold for the bounds as they were, so this product's are changed only after.
        verdicts = np.zeros(index.shape[1] if building else 0, np.int8)
        for o in range(len(verdicts)):
            if plants[LOWER, m, o] == plants[UPPER, m, o]:
                continue
            high = low = 0.0
            for n in range(index.shape[2]):
                after = index[m, o, n]
                if sales[UPPER, m, n] and after > best[LOWER, m, n]:
                    sure, cost, top, least = (
                        sales[LOWER, m, n],
                        entry_cost[m, n],
                        rate[LOWER, n],
                        rate[UPPER, n],
                    )
                    high += _plant_gain(
                        top * (after - best[LOWER, m, n]), top * after, cost, sure, LOWER, adjust
                    )
                    if least > 0 and after >= best[UPPER, m, n]:
                        change = least * (after - _without(index, plants, UPPER, m, o, n))
                        low += _plant_gain(change, least * after, cost, sure, UPPER, adjust)
            cost = state.plant_cost[m, o]
            verdicts[o] = -1 if high < cost * BELOW else 1 if low > cost * ABOVE else 0
        for o in range(len(verdicts)):
            if verdicts[o]:
                set_plant(game, state, m, o, verdicts[o] > 0)
                settled += 1
        for n in range(index.shape[2]):
            if sales[LOWER, m, n] != sales[UPPER, m, n]:
                if rate[LOWER, n] * best[UPPER, m, n] < entry_cost[m, n] * BELOW:
                    sales[UPPER, m, n], stale[UPPER, f, n] = False, True
                    settled += 1
                elif rate[UPPER, n] * best[LOWER, m, n] > entry_cost[m, n] * ABOVE:
                    sales[LOWER, m, n], stale[LOWER, f, n] = True, True
                    settled += 1
    return settled


@compiled
def start(game: Primitives, state: State) -> None:
    """Take the bounds as far as the linear ones go."""
    for m in range(len(game.appeal)):
        for o in range(game.appeal.shape[1] if state.choose_plants else 0):
            if game.reach[m, o] < state.plant_cost[m, o] * BELOW:
                state.plants[UPPER, m, o] = False
        for side in (LOWER, UPPER):
            update_best(game.appeal, state.plants, state.best, side, m)
    _linear_pass(game, state, np.empty((0, 0, 0, 0)))
    slopes = np.empty((4, *state.weight.shape[1:]))
    settled = len(game.appeal)
    while settled * 16 >= len(game.appeal):
        refresh(game, state, slopes)
        settled = _linear_pass(game, state, slopes)


@compiled
def squeeze(game: Primitives, state: State) -> None:
    """Algorithm 1, with exact marginal values, to its fixed point."""
    work, none = np.empty(game.shock.shape[2]), np.empty((0, 0, 0, 0))
    decisions, changed = open_decisions(state, 0, len(game.appeal)), True
    done = np.zeros(len(decisions), np.bool_)
    while changed:
        changed = False
        refresh(game, state, none)
        for k in range(len(decisions)):
            m, place = decisions[k]
            for value in (True, False):
                if not done[k] and rules_out(game, state, m, place, value, work):
                    settle(game, state, m, place, not value)
                    done[k] = changed = True
