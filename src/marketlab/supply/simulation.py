"""New data sets: the equilibrium of a supply model under other demand and cost shocks."""

from dataclasses import replace

import numpy as np

from marketlab.demand.moved import MovedDemand
from marketlab.errors import ConvergenceError, listing
from marketlab.model.market import Market
from marketlab.model.output import production_after
from marketlab.numerics.arrays import Array
from marketlab.supply.equilibrium import Change, solve_change
from marketlab.supply.supply import Supply


def simulate(supply: Supply, cost: Array, utility_shift: Array) -> MovedDemand:
    """Solve every market, and return demand on the new data. Products that exit are left out.

    `cost` is each row's new production cost at its observed output.
    """
    market = supply.market
    change = Change.nothing(supply, np.arange(len(market)))
    change.curve.check(market, change.rows)
    change = replace(change, curve=replace(change.curve, cost=cost), utility_shift=utility_shift)
    equilibrium = solve_change(supply, change, full=False)
    if not (solved := equilibrium.markets["solved"]).all():
        raise ConvergenceError(
            f"No equilibrium with positive prices was found in these simulated markets: "
            f"{listing(market.markets[solved.index[~solved]])}."
        )
    price, share = equilibrium.products["price"], equilibrium.products["share"]
    rows = np.flatnonzero(share > 0)
    moved = _with_outcomes(market, price, share, supply.cost.pool, rows)
    return MovedDemand(supply.demand, moved, rows, utility_shift[rows])


def _with_outcomes(market: Market, price: Array, share: Array, pool: str, rows: Array) -> Market:
    quantity = share * market._amounts["size"]
    outcomes = {"price": price, "share": share, "quantity": quantity}
    if "production" in market._roles:
        outcomes["production"] = production_after(market, pool, quantity)
    columns = {market._roles[r]: values for r, values in outcomes.items() if r in market._roles}
    frame = market._frame.assign(**columns).iloc[rows]
    return Market(frame, market._roles, market.home, market._tariff_base, market._production_level)
