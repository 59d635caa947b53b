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
from marketlab.supply.price_system import Checks, PriceSystem, State

SAFE_FEEDBACK = 0.9
_MOST_STEPS, _STEP_ERROR = 5_000, 0.02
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
    checks: Checks
    evaluations: Array
    gradual: Array
    solved: Array


def solve(system: PriceSystem, safe: Array, second_order: bool) -> Solution:
    """Solve every block. Those that are not `safe` start near instability, and go gradually."""
    return _Solver(system, second_order).run(safe)


def _copy(source: State, target: State, rows: Array) -> None:
    for field in fields(State):
        np.copyto(getattr(target, field.name), getattr(source, field.name), where=rows)


class _Solver:
    def __init__(self, system: PriceSystem, second_order: bool) -> None:
        self.system, self.blocks, self.second_order = system, system.blocks, second_order
        self._shares = system.pricing.system.observed_shares
        rows, count = len(system.start), system.blocks.count
        self.solution = Solution(
            np.zeros(rows),
            State(*np.zeros((len(fields(State)), rows))),
            residual=np.zeros(count),
            checks=Checks(
                np.zeros(count), np.zeros(rows, bool), np.zeros(system.markets.count, bool)
            ),
            evaluations=np.zeros(count, dtype=int),
            gradual=np.zeros(count, dtype=bool),
            solved=np.zeros(count, dtype=bool),
        )

    def run(self, safe: Array) -> Solution:
        solution, x = self.solution, np.zeros(len(self.system.start))
        self._finish(x, safe, SAFE_FEEDBACK, np.inf, quick=True)
        pending = solution.gradual = ~solution.solved
        for closeness in (1e-2, 1e-4, 1e-7, 0):
            if not pending.any():
                break
            quick = closeness > 1e-3
            near = self._adjust(x, pending, closeness, quick)
            # Adjustment rests on an unstable point only if nothing disturbs it there.
            self._finish(x, near, 1 if closeness else np.inf, 0.05, quick)
            pending = (pending if quick else near) & ~solution.solved
        failed = ~solution.solved
        if failed.any():
            self._record(x, self.system.state(x, failed), failed)
        return solution

    def _finish(
        self, x: Array, active: Array, most_feedback: float, furthest: float, quick: bool
    ) -> None:
        """Accelerate from x, and accept the answers that are near, stable and have no collapse.

        If `quick`, it trusts the rough `gain` and inexact markups, which can mislead it.
        """
        if not active.any():
            return
        system, blocks, tolerance = self.system, self.blocks, self.system.tolerance
        last = State(*np.zeros((len(fields(State)), len(x))))

        def update(at: Array, which: Array) -> Array:
            state = system.state(at, which, exact=not quick)
            _copy(state, last, which[blocks.ids])
            if not quick:
                return state.gap
            # Dividing out each product's own feedback takes away what makes iteration slow. Past
            # the limit the answer could not be accepted, so the block gives up at once.
            step = state.gap / (1 - np.minimum(state.gain, 0.95))
            return np.where(state.gain < most_feedback + 0.1, step, np.nan)

        result = accelerate(
            update,
            x,
            blocks,
            active,
            tolerance=tolerance,
            limit=60,
            largest_step=1.0,
            patience=2 if quick else 8,
        )
        self.solution.evaluations += result.evaluations
        good = active & (result.residual <= 50 * tolerance)
        good &= block_norms(blocks, result.x - x) <= furthest
        # A block that met the tolerance stopped there, so its last state is that of its answer.
        state, stale = last, good & ((result.residual > tolerance) | system.pricing.approximates)
        if stale.any():
            _copy(system.state(result.x, stale), state, stale[blocks.ids])
            good &= block_norms(blocks, state.gap) <= 50 * tolerance
        good &= ~blocks.any(self._collapsed(state))
        checks, kept = (
            system.examine(result.x, state, good, self.second_order),
            self.solution.checks,
        )
        good &= checks.feedback < most_feedback
        self._record(result.x, state, good)
        self.solution.solved |= good
        kept.feedback[good] = checks.feedback[good]
        kept.not_maximised[:] |= checks.not_maximised & good[blocks.ids]
        kept.checked[:] |= checks.checked & good[system.block_of_market]

    def _record(self, x: Array, state: State, chosen: Array) -> None:
        solution, rows = self.solution, chosen[self.blocks.ids]
        solution.x[rows] = x[rows]
        _copy(state, solution.state, rows)
        solution.residual[chosen] = block_norms(self.blocks, state.gap)[chosen]

    def _collapsed(self, state: State) -> Array:
        system = self.system
        left = state.shares / self._shares
        dearer = state.cost > system.cost_factor * system.curve.cost * (1 + 1e-6)
        return ~system.off & (((left < _COLLAPSED) & dearer & (state.gap > 0)) | (left < _VANISHED))

    def _adjust(self, x: Array, active: Array, closeness: float, quick: bool) -> Array:
        """Move x along dx/dt = gap until it is nearly at rest. Return the blocks that got there.

        Each step integrates a product's own feedback exactly, so that steps can be long while it
        creeps past the point of no return. The rest of the change in the gap is the step's error.
        """
        system, blocks, ids = self.system, self.blocks, self.blocks.ids
        active, arrived = active.copy(), np.zeros_like(active)
        length = np.full(blocks.count, 0.5)

        def motion(state: State) -> Array:
            """The velocity and its growth rate. A speed limit keeps runaway prices in step."""
            rate = np.where(np.abs(state.gap) < 1, state.gain - 1, 0)
            return np.where(active[ids], [np.clip(state.gap, -1, 1), rate], 0)

        now = motion(system.state(x, active, exact=not quick))
        for _ in range(_MOST_STEPS // 20 if quick else _MOST_STEPS):
            remaining = now[0] / np.clip(np.abs(now[1]), 1e-3 if quick else 0.05, 1)
            arrived |= active & (
                block_norms(blocks, remaining) <= max(closeness, 20 * system.tolerance)
            )
            active &= ~arrived & (length > 1e-9) & (block_norms(blocks, x * system.free) < _RUNAWAY)
            if not active.any():
                break
            time = length[ids] * active[ids]
            growth = np.minimum(now[1] * time, 3)
            span = time * _exprel(growth)
            move = np.clip(now[0] * span, -np.minimum(time, 1.5), np.minimum(time, 1.5))
            state = system.state(x + move, active, exact=not quick)
            self.solution.evaluations += active
            then = motion(state)

            # It does not matter how fast a product falls once it is nearly gone and speeding up.
            falling = (
                (then[0] > now[0])
                & (now[0] > 0)
                & (now[1] >= 0)
                & (state.shares < 1e-2 * self._shares)
            )
            surprise = then[0] - np.clip(now[0] * np.exp(growth), -1, 1)
            error = block_norms(blocks, np.where(falling, 0, surprise * span / 2))
            excess = error / np.clip(0.3 * block_norms(blocks, move), 1e-300, _STEP_ERROR)
            rows = (active & (excess <= 1))[ids]
            x[rows], now[:, rows] = (x + move)[rows], then[:, rows]
            length = np.minimum(
                length * np.clip(0.8 / np.sqrt(np.maximum(excess, 1e-9)), 0.2, 2), 50
            )
            if (leaving := rows & self._collapsed(state)).any():
                system.off |= leaving
                changed = blocks.any(leaving)
                now[:, changed[ids]] = motion(system.state(x, changed, exact=not quick))[
                    :, changed[ids]
                ]
        return arrived


def _exprel(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    return np.divide(np.expm1(x), x, out=np.ones(len(x)), where=x != 0)
