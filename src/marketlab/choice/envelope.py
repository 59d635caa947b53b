"""The policy function of an objective that is linear in the type: an upper envelope of lines.

Solve at both ends of a range, then where those two sets' lines cross. If nothing beats them
there, nothing does anywhere in the range, since the envelope is convex.
"""

import numpy as np

from marketlab.choice.generalised import Piece
from marketlab.choice.problem import ROUNDING, Problem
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
        first, last = (problem.values(found.chosen[None], end)[0] for end in (low, high))
        slope = (last - first) / (high - low)
        # The golden section, because an end or the middle could agree by symmetry.
        probe = low + 0.382 * (high - low)
        bend = problem.values(found.chosen[None], probe)[0] - first - slope * (probe - low)
        if not abs(bend) <= 1e-8 * max(abs(first), abs(last)):
            raise SpecificationError(
                "linear=True, but the objective is not linear in the type. For CES profit, let "
                "the type be productivity to the power of the demand elasticity less 1."
            )
        return found.chosen, slope, first - slope * low

    pieces: list[Piece] = []
    stack = [(low, high, best(low), best(high))]
    while stack:
        start, stop, left, right = stack.pop()
        if right[1] <= left[1]:
            pieces.append((start, stop, left[0]))
            continue
        cut = float(np.clip((left[2] - right[2]) / (right[1] - left[1]), start, stop))
        middle = best(cut)
        values = problem.values(np.array([left[0], right[0], middle[0]]), cut)
        if values[2] - values[:2].max() > ROUNDING * (abs(middle[1] * cut) + abs(middle[2])):
            stack += [(cut, stop, middle, right), (start, cut, left, middle)]
        else:
            pieces += [(start, cut, left[0]), (cut, stop, right[0])]
    return [piece for piece in pieces if piece[1] > piece[0]]
