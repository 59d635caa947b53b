"""The two ways to solve a change: hat algebra, and differences in expected values."""

from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from marketlab.errors import ConvergenceError, listing
from marketlab.multinational.brands.baselines import Expected
from marketlab.multinational.brands.entry import FixedCosts, settle
from marketlab.multinational.brands.world import Outcome, Shock, Solver, World
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor, batches, map_long

_MOST_TASKS = 50


class Means(NamedTuple):
    """Each leads with before and after. Over draws, all are means."""

    flows: Array
    offered: Array
    present: Array
    #: The price index and its inverse over segments, whose ratios alone have meaning.
    prices: Array
    surplus: Array
    #: Whether a brand's entry in a market cycled, and whether any did.
    cycling: Array
    cycled: Array
    #: The change in each country's output, and its square.
    change: Array


def _record(world: World, states: list[tuple[Array, Outcome, Array]]) -> Means:
    present, outcomes, cycling = zip(*states)
    flows, logs = np.array([o.flows for o in outcomes]), np.array([o.prices for o in outcomes])
    weights = world.size / np.maximum(world.size.sum(axis=1, keepdims=True), 1e-300)
    change = np.bincount(world.origin, (flows[1] - flows[0]).sum(axis=1), len(world.output))
    return Means(
        flows,
        np.array([each.offered for each in outcomes]),
        np.array(present, dtype=float),
        np.exp(logs),
        np.exp(-(logs * weights).sum(axis=2)),
        np.array(cycling, dtype=float),
        np.array([np.any(cycling)], dtype=float),
        np.array([change, change**2]),
    )


def hat_algebra(world: World, present: Array, shock: Shock, scale: float) -> Means:
    solved = [Solver(world, each, scale).solve(present) for each in (Shock(), shock)]
    return _record(world, [(present, each, np.zeros_like(present)) for each in solved])


@dataclass(frozen=True)
class _Draws:
    expected: Expected
    present: Array
    costs: FixedCosts
    solvers: tuple[Solver, Solver]
    start: Outcome
    seed: int
    markets: list[object]

    def one(self, draw: int) -> Means:
        costs = self.costs.draw(np.random.default_rng([self.seed, draw]))
        (old, new), profit = self.solvers, self.expected.model_profit
        before = settle(old, profit, costs, self.present, self.start)
        after = settle(new, profit, costs, before[0], new.solve(before[0], before[1].x))
        if (empty := (before[1].unserved | after[1].unserved).any(axis=1)).any():
            raise ConvergenceError(
                f"In draw {draw}, no brand stays in {listing(np.array(self.markets)[empty])}, or "
                'in a segment there. Leave out markets with so few brands, or use method="hat".'
            )
        return _record(self.expected.world, [before, after])

    def __call__(self, draws: Array) -> Array:
        return np.asarray(
            sum(np.concatenate([part.ravel() for part in self.one(k)]) for k in draws)
        )


def expected_values(
    expected: Expected,
    present: Array,
    spread: float,
    shock: Shock,
    scale: float,
    markets: list[object],
    draws: int,
    seed: int,
    executor: Executor | None,
    checkpoint: str | PathLike[str] | None,
) -> Means:
    old, new = (Solver(expected.world, each, scale) for each in (Shock(), shock))
    costs, start = FixedCosts(expected, present, spread), old.solve(present)
    work = _Draws(expected, present, costs, (old, new), start, seed, markets)
    fitted = vars(expected.world), expected.model_profit, expected.entry_index
    inputs = fitted, present, spread, tuple(shock), scale, draws, seed
    tasks = batches(np.arange(draws), _MOST_TASKS)
    # A draw is many small steps in Python, which threads would only slow.
    sums = map_long(
        work, tasks, executor, "Draws", checkpoint=checkpoint, inputs=inputs, threads=False
    )
    like = _record(expected.world, [(present, start, present)] * 2)
    parts = np.split(np.sum(sums, axis=0) / draws, np.cumsum([each.size for each in like])[:-1])
    return Means(*(part.reshape(each.shape) for part, each in zip(parts, like)))
