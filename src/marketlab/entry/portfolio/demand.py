"""A demand carried over from the products sold to all potential ones, at their expected quality."""

from collections.abc import Iterator

import numpy as np

from marketlab.demand.base import Demand
from marketlab.demand.moved import MovedDemand
from marketlab.demand.pyblp_demand import PyBLPDemand
from marketlab.demand.system import DemandSystem, Local, Selection
from marketlab.entry.portfolio.cells import Cells
from marketlab.errors import DataError
from marketlab.model.columns import name_rows
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


def stand_ins(market: Market, cells: Cells, elsewhere: bool) -> Array:
    """The observed row of each cell's product, or of the one that it is like. Failing both, -1."""
    products, markets = market._ids["product"], market._ids["market"]
    rows = np.full((products.count + 1, markets.count), -1)
    if elsewhere:
        rows[:-1] = products.first[:, None]
    rows[products.ids, markets.ids] = np.arange(len(market))
    found = rows[cells.like, cells.markets.ids]
    if "like" in cells.market._frame:
        # A product that is sold in some markets can be like another in the rest.
        named = cells.market._frame["like"].to_numpy()
        for cell in np.flatnonzero((found < 0) & cells.market._frame["like"].notna()):
            found[cell] = rows[products.code(named[cell]), cells.markets.ids[cell]]
    return found


class PotentialDemand:
    """Gives the system of any cells. Each market's first must be one that was sold there."""

    def __init__(self, demand: Demand, cells: Cells, quality: Array) -> None:
        self._quality, self._rows, observed = quality, None, demand._quality()
        if (carried := demand._carried(cells.market, quality)) is not None:
            self._demand = carried
            return
        elsewhere = isinstance(demand, PyBLPDemand) and not demand._model.varies_by_product
        rows = stand_ins(demand.market, cells, elsewhere)
        if (rows < 0).any():
            raise DataError(
                f"{type(demand).__name__} knows only the products in the data, and has none for "
                f"{name_rows(cells.market._frame.index, rows < 0)}. Give the table of potential "
                f"products a column like, naming one that is sold{' there' * (not elsewhere)}."
            )
        if observed is None:
            self._demand, self._rows = demand, rows
        else:
            self._demand = MovedDemand(demand, cells.market, rows, quality - observed[rows])

    def system(self, selection: Selection) -> DemandSystem:
        if self._rows is None:
            return self._demand._system(selection)
        system = self._demand._system(Selection(self._rows[selection.rows], selection.markets))
        return _Discounted(system, self._quality[selection.rows] + selection.utility_shift)


class _Discounted(DemandSystem):
    """A user's demand has no utility to shift, so quality acts on it as a cut in price does."""

    def __init__(self, system: DemandSystem, discount: Array) -> None:
        super().__init__(system.selection, system.observed_prices, system.observed_shares)
        self.jacobian_noise, self.curvature_noise = system.jacobian_noise, system.curvature_noise
        self._system, self._discount = system, discount

    def shares(self, prices: Array) -> Array:
        return self._system.shares(prices - self._discount)

    def surplus(self, prices: Array) -> Array:
        return self._system.surplus(prices - self._discount)

    def locals(self, prices: Array, wanted: Array) -> Iterator[tuple[Array, Local]]:
        return self._system.locals(prices - self._discount, wanted)
