"""Bertrand prices under mixed logit, each solve starting from its neighbour's answer.

Product j's first-order condition is the mean over agents of P (1 + a (m - B / k)), where P is the
chance of buying it, a the price coefficient, m its markup, k the fraction of its price kept, and B
the firm's expected profit from that agent. Cross-derivatives are small near a solution, so each
markup takes its own Newton step. Morrow and Skerlos's (2011) slower step is the fall-back.
"""

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

compiled = compiler(fastmath={"contract", "reassoc"}, error_model="numpy")
TOLERANCE, NEWTON_STEPS, MOST_STEPS = 1e-10, 60, 20_000
#: Utility at no price by product and agent, price coefficients, weights, keep, and firms.
Fixed = tuple[Array, Array, Array, Array, Array]
#: The products on sale, their markups, and their exponentiated utilities.
State = tuple[Array, Array, Array]


@compiled
def empty(fixed: Fixed) -> State:
    count, agents = fixed[0].shape
    return np.zeros(count, np.intp), np.zeros(count), np.zeros((count, agents))


@compiled
def place(fixed: Fixed, drawn: Array, state: State, slot: int, j: int, markup: float) -> None:
    state[0][slot], state[1][slot] = j, markup
    for i in range(len(fixed[1])):
        utility = fixed[0][j, i] + drawn[0, j] + fixed[1][i] * (drawn[1, j] + markup)
        state[2][slot, i] = np.exp(utility)


@compiled
def copy(source: State, slot: int, target: State, to: int) -> None:
    target[0][to], target[1][to] = source[0][slot], source[1][slot]
    for i in range(source[2].shape[1]):
        target[2][to, i] = source[2][slot, i]


@compiled
def solve(fixed: Fixed, drawn: Array, state: State, first: int, stop: int, sums: Array) -> bool:
    """Move the markups in a range of slots until they settle. Return whether they did.

    `sums[0]` holds the undivided profit by firm and agent of the products held fixed, and their
    exponentiated utilities in its last row. `sums[1]` ends with the same for all, as chances.
    """
    _, slopes, weights, keep, firm_of = fixed
    products, markups, appeal = state
    held, now, steepest, agents = sums[0], sums[1], -slopes.min(), len(slopes)
    last = len(now) - 1
    for iteration in range(MOST_STEPS):
        for row in range(last + 1):
            for i in range(agents):
                now[row, i] = held[row, i]
        for slot in range(first, stop):
            firm, margin = firm_of[products[slot]], keep[products[slot]] * markups[slot]
            for i in range(agents):
                now[firm, i] += margin * appeal[slot, i]
            for i in range(agents):
                now[last, i] += appeal[slot, i]
        for i in range(agents):
            now[last, i] = 1 / (1 + now[last, i])
        for row in range(last):
            for i in range(agents):
                now[row, i] *= now[last, i]

        settled = True
        for slot in range(first, stop):
            j, markup = products[slot], markups[slot]
            firm, inverse = firm_of[j], 1 / keep[j]
            gap = plain = bend = 0.0
            for i in range(agents):
                chance = appeal[slot, i] * now[last, i]
                excess = 1 + slopes[i] * (markup - now[firm, i] * inverse)
                weighted = weights[i] * chance
                gap += weighted * excess
                plain += weighted * slopes[i]
                bend += weighted * slopes[i] * excess * (1 - 2 * chance)
            if plain == 0:
                continue
            slope = min(plain + bend, 0.1 * plain) if iteration < NEWTON_STEPS else plain
            step = -gap / slope
            if not np.isfinite(step):
                return False
            if abs(step) <= TOLERANCE * markup:
                continue
            settled, step = False, min(max(step, -markup / 2), markup)
            if abs(step) * steepest > 0.03:
                place(fixed, drawn, state, slot, j, markup + step)
                continue
            markups[slot] += step
            for i in range(agents):
                # The series is exact to 1e-14 here, and several times as fast as exp.
                x = slopes[i] * step
                tail = 1 / 24 + x * (1 / 120 + x * (1 / 720))
                appeal[slot, i] *= 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * tail)))
        if settled:
            return True
    return False


@compiled
def profit(fixed: Fixed, sums: Array, firm: int) -> float:
    return (fixed[2] * sums[1, firm]).sum()


@compiled
def first_markup(fixed: Fixed) -> float:
    return -fixed[2].sum() / (fixed[2] * fixed[1]).sum()


@compiled
def solve_all(fixed: Fixed, drawn: Array, state: State, flags: Array, sums: Array) -> int:
    """Solve from a cold start. Return how many products are on sale, or -1 on failure."""
    count, markup = 0, first_markup(fixed)
    for j in range(len(flags)):
        if flags[j]:
            place(fixed, drawn, state, count, j, markup)
            count += 1
    return count if solve(fixed, drawn, state, 0, count, sums) else -1


