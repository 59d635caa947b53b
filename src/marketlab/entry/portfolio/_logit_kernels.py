"""Logit prices as an aggregative game (Nocke and Schutz 2018).

A product's type is exp(utility at its break-even price - 1). A firm's products of which it keeps
the same fraction k of the price form a line, and share the markup (1 + y / k) / sensitivity. So a
firm needs only its lines' total types and u, minus the log of the outside share, to choose y. An
equilibrium is the u at which shares sum to 1.

Rivals' shares as a function of u are the same for every deviation from one market structure. They
are worked out at evenly spaced nodes, when first needed, and interpolated to about 1e-12.
"""

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

compiled = compiler(error_model="numpy")
SPACING, NODES, NEWTON_STEPS = 1 / 128, 128 * 48, 30
#: Shares and their slopes by node and firm, with the total last; and which nodes are filled.
Table = tuple[Array, Array]


@compiled
def respond(
    types: Array, keep: Array, first: int, stop: int, outside: float, y: float, cournot: bool
) -> tuple[float, float, float, float]:
    """Return a firm's y, its share, and their slopes in u, by Newton's method from a guess."""
    low, high = 0.0, np.inf
    for iteration in range(200):
        share = stake = pull = widest = 0.0
        for line in range(first, stop):
            if types[line] > 0:
                part = types[line] * np.exp(-y / keep[line])
                share, stake = share + part, stake + part * keep[line]
                pull, widest = pull + part / keep[line], max(widest, keep[line])
        if widest == 0:
            return 0.0, 0.0, 0.0, 0.0
        if cournot:
            gap, slope = y - stake, 1 + share
        else:
            gap, slope = y - outside * (stake + y * share), 1 + y * outside * pull
        step = -gap / slope
        if abs(step) <= 1e-8 * y or gap == 0:
            share = outside * (share - pull * step)
            drift = 0.0 if cournot else -(y + step) / slope
            return y + step, share, drift, -share - outside * pull * drift
        low, high = (y, high) if gap < 0 else (low, y)
        y += min(step, widest * max(1.0, np.log(outside * share)) if step > widest else widest)
        if not low <= y < high or (iteration >= NEWTON_STEPS and high < np.inf):
            y = (low + high) / 2
    return np.nan, np.nan, np.nan, np.nan


@compiled
def fill(table: Table, node: int, types: Array, lines: Array, keep: Array, cournot: bool) -> None:
    values, outside = table[0][node], np.exp(-node * SPACING)
    values[-1] = 0
    for firm in range(len(lines) - 1):
        found = respond(types, keep, lines[firm], lines[firm + 1], outside, 0.0, cournot)
        values[firm, 0], values[firm, 1] = found[1], found[3]
        values[-1, 0] += found[1]
        values[-1, 1] += found[3]
    table[1][node] = True


@compiled
def settle(
    table: Table,
    others: Array,
    own: Array,
    firm: int,
    lines: Array,
    keep: Array,
    u: float,
    y: float,
    cournot: bool,
) -> tuple[float, float, float]:
    """Return u, y and profit times sensitivity, if one firm has the types in `own`."""
    values, filled = table
    low, high = 0.0, np.inf
    for iteration in range(200):
        if not 0 <= u < (NODES - 1) * SPACING:
            break
        node = int(u / SPACING)
        for each in range(node, node + 2):
            if not filled[each]:
                fill(table, each, others, lines, keep, cournot)
        # Hermite's cubic through the rivals' total at the two nodes.
        start = values[node, -1, 0] - values[node, firm, 0]
        rise = values[node + 1, -1, 0] - values[node + 1, firm, 0] - start
        left = SPACING * (values[node, -1, 1] - values[node, firm, 1])
        right = SPACING * (values[node + 1, -1, 1] - values[node + 1, firm, 1])
        square, cube, t = 3 * rise - 2 * left - right, left + right - 2 * rise, u / SPACING - node
        rivals = start + t * (left + t * (square + t * cube))
        fall = (left + t * (2 * square + 3 * t * cube)) / SPACING

        outside = np.exp(-u)
        y, share, drift, slope = respond(
            own, keep, lines[firm], lines[firm + 1], outside, y, cournot
        )
        gap = outside + rivals + share - 1
        step = gap / (outside - fall - slope)
        if abs(step) <= 1e-8:
            y += drift * step
            profit = y * (outside + share) * (1 - step) if cournot else y
            return max(u + step, 0.0), y, profit
        low, high = (u, high) if gap > 0 else (low, u)
        # A dominant firm with several lines can gain share as u rises, which misleads Newton.
        moved = u + min(step, 2.0)
        if not low <= moved < high or iteration >= NEWTON_STEPS:
            moved = min((low + high) / 2, low + 2.0)
        u, y = moved, max(y + drift * (moved - u), y / 2)
    return np.nan, np.nan, np.nan


