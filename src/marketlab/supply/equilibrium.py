"""Equilibria before and after a change, over many markets, in pieces of bounded size."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pandas as pd

from marketlab.conduct.pricing import Players
from marketlab.demand.system import DemandSystem, Selection
from marketlab.errors import SpecificationError
from marketlab.model.labels import Labelled
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array, Groups, Segments
from marketlab.numerics.executors import Executor, map_tasks
from marketlab.supply.curve import CostCurve
from marketlab.supply.price_system import PriceSystem, State
from marketlab.supply.solver import SAFE_FEEDBACK, solve
from marketlab.supply.supply import Supply

_MOST_ROWS_AT_ONCE = 30_000


@dataclass(frozen=True)
class Change:
    """The products of some markets, and what happens to them. Arrays have one entry a product.

    `rows` are rows of the Market; an added product repeats the row that it is modelled on.
    """

    rows: Array
    wedges: Wedges
    curve: CostCurve
    owners: Labelled
    cost_factor: Array
    utility_shift: Array
    added: Array
    withdrawn: Array
    frozen: Array

    @classmethod
    def nothing(cls, supply: Supply, rows: Array) -> "Change":
        ones, none = np.ones(len(rows)), np.zeros(len(rows), dtype=bool)
        wedges, curve = supply._wedges.take(rows), supply._curve.take(rows)
        owners = supply.market._ids["firm"].take(rows)
        return cls(rows, wedges, curve, owners, ones, 0 * ones, none, none, none)

    def take(self, index: Array) -> "Change":
        return Change(*(getattr(self, field.name).take(index) for field in fields(self)))


@dataclass(frozen=True)
class Equilibrium:
    """The outcome for each product of a Change, and for each of its markets.

    `markets` is indexed by market code. `surplus_refusal` says why it has no surplus, if so.
    """

    products: dict[str, Array]
    markets: pd.DataFrame
    surplus_refusal: str | None


def solve_change(
    supply: Supply, change: Change, executor: Executor | None = None, full: bool = True
) -> Equilibrium:
    """Solve the markets of a change, together wherever they share output.

    Unless `full`, the baseline, second-order conditions and surplus are left aside.
    """
    market = Groups.of(supply.market._ids["market"].ids[change.rows])
    block = _linked_blocks(market, change.curve)[market.ids]
    order = np.lexsort([market.ids, block])
    blocks = Segments.from_runs(block[order])
    budget = min(supply.demand._rows_at_once, _MOST_ROWS_AT_ONCE)
    pieces = Segments.from_runs((blocks.starts[:-1] // budget)[blocks.ids])
    tasks = [(change.take(order[span]), block[order[span]]) for span in pieces.spans()]
    parts = map_tasks(partial(_solve_piece, supply, full), tasks, executor, "Solving")

    back = np.argsort(order)
    products = {
        name: np.concatenate([part.products[name] for part in parts])[back]
        for name in parts[0].products
    }
    markets = pd.concat([part.markets for part in parts]).sort_index()
    refusal = next((part.surplus_refusal for part in parts if part.surplus_refusal), None)
    return Equilibrium(products, markets, refusal)


def _linked_blocks(market: Groups, curve: CostCurve) -> Array:
    """Number the markets so that those which share a pool of output get the same number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if curve.output is None:
        return np.arange(market.count)
    pools = curve.output.scope or curve.output.pools
    ends = (market.ids, pools.pick(market.ids)[pools.ids])
    links = coo_array((np.ones(len(market.ids)), ends), shape=(market.count,) * 2)
    return connected_components(links, directed=False)[1]


def _solve_piece(supply: Supply, full: bool, task: tuple[Change, Array]) -> Equilibrium:
    change, block = task
    market, rows = supply.market, change.rows
    codes = market._ids["market"].ids[rows]
    markets, blocks = Segments.from_runs(codes), Segments.from_runs(block)
    demand = supply.demand._system(Selection(rows, markets, change.utility_shift))
    before, after = _price_systems(supply, change, demand, blocks)

    # The observed prices are an equilibrium by construction, so their state need not be computed.
    prices, origin = np.where(change.added, np.inf, before.start), np.zeros(len(rows))
    shares, markups = (
        demand.observed_shares * ~change.added,
        supply._implied.markups[rows] * ~change.added,
    )
    observed = State(prices, shares, markups, change.curve.cost, origin, origin)
    baseline = before.examine(origin, observed, np.full(blocks.count, full), full)
    try:
        surplus, refusal = demand.surplus(prices) if full else 0.0, None
    except SpecificationError as error:
        refusal = str(error)
    solution = solve(after, baseline.feedback < SAFE_FEEDBACK, full)
    state, solved = solution.state, solution.solved

    products = {
        "price": state.prices,
        "share": np.where(after.off, 0, state.shares),
        "markup": state.markups,
        "cost": state.cost,
        "gap": state.gap,
        "exited": after.off & ~change.withdrawn,
        "not_maximum": solution.checks.not_maximised,
        "baseline_not_maximum": baseline.not_maximised,
    }
    by_block = {
        "solved": solved,
        "residual": solution.residual,
        "evaluations": solution.evaluations,
        "gradual": solution.gradual,
        "feedback": solution.checks.feedback,
        "baseline_feedback": baseline.feedback,
        "linked": np.bincount(after.block_of_market),
    }
    by_market = {name: values[after.block_of_market] for name, values in by_block.items()}
    by_market["checked"] = solution.checks.checked

    if full and solved.all() and refusal is None:
        by_market["consumer_surplus"] = (demand.surplus(state.prices) - surplus) * markets.pick(
            after.size
        )
    return Equilibrium(products, pd.DataFrame(by_market, markets.pick(codes)), refusal)


def _price_systems(
    supply: Supply, change: Change, demand: DemandSystem, blocks: Segments
) -> tuple[PriceSystem, PriceSystem]:
    """Return the systems before and after the change."""
    market, rows, wedges = supply.market, change.rows, change.wedges
    size, prices = market._amounts["size"][rows], demand.observed_prices

    players = Players.observed(market, rows, supply._wedges)
    pricing = supply.conduct._pricing(demand, players)
    in_force = supply._wedges.take(rows)
    before = PriceSystem(pricing, change.curve, in_force, size, blocks, prices, change.added)

    frozen = change.frozen if change.frozen.any() else None
    players = Players(market, rows, change.owners, wedges, frozen)
    pricing = supply.conduct._pricing(demand, players)
    # It is the list price that is frozen, so buyers get the whole of any subsidy.
    subsidised = prices * (1 - wedges.consumer_subsidy) - wedges.unit_consumer_subsidy
    start = np.where(change.frozen, subsidised, prices)
    off, factor = change.withdrawn, change.cost_factor
    return before, PriceSystem(pricing, change.curve, wedges, size, blocks, start, off, factor)
