"""One solve of the plant-location game, on arrays whose products are sorted by firm."""

from dataclasses import dataclass

import numpy as np

from marketlab.entry.plants.state import LOWER, UPPER, Primitives, State
from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class Options:
    branch: bool = True
    dominance: bool = True
    value_function: bool = True
    budget: int = 2_000


@dataclass(frozen=True)
class Solved:
    """Bounds by side, and the open plants, open sales and unsolved firms before branching."""

    plants: Array
    sales: Array
    squeezed: tuple[int, int, int]
    exhausted: bool


def new_state(
    game: Primitives, plant_cost: Array, entry_cost: Array, held: Array | None, value_function: bool
) -> State:
    """What costs nothing is done, as an indifferent firm says yes. `held` bounds fixed plants."""
    plants = np.array([plant_cost == 0, plant_cost < np.inf]) if held is None else held.copy()
    sales = np.array([entry_cost == 0, entry_cost < np.inf])
    firms, (_, destinations, shocks) = len(game.starts) - 1, game.shock.shape
    return State(
        plant_cost,
        entry_cost,
        plants,
        sales,
        np.empty(sales.shape),
        np.empty((2, firms, destinations, shocks)),
        np.empty((2, destinations, shocks)),
        np.ones((2, firms, destinations), dtype=bool),
        held is None,
        bool(value_function),
    )


def count_open(game: Primitives, plants: Array, sales: Array) -> tuple[int, int, int]:
    by_product = [np.count_nonzero(each[LOWER] != each[UPPER], axis=1) for each in (plants, sales)]
    firms = np.count_nonzero(np.add.reduceat(by_product[0] + by_product[1], game.starts[:-1]))
    return int(by_product[0].sum()), int(by_product[1].sum()), int(firms)


def solve(game: Primitives, options: Options, draw: tuple[Array, Array, Array | None]) -> Solved:
    from marketlab.entry.plants import _kernels

    state = new_state(game, *draw, options.value_function)
    _kernels.start(game, state)
    _kernels.squeeze(game, state)
    squeezed = count_open(game, state.plants, state.sales)
    exhausted = bool(options.branch and squeezed[2]) and _branch(game, state, options)
    return Solved(state.plants, state.sales, squeezed, exhausted)


def _branch(game: Primitives, state: State, options: Options) -> bool:
    """Go round the firms until none has more to rule out. Return whether any ran out of budget."""
    from marketlab.entry.plants import _branching_kernels, _kernels

    # Plans cannot be compared while a firm's own plants are fixed but unknown.
    unknown = (state.plants[LOWER] != state.plants[UPPER]).any(axis=1) & (not state.choose_plants)
    in_doubt, stuck, changed = set(game.firm[unknown].tolist()), set(), True
    while changed:
        changed = exhausted = False
        firms = game.firm[_kernels.open_decisions(state, 0, len(game.firm))[:, 0]]
        for firm in np.flatnonzero(np.bincount(firms) > 1).tolist():
            decisions = _kernels.open_decisions(state, game.starts[firm], game.starts[firm + 1])
            # A firm that ran out is tried again only once it has fewer open decisions.
            settled, dominance = -1, bool(options.dominance) and firm not in in_doubt
            if (firm, len(decisions)) not in stuck:
                settled = (
                    _branching_kernels.branch_firm(
                        game, state, firm, decisions, options.budget, dominance
                    )
                    if len(decisions) > 1
                    else 0
                )
            if settled < 0:
                stuck.add((firm, len(decisions)))
                exhausted = True
            elif settled:
                _kernels.squeeze(game, state)
                changed = True
    return exhausted
