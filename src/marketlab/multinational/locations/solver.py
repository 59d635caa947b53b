"""Wages, demand and entry that clear every market (equations 11 to 14)."""

import numpy as np

from marketlab.errors import ConvergenceError, SpecificationError, listing
from marketlab.multinational.countries import Countries
from marketlab.multinational.locations.economy import Economy, State
from marketlab.multinational.locations.newton import (
    REFRESH,
    TOLERANCE,
    Pace,
    Point,
    find_root,
)
from marketlab.multinational.locations.twins import Twins
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor
from marketlab.numerics.threads import one_thread

_CONDITIONS = ("free entry", "the goods market", "the labour market")
#: Each attempt's rounds of adjustment, and the largest gap at which Newton's method takes over.
_ATTEMPTS = ((30, 0.5), (200, 0.02), (1500, 1e-3))
_NEWTON_STEPS = 60
#: Adjustment acts on no more of each gap than its cap, in logs, and goes these parts of the way.
_LARGEST_GAP = 5.0
_CAPS = np.array([[1.0], [_LARGEST_GAP], [1.0]])
_WAGE_PART, _DEMAND_PART, _ENTRY_PART = 0.5, 0.8, 0.3
#: The entry, over the usual, from which a country with none can grow.
_SEED = 1e-9
#: Newton's method starts with no entry where entry is below this fraction of the log loss.
_LEAVING = 0.1


class _Solver:
    """The unknowns are log wages, log demand and entry. Negative entry stands for none, at a loss.
    Twins share theirs.

    Each bloc of countries with no link to the rest keeps its starting wage bill, as numeraire.
    """

    def __init__(self, economy: Economy, wage: Array, executor: Executor | None) -> None:
        self.economy, self.executor = economy, executor
        self.blocs, self.twins = economy.blocs, Twins(economy)
        self.bills = self.blocs.sum(wage * economy.labour)
        # Entry in autarky, if the least productive firms exit.
        self.usual = economy.labour / (economy.sigma * economy.tail * economy.entry_cost)

    def by_country(self, x: Array) -> Array:
        return x.reshape(3, -1)[:, self.twins.groups.ids]

    def gaps(self, state: State, policies: Array) -> Array:
        return self.economy.gaps(state, self.twins.share(self.economy.totals(state, policies)))

    def state(self, x: Array) -> State:
        wage, demand, entry = self.by_country(x)
        return State(np.exp(wage), np.exp(demand), self.usual * np.maximum(entry, 0))

    def policies(self, x: Array) -> Array:
        return self.economy.policies(self.state(x), self.executor)

    def residuals(self, x: Array, policies: Array) -> Array:
        economy, state = self.economy, self.state(x)
        gaps = self.gaps(state, policies)
        gaps[0] -= np.minimum(self.by_country(x)[2], 0)
        return np.r_[gaps.ravel(), np.log(self.blocs.sum(state.wage * economy.labour) / self.bills)]

    def adjust(self, state: State, rounds: int, closeness: float) -> tuple[State, Array]:
        """Move each unknown part of the way towards clearing its own market.

        Returns the state, and the log of profit over entry cost when it was last valued.
        """
        economy = self.economy
        # Roughly, the elasticity of labour demand to the wage. That of spending is the tail.
        stiffness = 1 + max(economy.theta, economy.shape)
        pace = Pace()
        for count in range(rounds):
            state = self.twins.level(state)
            if count % REFRESH == 0:
                policies = economy.policies(state, self.executor)
            gaps = self.gaps(state, policies)
            gaps = np.nan_to_num(gaps, posinf=_LARGEST_GAP, neginf=-_LARGEST_GAP)
            entry, goods, labour = gaps
            # A loss matters less as entry nears 0.
            present = np.where(entry < 0, np.minimum(state.entrants / self.usual, 1), 1)
            if np.abs([entry * present, goods, labour]).max() < closeness:
                break
            entry, goods, labour = pace(gaps.clip(-_CAPS, _CAPS))
            wage = state.wage * np.exp(_WAGE_PART * labour / stiffness)
            level = (self.bills / self.blocs.sum(wage * economy.labour))[self.blocs.ids]
            demand = state.demand * np.exp(-_DEMAND_PART * goods / economy.tail)
            entrants = np.maximum(state.entrants, _SEED * self.usual)
            entrants = entrants * np.exp(_ENTRY_PART * entry)
            state = State(wage * level, demand * level**economy.sigma, entrants)
        return state, gaps[0]

    def unknowns(self, state: State, gain: Array) -> Array:
        entry = state.entrants / self.usual
        entry = np.where(entry < -_LEAVING * gain, gain, entry)
        every = np.array([np.log(state.wage), np.log(state.demand), entry])
        return every[:, self.twins.groups.first].ravel()


def solve(
    economy: Economy, countries: Countries, start: State | None, executor: Executor | None
) -> tuple[State, Array]:
    """Return an equilibrium and its policies. Without a start, wages average 1."""
    _refuse_one_way(economy, countries)
    solver = _Solver(economy, np.ones(countries.count) if start is None else start.wage, executor)
    if start is None:
        ease = (economy.productivity * economy.firm_productivity) ** (economy.sigma - 1)
        start = State(
            np.ones(countries.count), (economy.entry_cost + economy.plant_cost) / ease, solver.usual
        )
    attempts = []
    for rounds, closeness in _ATTEMPTS:
        with one_thread(), np.errstate(all="ignore"):
            start, gain = solver.adjust(start, rounds, closeness)
        found = find_root(
            solver.policies, solver.residuals, solver.unknowns(start, gain), _NEWTON_STEPS
        )
        if found.size <= TOLERANCE:
            return solver.state(found.x), found.policies
        attempts.append(found)
    raise _failure(countries, min(attempts, key=lambda point: point.norm))


def _failure(countries: Countries, found: Point) -> ConvergenceError:
    errors = np.nan_to_num(np.abs(found.residuals[: 3 * countries.count]), nan=np.inf)
    worst = [divmod(k, countries.count) for k in np.argsort(-errors)[:3]]
    return ConvergenceError(
        f"No equilibrium was found. The largest relative error is {found.size:.2g}, in "
        f"{listing(f'{_CONDITIONS[kind]} of {countries.labels[k]}' for kind, k in worst)}. "
        "There may be none if many firms are indifferent between locations, as when there are no "
        "frictions or countries are nearly the same."
    )


def _refuse_one_way(economy: Economy, countries: Countries) -> None:
    """Goods always flow on an open route, so something must be able to pay for them."""
    from scipy.sparse.csgraph import connected_components

    trade = np.isfinite(economy.trade_cost)
    _, circles = connected_components(trade | economy.open_to_plants, connection="strong")
    if (unpaid := trade & (circles[:, None] != circles)).any():
        raise SpecificationError(
            f"There is no equilibrium: goods can go from {countries.name_pairs(unpaid)}, but no "
            "chain of trade or foreign plants leads back to pay for them. Close both directions."
        )
