"""Brand entry under draws of its fixed costs (Head and Mayer 2018, section 6.2)."""

import numpy as np

from marketlab.multinational.brands.baselines import Expected
from marketlab.multinational.brands.solver import Solver, State, by_market
from marketlab.multinational.brands.world import brand_profit
from marketlab.numerics.arrays import Array

_LOOSE, _TIGHT = 1e-4, 1e-10


class FixedCosts:
    """Log costs, truncated so that the profit estimated covers them just where a brand is seen."""

    def __init__(self, expected: Expected, present: Array, spread: float) -> None:
        from scipy.special import log_ndtr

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
        from scipy.special import ndtri_exp

        inside = self._margin - ndtri_exp(self._tail + np.log1p(-rng.random(self._side.shape)))
        gap = np.where(self._certain, np.inf, self._spread * inside)
        return np.where(self._certain, 0, self._profit) - self._side * gap


class Entry:
    """Brand entry under one policy.

    Every draw starts from the brands that are `present` in the data, under either policy. So the
    two differ only by the policy, and not by where the search began.
    """

    def __init__(self, solver: Solver, model_profit: Array, present: Array) -> None:
        self.solver, self.start = solver, solver.solve(present)
        self._profit = by_market(model_profit + solver.gain)

    def settle(self, log_costs: Array) -> tuple[State, Array]:
        """Return where entry ends, and which brands cycle.

        Markets settle one by one at given output, which is then solved again. At the end, every
        brand that is in covers its cost, and every brand that is out would not, unless it cycles:
        it gains at the price index without it, and loses at that with it. It is left out.
        """
        from marketlab.multinational.brands._kernels import enter

        solver, state, exact = self.solver, self.start, True
        with np.errstate(over="ignore"):
            costs = by_market(np.exp(log_costs + solver.shock.brand_entry))
        barred, path = np.zeros(costs.shape, dtype=bool), [by_market(state.present)]
        while True:
            boost = solver.boost(state.output)
            present, cycling = enter(
                solver.cells, self._profit, costs, barred, path[-1], boost, state.prices
            )
            seen = [k for k, each in enumerate(path) if np.array_equal(each, present)]
            still = seen == [len(path) - 1]
            if still and exact:
                return state, cycling.T
            if not seen:
                path.append(present)
            elif not still:
                # Markets have unsettled one another through scale, in a cycle of their own.
                barred |= np.any(path[seen[0] :], axis=0) & ~np.all(path[seen[0] :], axis=0)
                path = [present & ~barred]
            exact = still
            state = solver.solve(path[-1].T, state, _TIGHT if exact else _LOOSE)
