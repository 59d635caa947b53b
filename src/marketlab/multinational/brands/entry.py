"""Brand entry under draws of its fixed costs (Head and Mayer 2018, section 6.2)."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from marketlab.multinational.brands.baselines import Expected
from marketlab.multinational.brands.world import Outcome, Solver, brand_profit
from marketlab.numerics.arrays import Array

_TOLERANCE = 1e-10


class FixedCosts:
    """Log costs, truncated so that the profit estimated covers them just where a brand is seen."""

    def __init__(self, expected: Expected, present: Array, spread: float) -> None:
        world, self._spread = expected.world, spread
        self._profit = brand_profit(
            world.models[:, None], expected.model_profit, world.index, world.spread
        )
        self._side = np.where(present, 1.0, -1.0)
        # Where entry was predicted perfectly, the cost is nothing or infinite.
        self._certain = np.isinf(expected.entry_index)
        self._margin = np.where(self._certain, 0, self._side * expected.entry_index)
        self._tail = log_ndtr(self._margin)

    def draw(self, rng: np.random.Generator) -> Array:
        inside = self._margin - ndtri_exp(self._tail + np.log1p(-rng.random(self._side.shape)))
        gap = np.where(self._certain, np.inf, self._spread * inside)
        return np.where(self._certain, 0, self._profit) - self._side * gap


def settle(
    solver: Solver, model_profit: Array, costs: Array, present: Array, outcome: Outcome
) -> tuple[Array, Outcome, Array]:
    """From a solved state, return who ends up present, the outcome, and who never settles.

    All brands move at once, as in the paper. If that repeats itself, they move one at a time in
    each market, which ends cycles of overshooting. What still cycles is a brand that gains by
    entering at the price index without it and loses at that with it. It is left out.
    """
    seen, in_turn = {present.tobytes(): 0}, False
    path = [present]
    while True:
        with np.errstate(invalid="ignore"):
            gain = solver.profit(outcome, model_profit) - costs - solver.shock.brand_entry
        moves = np.where(present, gain < 0, gain > 0)
        if not moves.any():
            return present, outcome, moves
        if in_turn:
            leaving = moves & present
            eligible = np.where(leaving.any(axis=0), leaving, moves)
            first = np.where(eligible, np.abs(gain), -1).argmax(axis=0)
            moves = eligible & (np.arange(len(present))[:, None] == first)
        present = present ^ moves
        if (key := present.tobytes()) in seen:
            if in_turn:
                cycle = np.array(path[seen[key] :])
                present = cycle.min(axis=0)
                return (
                    present,
                    solver.solve(present, outcome.x, _TOLERANCE),
                    cycle.any(axis=0) & ~present,
                )
            seen, path, in_turn = {}, [], True
        seen[key] = len(path)
        path.append(present)
        outcome = solver.solve(present, outcome.x, _TOLERANCE)
