"""A demand seen from other prices, as in a simulated data set."""

from marketlab.demand.base import BuiltInDemand, Demand
from marketlab.demand.system import DemandSystem, Selection
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


class MovedDemand(BuiltInDemand):
    """`original`, with shifted utilities, on a Market whose rows were the original's `rows`."""

    def __init__(self, original: Demand, market: Market, rows: Array, utility_shift: Array) -> None:
        super().__init__(market)
        self._original, self._rows, self._shift = original, rows, utility_shift
        self._rows_at_once = original._rows_at_once

    def _system(self, selection: Selection) -> DemandSystem:
        shift = self._shift[selection.rows] + selection.utility_shift
        source = Selection(self._rows[selection.rows], selection.markets, shift)
        system = self._original._system(source)
        system.selection = selection
        system.observed_prices, system.observed_shares = self._observed(selection)
        return system
