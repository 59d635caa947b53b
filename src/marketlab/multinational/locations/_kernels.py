"""A CES firm's locations, by squeezing, branching and bounds on value.

Profit is x A(set) - F(set), where x is a power of productivity and F the fixed costs. A is the sum
over destinations of demand times (the set's total reach) ** power. That is submodular if the power
is below 1, and supermodular above.
"""

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

compiled = compiler(error_model="numpy")
OUT, OPEN, IN = 0, 1, 2
#: Reach by location and destination, demand, fixed costs, and the power.
Firm = tuple[Array, Array, Array, float]


@compiled
def line(firm: Firm, status: Array, least: int, total: Array) -> tuple[float, float]:
    """Return A and F for the locations with at least this status, and fill in their reach."""
    reach, demand, fixed, power = firm
    total[:], slope, cost = 0.0, 0.0, 0.0
    for j in range(len(status)):
        if status[j] >= least:
            cost += fixed[j]
            for n in range(len(total)):
                total[n] += reach[j, n]
    for n in range(len(total)):
        slope += demand[n] * total[n] ** power
    return slope, cost


@compiled
def gain(firm: Firm, status: Array, least: int, j: int, total: Array, worth: Array) -> float:
    """The rise in A from location j, beside the others with at least this status."""
    reach, demand, _, power = firm
    found, inside = 0.0, status[j] >= least
    for n in range(len(total)):
        if total[n] == 0:
            found += demand[n] * reach[j, n] ** power
        elif not inside:
            found += worth[n] * np.expm1(power * np.log1p(reach[j, n] / total[n]))
        elif reach[j, n] < 0.999 * total[n]:
            found -= worth[n] * np.expm1(power * np.log1p(-reach[j, n] / total[n]))
        else:
            # Subtracting would lose the others, which a small power makes count.
            rest = 0.0
            for k in range(len(status)):
                rest += reach[k, n] if k != j and status[k] >= least else 0.0
            found += worth[n] - demand[n] * rest**power
    return found


@compiled
def squeeze(firm: Firm, low: float, high: float, status: Array, gains: Array, work: Array) -> Array:
    """Settle, in place, what holds for every x from low to high.

    Returns (A, F) at the lower and upper set. `gains` gets open locations' worst and best gains.
    """
    reach, demand, fixed, power = firm
    total, worth, slope = np.empty((3, 2, len(demand)))
    ends, worst, changed = np.empty((2, 2)), 1 if power < 1 else 0, True
    while changed:
        changed = False
        work[0] += 2
        for side in range(2):
            ends[side, 0], ends[side, 1] = line(firm, status, IN - side, total[side])
            for n in range(len(demand)):
                worth[side, n] = demand[n] * total[side, n] ** power
                steepest = 1e300 if power < 1 else demand[n] * (power == 1)
                slope[side, n] = (
                    power * worth[side, n] / total[side, n] if total[side, n] else steepest
                )
        # Tangents at the two sets bound every gain, and settle most locations with no powers.
        for exact in (False, True):
            settled = status.copy()
            for j in range(len(status)):
                if status[j] != OPEN:
                    continue
                for k, side in enumerate((worst, 1 - worst)):
                    if exact:
                        gains[k, j] = gain(firm, status, IN - side, j, total[side], worth[side])
                        work[0] += 1
                    else:
                        gains[k, j] = 0.0
                        for n in range(len(demand)):
                            gains[k, j] += slope[side, n] * reach[j, n]
                if low * gains[0, j] >= fixed[j]:
                    settled[j], changed = IN, True
                elif not high * gains[1, j] >= fixed[j]:
                    settled[j], changed = OUT, True
            if changed:
                for j in range(len(status)):
                    status[j] = settled[j]
                break
    return ends


@compiled
def best(firm: Firm, x: float, start: Array, to_beat: float, work: Array) -> Array:
    """The best set in a box, or an empty array if none is worth more than `to_beat`.

    `work` counts sets valued, boxes searched, and the locations that the first leaves open.
    """
    fixed, gains, found = firm[2], np.empty((2, len(start))), start[:0]
    stack = [start.copy()]
    while stack:
        status = stack.pop()
        ends = squeeze(firm, x, x, status, gains, work)
        below, above = x * ends[0, 0] - ends[0, 1], x * ends[1, 0] - ends[1, 1]
        if max(below, above) > to_beat:
            to_beat, found = max(below, above), status.copy()
            for j in range(len(status)):
                if status[j] == OPEN:
                    found[j] = IN if above > below else OUT
        pick, doubt = -1, -1.0
        for j in range(len(status)):
            if status[j] == OPEN:
                upside, downside = x * gains[1, j] - fixed[j], fixed[j] - x * gains[0, j]
                below, above = below + upside, above + downside
                work[2] += work[1] == 0
                if upside + downside > doubt:
                    pick, doubt = j, upside + downside
        work[1] += 1
        if pick >= 0 and min(below, above) > to_beat:
            promising = x * (gains[0, pick] + gains[1, pick]) > 2 * fixed[pick]
            for answer in (OUT, IN) if promising else (IN, OUT):
                stack.append(status.copy())
                stack[-1][pick] = answer
    return found


@compiled
def opening(firm: Firm) -> Array:
    """Locations that are barred or sell nothing are out."""
    reach, demand, fixed, _ = firm
    status = np.full(len(fixed), OUT, np.int8)
    for j in range(len(fixed)):
        for n in range(len(demand)):
            if fixed[j] < np.inf and reach[j, n] * demand[n] > 0:
                status[j] = OPEN if fixed[j] > 0 else IN
    return status


@compiled
def envelope(firm: Firm) -> Array:
    """The best sets from x = 0 up, as in `choice.envelope`. A range hands its squeezing down."""
    box, work = opening(firm), np.zeros(3, np.int64)
    total, gains = np.empty(len(firm[1])), np.empty((2, len(box)))
    first, last = box.copy(), box.copy()
    for j in range(len(box)):
        if box[j] == OPEN:
            first[j], last[j] = OUT, IN
    sets, stack = [first], [(0.0, np.inf, last, box)]
    while stack:
        low, high, right, box = stack.pop()
        slope, cost = line(firm, sets[-1], IN, total)
        steeper, dearer = line(firm, right, IN, total)
        if steeper <= slope * (1 + 1e-14):
            continue
        cut, box = min(max((dearer - cost) / (steeper - slope), low), high), box.copy()
        squeeze(firm, low, high, box, gains, work)
        # The margin is the left line's, since the right one's terms can be vastly larger.
        middle = best(firm, cut, box, cut * slope - cost + 1e-13 * (cut * slope + cost), work)
        # A better set can be as steep as the right one, to rounding, but is always cheaper.
        rise, price = line(firm, middle, IN, total)
        if rise > slope and price < dearer:
            stack.append((cut, high, right, box))
            stack.append((low, cut, middle, box))
        else:
            sets.append(right)
    flags = np.empty((len(sets), len(first)), np.bool_)
    for k in range(len(sets)):
        for j in range(len(first)):
            flags[k, j] = sets[k][j] == IN
    return flags
