"""The policy function of an objective that is linear in the type: an upper envelope of lines.

Solve at both ends of a range, then where those two sets' lines cross. If nothing beats them
there, nothing does anywhere in the range, since the envelope is convex.
"""

import numpy as np

from marketlab.choice.problem import ROUNDING, Problem
from marketlab.choice.ranges import Piece, tidy
from marketlab.choice.single import search
from marketlab.errors import ConvergenceError, SpecificationError
from marketlab.numerics.arrays import Array

#: A set, and its line's slope and intercept.
Line = tuple[Array, float, float]


def solve(problem: Problem, low: float, high: float, budget: int) -> list[Piece]:
    def best(z: float) -> Line:
        found = search(problem, budget, z)
        if not found.proven:
            raise ConvergenceError(f"The type {z:.6g} was not solved within budget={budget:,}.")
        # The golden section, because an end or the middle could agree by symmetry.
        probe = low + 0.382 * (high - low)
        first, between, last = (
            float(problem.values(found.chosen[None], each)[0]) for each in (low, probe, high)
        )
        slope = (last - first) / (high - low)
        bend = between - first - slope * (probe - low)
        if not abs(bend) <= 1e-8 * max(abs(first), abs(last)) < np.inf:
            raise SpecificationError(
                "linear=True, but the objective is not linear in the type. For CES profit, let "
                "the type be productivity to the power of the demand elasticity less 1."
            )
        return found.chosen, slope, found.value - slope * z

    pieces: list[Piece] = []
    stack = [(low, high, best(low), best(high))]
    while stack:
        start, stop, left, right = stack.pop()
        if right[1] <= left[1]:
            pieces.append((start, stop, left[0]))
            continue
        cut = (left[2] - right[2]) / (right[1] - left[1])
        # Intercepts found from distant types are rough, so a Newton step corrects the crossing.
        cut = min(max(cut, start), stop)
        gap = np.diff(problem.values(np.array([left[0], right[0]]), cut))[0]
        cut = float(np.clip(cut - gap / (right[1] - left[1]), start, stop))
        middle = best(cut)
        values = problem.values(np.array([left[0], right[0], middle[0]]), cut)
        if values[2] - values[:2].max() > ROUNDING * (abs(middle[1] * cut) + abs(values[2])):
            stack += [(cut, stop, middle, right), (start, cut, left, middle)]
        else:
            pieces += [(start, cut, left[0]), (cut, stop, right[0])]
    return tidy(problem, [piece for piece in pieces if piece[1] > piece[0]])