@compiled
def total(types: Array, flags: Array, line_of: Array, count: int) -> Array:
    totals = np.zeros(count)
    for j in range(len(types)):
        totals[line_of[j]] += types[j] if flags[j] else 0.0
    return totals


@compiled
def marginal_values(
    types: Array,
    own: Array,
    rivals: Array,
    wanted: Array,
    starts: Array,
    lines: Array,
    line_of: Array,
    keep: Array,
    cournot: bool,
) -> Array:
    values = np.zeros(types.shape)
    table = np.empty((NODES, len(lines), 2)), np.zeros(NODES, np.bool_)
    for t in range(len(types)):
        table[1][:] = False
        others = total(types[t], rivals[t], line_of, len(keep))
        mine = total(types[t], own[t], line_of, len(keep))
        # Each draw starts afresh, so that its answer does not depend on those solved with it.
        u = min(np.log1p(others.sum()) / 2, 2.0)
        for firm in range(len(lines) - 1):
            if not wanted[t, starts[firm] : starts[firm + 1]].any():
                continue
            u, y, base = settle(table, others, mine, firm, lines, keep, u, 0.0, cournot)
            for j in range(starts[firm], starts[firm + 1]):
                if wanted[t, j]:
                    held, sign = mine[line_of[j]], -1.0 if own[t, j] else 1.0
                    mine[line_of[j]] = max(held + sign * types[t, j], 0.0)
                    if mine[line_of[j]] < 1e-4 * held:
                        # Subtracting a giant would lose the rest of its line to rounding.
                        mine[line_of[j]] = 0.0
                        for k in range(starts[firm], starts[firm + 1]):
                            if own[t, k] and k != j and line_of[k] == line_of[j]:
                                mine[line_of[j]] += types[t, k]
                    moved = settle(table, others, mine, firm, lines, keep, u, y, cournot)[2]
                    values[t, j], mine[line_of[j]] = sign * (moved - base), held
    return values


@compiled
def outcomes(
    types: Array,
    break_even: Array,
    sensitivity: float,
    own: Array,
    rivals: Array,
    starts: Array,
    lines: Array,
    line_of: Array,
    keep: Array,
    cournot: bool,
    in_turn: bool,
) -> tuple[Array, Array]:
    """Unless firms sell `own` in turn, it is the same as `rivals`, and one u serves them all."""
    sums, surplus, u = np.zeros((3, types.shape[1])), np.zeros(len(types)), 0.0
    table = np.empty((NODES, len(lines), 2)), np.zeros(NODES, np.bool_)
    for t in range(len(types)):
        table[1][:] = False
        others = total(types[t], rivals[t], line_of, len(keep))
        mine = total(types[t], own[t], line_of, len(keep))
        for firm in range(len(lines) - 1):
            if in_turn or firm == 0:
                u = settle(table, others, mine, firm, lines, keep, u, 0.0, cournot)[0]
            outside = np.exp(-u)
            y = respond(mine, keep, lines[firm], lines[firm + 1], outside, 0.0, cournot)[0]
            for j in range(starts[firm], starts[firm + 1]):
                if own[t, j]:
                    kept = keep[line_of[j]]
                    share = types[t, j] * outside * np.exp(-y / kept)
                    sums[0, j] += break_even[t, j] + (1 + y / kept) / sensitivity
                    sums[1, j] += share
                    sums[2, j] += share * (kept + y) / sensitivity
        surplus[t] = u / sensitivity
    return sums, surplus
