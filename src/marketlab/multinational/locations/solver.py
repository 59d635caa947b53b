"""Wages, demand and entry that clear every market (equations 11 to 14)."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from marketlab.errors import ConvergenceError, listing
from marketlab.multinational.countries import Countries
from marketlab.multinational.locations.economy import Economy, State
from marketlab.multinational.locations.newton import TOLERANCE, find_root
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.executors import Executor

_CONDITIONS = ("free entry", "the goods market", "the labour market")


class _Solver:
    """The unknowns are log wages, log demand and entry. Negative entry stands for none, at a loss.

    Each bloc of countries with no link to the rest keeps its starting wage bill, as numeraire.
    """

    def __init__(self, economy: Economy, wage: Array, executor: Executor | None) -> None:
        self.economy, self.executor = economy, executor
        plants = np.isfinite(economy.production_cost + economy.fixed)
        count, blocs = connected_components(
            np.isfinite(economy.trade_cost) | plants, directed=False
        )
        self.blocs = Groups(blocs, count)
        self.bills = self.blocs.sum(wage * economy.labour)
        self.usual = economy.labour / (economy.sigma * economy.tail * economy.entry_cost)

    def state(self, x: Array) -> State:
        wage, demand, entry = x.reshape(3, -1)
        return State(np.exp(wage), np.exp(demand), self.usual * np.maximum(entry, 0))

    def policies(self, x: Array) -> Array:
        return self.economy.policies(self.state(x), self.executor)

    def residuals(self, x: Array, policies: Array) -> Array:
        economy, state = self.economy, self.state(x)
        gaps = economy.gaps(state, economy.totals(state, policies))
        gaps[0] -= np.minimum(x.reshape(3, -1)[2], 0)
        return np.r_[gaps.ravel(), np.log(self.blocs.sum(state.wage * economy.labour) / self.bills)]

    def adjust(self, state: State, rounds: int, closeness: float) -> State:
        """Move each unknown a little towards clearing its own market."""
        economy = self.economy
        for _ in range(rounds):
            totals = economy.totals(state, economy.policies(state, self.executor))
            entry, goods, labour = np.clip(np.nan_to_num(economy.gaps(state, totals)), -5, 5)
            present = np.where(entry < 0, np.minimum(state.entrants / self.usual, 1), 1)
            if np.abs([entry * present, goods, labour]).max() < closeness:
                break
            wage = state.wage * np.exp(
                0.5 * np.clip(labour, -1, 1) / (1 + max(economy.theta, economy.shape))
            )
            level = (self.bills / self.blocs.sum(wage * economy.labour))[self.blocs.ids]
            demand = state.demand * np.exp(-0.8 * goods / economy.tail) * level**economy.sigma
            entrants = np.maximum(state.entrants, 1e-9 * self.usual) * np.exp(
                0.3 * np.clip(entry, -1, 1)
            )
            state = State(wage * level, demand, entrants)
        return state

    def unknowns(self, state: State) -> Array:
        return np.r_[np.log(state.wage), np.log(state.demand), state.entrants / self.usual]


def solve(
    economy: Economy, countries: Countries, start: State | None, executor: Executor | None
) -> tuple[State, Array]:
    """Return an equilibrium and its policies. Without a start, wages average 1."""
    solver = _Solver(economy, np.ones(countries.count) if start is None else start.wage, executor)
    if start is None:
        ease = (economy.productivity * economy.firm_productivity) ** (economy.sigma - 1)
        start = State(
            np.ones(countries.count), (economy.entry_cost + economy.plant_cost) / ease, solver.usual
        )
    for rounds, closeness in ((30, 0.3), (200, 0.02), (1500, 1e-3)):
        start = solver.adjust(start, rounds, closeness)
        found = find_root(solver.policies, solver.residuals, solver.unknowns(start), 60)
        if found.size <= TOLERANCE:
            return solver.state(found.x), found.policies
    errors = np.nan_to_num(np.abs(found.residuals[: 3 * countries.count]), nan=np.inf)
    worst = [divmod(k, countries.count) for k in np.argsort(-errors)[:3]]
    raise ConvergenceError(
        f"No equilibrium was found. The largest relative error is {found.size:.2g}, in "
        f"{listing(f'{_CONDITIONS[kind]} of {countries.labels[k]}' for kind, k in worst)}."
    )
