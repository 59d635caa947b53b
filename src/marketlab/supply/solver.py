"""The equilibrium that gradual adjustment from the observed prices reaches.

Under scale economies there can be several equilibria, or none with every product on sale, and a
root-finder may land on an unstable one. So an accelerated answer is accepted only if it is well
inside the stable region. Other blocks follow the adjustment itself, in small steps, and products
that collapse on the way leave the market.
"""

from dataclasses import dataclass, fields

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.fixed_point import accelerate, block_norms
from marketlab.supply.price_system import PriceSystem, State

_SAFE_FEEDBACK = 0.9
_MOST_STEPS = 20_000
_RUNAWAY = np.log(1e6)
# A product has collapsed when lost scale has cut its sales to the first fraction of what they
# were. Whatever the cause, it is gone at the second.
_COLLAPSED, _VANISHED = 1e-12, 1e-50


@dataclass
class Solution:
    """The state reached, and for each block how the solver got there."""

    x: Array
    state: State
    residual: Array
    feedback: Array
    evaluations: Array
    gradual: Array
    solved: Array


def solve(system: PriceSystem, active: Array, baseline_feedback: Array) -> Solution:
    """Solve the active blocks. The others are already in equilibrium at x = 0."""
    return _Solver(system).run(active, baseline_feedback)


class _Solver:
    def __init__(self, system: PriceSystem) -> None:
        self.system, self.blocks = system, system.blocks
        rows, count = len(system.start), system.blocks.count
        self.solution = Solution(
            np.zeros(rows),
            State(*np.zeros((len(fields(State)), rows))),
            residual=np.zeros(count),
            feedback=np.zeros(count),
            evaluations=np.zeros(count, dtype=int),
            gradual=np.zeros(count, dtype=bool),
            solved=np.zeros(count, dtype=bool),
        )

    def run(self, active: Array, baseline_feedback: Array) -> Solution:
        solution, x = self.solution, np.zeros(len(self.system.start))
        self._finish(x, active & (baseline_feedback < _SAFE_FEEDBACK), _SAFE_FEEDBACK, np.inf)
        pending = solution.gradual = active & ~solution.solved
        for closeness in (1e-3, 1e-5, 1e-8, self.system.tolerance):
            if not pending.any():
                break
            pending = self._adjust(x, pending, max(closeness, self.system.tolerance))
            # Adjustment rests on an unstable point only if nothing disturbs it there.
            self._finish(x, pending, 1.0 if closeness > self.system.tolerance else np.inf, 0.02)
            pending = pending & ~solution.solved
        failed = active & ~solution.solved
        if failed.any():
            self._record(x, self.system.state(x, failed), failed)
        return solution

    def _finish(self, x: Array, active: Array, most_feedback: float, furthest: float) -> None:
        """Accelerate from x, and accept the answers that are near, stable and have no collapse."""
        if not active.any():
            return
        system, blocks, tolerance = self.system, self.blocks, self.system.tolerance
        result = accelerate(
            system.gap, x, blocks, active, tolerance=tolerance, limit=60, largest_step=1.0
        )
        self.solution.evaluations += result.evaluations
        good = active & (result.residual <= 50 * tolerance)
        good &= block_norms(blocks, result.x - x) <= furthest
        state = system.state(result.x, good)
        good &= ~blocks.any(self._collapsed(state))
        feedback = system.feedback(result.x, state, good)
        good &= feedback < most_feedback
        self._record(result.x, state, good)
        self.solution.feedback[good], self.solution.solved[good] = feedback[good], True

    def _record(self, x: Array, state: State, chosen: Array) -> None:
        solution, rows = self.solution, chosen[self.blocks.ids]
        solution.x[rows] = x[rows]
        for field in fields(State):
            getattr(solution.state, field.name)[rows] = getattr(state, field.name)[rows]
        solution.residual[chosen] = block_norms(self.blocks, state.gap)[chosen]

    def _collapsed(self, state: State) -> Array:
        system = self.system
        left = state.shares / system.pricing.system.observed_shares
        dearer = state.cost > system.cost_factor * system.curve.cost * (1 + 1e-6)
        return ~system.off & (((left < _COLLAPSED) & dearer & (state.gap > 0)) | (left < _VANISHED))

    def _adjust(self, x: Array, active: Array, closeness: float) -> Array:
        """Move x along dx/dt = gap until it is nearly at rest. Return the blocks that got there."""
        system, blocks, ids = self.system, self.blocks, self.blocks.ids
        active, arrived = active.copy(), np.zeros_like(active)
        step = np.full(blocks.count, 0.1)

        def velocity(state: State) -> Array:
            # The speed limit keeps one runaway price from freezing the others' clock.
            return np.where(active[ids], np.clip(state.gap, -1, 1), 0)

        now = velocity(system.state(x, active))
        for _ in range(_MOST_STEPS):
            speed = block_norms(blocks, now)
            arrived |= active & (speed <= closeness)
            active &= ~arrived & (step > 1e-9) & (block_norms(blocks, x * system.free) < _RUNAWAY)
            if not active.any():
                break
            trial = x + np.where(active[ids], step[ids] * now, 0)
            state = system.state(trial, active)
            self.solution.evaluations += active
            then = velocity(state)
            bend = block_norms(blocks, then - now) / np.maximum(speed, 1e-300)
            taken = active & (bend <= 0.2)
            rows = taken[ids]
            x[rows], now[rows] = trial[rows], then[rows]
            growth = np.clip(0.14 / np.maximum(bend, 1e-9), 0.2, 1.5)
            step = np.minimum(step * growth, np.minimum(1, 0.15 / np.maximum(speed, 1e-9)))
            if (leaving := rows & self._collapsed(state)).any():
                system.off |= leaving
                now = velocity(system.state(x, active))
        return arrived
