"""The two ways to solve a change: hat algebra, and differences in expected values."""

from dataclasses import astuple, dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from marketlab.errors import ConvergenceError, listing
from marketlab.multinational.brands.baselines import Expected
from marketlab.multinational.brands.entry import Entry, FixedCosts
from marketlab.multinational.brands.solver import Solver, State
from marketlab.multinational.brands.world import Shock, World
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor, batches, map_long

_MOST_TASKS = 50
# The other rule for cycles only measures how much the rule matters.
_ROUGH = 1e-7


class Means(NamedTuple):
    """Over draws, all are means. The first six lead with before and after."""

    flows: Array
    offered: Array
    present: Array
    #: The price index and its inverse over segments, whose ratios alone have meaning.
    prices: Array
    surplus: Array
    #: Whether a brand's entry in a market cycled.
    cycling: Array
    #: By market: whether any did, before or after.
    cycled: Array
    #: The change in each country's output, and its square.
    change: Array
    #: With the brands that cycle kept in: their units by market, `change` and `surplus`.
    kept_sales: Array
    kept_change: Array
    kept_surplus: Array


class _Side:
    """One policy's solution, with what is reported of it."""

    def __init__(self, solver: Solver, state: State) -> None:
        world = solver.world
        self.flows, self.offered, self.output = (
            solver.flows(state),
            state.sales.offered.T,
            state.sales.made,
        )
        self.present, self.prices = state.present, np.exp(state.prices)
        weights = world.size / np.maximum(world.size.sum(axis=1, keepdims=True), 1e-300)
        self.surplus = np.exp(-(state.prices * weights).sum(axis=1))


def _record(world: World, sides: list[_Side], kept: list[_Side], cycling: Array) -> Means:
    names = "flows", "offered", "present", "prices", "surplus"
    flows, offered, present, prices, surplus = (
        np.array([getattr(side, name) for side in sides], float) for name in names
    )
    change = sides[1].output - sides[0].output
    at_stake = [
        side.flows.sum(axis=0, where=flags[world.brand]) for side, flags in zip(kept, cycling)
    ]
    return Means(
        flows,
        offered,
        present,
        prices,
        surplus,
        cycling=cycling.astype(float),
        cycled=cycling.any(axis=(0, 1)).astype(float),
        change=np.array([change, change**2]),
        kept_sales=np.mean(at_stake, axis=0),
        kept_change=kept[1].output - kept[0].output,
        kept_surplus=np.array([side.surplus for side in kept]),
    )


def _without_cycles(world: World, sides: list[_Side]) -> Means:
    return _record(world, sides, sides, np.zeros((2, *sides[0].present.shape), dtype=bool))


def hat_algebra(world: World, present: Array, shock: Shock, scale: float) -> Means:
    solvers = (Solver(world, each, scale) for each in (Shock(), shock))
    return _without_cycles(world, [_Side(each, each.solve(present)) for each in solvers])


@dataclass(frozen=True)
class _Draws:
    costs: FixedCosts
    entries: list[Entry]
    seed: int
    markets: list[object]

    def one(self, draw: int) -> Means:
        costs = self.costs.draw(np.random.default_rng([self.seed, draw]))
        sides, kept, cycles = [], [], []
        for entry in self.entries:
            solver, (state, cycling) = entry.solver, entry.settle(costs)
            side = other = _Side(solver, state)
            if (empty := solver.unserved(state)).any():
                raise ConvergenceError(
                    f"In draw {draw}, no brand stays in {listing(np.array(self.markets)[empty])}, "
                    "or in a segment there. Leave out markets with so few brands, or use "
                    'method="hat".'
                )
            if cycling.any():
                other = _Side(solver, solver.solve(state.present | cycling, state, _ROUGH))
            sides.append(side)
            kept.append(other)
            cycles.append(cycling)
        return _record(solver.world, sides, kept, np.array(cycles))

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
    solvers = (Solver(expected.world, each, scale) for each in (Shock(), shock))
    entries = [Entry(each, expected.model_profit, present) for each in solvers]
    work = _Draws(FixedCosts(expected, present, spread), entries, seed, markets)
    fitted = astuple(expected.world), expected.model_profit, expected.entry_index
    inputs = fitted, present, spread, tuple(shock), scale, draws, seed
    tasks = batches(np.arange(draws), _MOST_TASKS)
    # Much of a draw is small steps in Python, which threads would only slow.
    sums = map_long(
        work, tasks, executor, "Draws", checkpoint=checkpoint, inputs=inputs, threads=False
    )
    like = _without_cycles(expected.world, [_Side(each.solver, each.start) for each in entries])
    parts = np.split(np.sum(sums, axis=0) / draws, np.cumsum([each.size for each in like])[:-1])
    return Means(*(part.reshape(each.shape) for part, each in zip(parts, like)))