@compiled
def swap(
    fixed: Fixed,
    drawn: Array,
    everyone: State,
    on_sale: int,
    firm: int,
    own: Array,
    state: State,
    sums: Array,
) -> int:
    """As `solve_all`, with one firm's products in a solved state replaced by those in `own`."""
    count, firm_of = 0, fixed[4]
    for slot in range(on_sale):
        if firm_of[everyone[0][slot]] != firm:
            copy(everyone, slot, state, count)
            count += 1
    for j in range(len(own)):
        if own[j] and firm_of[j] == firm:
            place(fixed, drawn, state, count, j, first_markup(fixed))
            count += 1
    return count if on_sale >= 0 and solve(fixed, drawn, state, 0, count, sums) else -1


@compiled
def marginal_values(
    fixed: Fixed, drawn: Array, starts: Array, own: Array, rivals: Array, wanted: Array
) -> Array:
    values, firm_of = np.zeros(own.shape), fixed[4]
    everyone, base, trial = empty(fixed), empty(fixed), empty(fixed)
    sums, alone = np.zeros((2, len(starts), len(fixed[1]))), np.zeros((2, 2, len(fixed[1])))
    # An entrant first prices against the rest held still, which makes it a market's only firm.
    single = fixed[0], fixed[1], fixed[2], fixed[3], np.zeros_like(firm_of)
    cold = first_markup(fixed)
    for t in range(len(own)):
        on_sale = solve_all(fixed, drawn[t], everyone, rivals[t], sums)
        good = on_sale >= 0
        for firm in range(len(starts) - 1):
            if not wanted[t, starts[firm] : starts[firm + 1]].any():
                continue
            count = swap(fixed, drawn[t], everyone, on_sale, firm, own[t], base, sums)
            good &= count >= 0
            before = profit(fixed, sums, firm)
            for i in range(alone.shape[2]):
                alone[0, 0, i] = sums[1, firm, i] / sums[1, -1, i]
                alone[0, 1, i] = 1 / sums[1, -1, i] - 1
            for j in range(starts[firm], starts[firm + 1]):
                if not (good and wanted[t, j]):
                    continue
                size = 0
                for slot in range(count):
                    if base[0][slot] != j:
                        copy(base, slot, trial, size)
                        size += 1
                if not own[t, j]:
                    place(fixed, drawn[t], trial, size, j, cold)
                    solve(single, drawn[t], trial, size, size + 1, alone)
                    size += 1
                good &= solve(fixed, drawn[t], trial, 0, size, sums)
                values[t, j] = (profit(fixed, sums, firm) - before) * (-1 if own[t, j] else 1)
        if not good:
            values[t] = np.nan
            break
    return values


@compiled
def record(fixed: Fixed, drawn: Array, state: State, slot: int, sums: Array, totals: Array) -> None:
    j, markup, share = state[0][slot], state[1][slot], 0.0
    for i in range(len(fixed[2])):
        share += fixed[2][i] * state[2][slot, i] * sums[1, -1, i]
    totals[0, j] += drawn[1, j] + markup
    totals[1, j] += share
    totals[2, j] += share * fixed[3][j] * markup


@compiled
def outcomes(fixed: Fixed, drawn: Array, offered: Array) -> tuple[Array, Array]:
    _, slopes, weights, _, firm_of = fixed
    totals, surplus = np.zeros((3, offered.shape[1])), np.zeros(len(offered))
    state, sums = empty(fixed), np.zeros((2, firm_of[-1] + 2, len(slopes)))
    for t in range(len(offered)):
        count = solve_all(fixed, drawn[t], state, offered[t], sums)
        totals[0, 0] += np.nan if count < 0 else 0.0
        for slot in range(count):
            record(fixed, drawn[t], state, slot, sums, totals)
        for i in range(len(slopes)):
            surplus[t] += weights[i] * np.log(sums[1, -1, i]) / slopes[i]
    return totals, surplus


@compiled
def deviations(fixed: Fixed, drawn: Array, starts: Array, own: Array, rivals: Array) -> Array:
    totals, sums = np.zeros((3, own.shape[1])), np.zeros((2, len(starts), len(fixed[1])))
    everyone, state = empty(fixed), empty(fixed)
    for t in range(len(own)):
        on_sale = solve_all(fixed, drawn[t], everyone, rivals[t], sums)
        for firm in range(len(starts) - 1):
            if own[t, starts[firm] : starts[firm + 1]].any():
                count = swap(fixed, drawn[t], everyone, on_sale, firm, own[t], state, sums)
                totals[0, 0] += np.nan if count < 0 else 0.0
                for slot in range(count):
                    if fixed[4][state[0][slot]] == firm:
                        record(fixed, drawn[t], state, slot, sums, totals)
    return totals
