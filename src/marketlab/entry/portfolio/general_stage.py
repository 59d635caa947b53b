"""The pricing game under any demand and conduct, by the library's equilibrium solver."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from marketlab.conduct.base import Conduct
from marketlab.conduct.pricing import Players
from marketlab.demand.system import Selection
from marketlab.entry.portfolio.demand import PotentialDemand
from marketlab.entry.portfolio.stage import Offer, Stage
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array, Segments
from marketlab.supply.cost import LogCost
from marketlab.supply.curve import CostCurve
from marketlab.supply.price_system import PriceSystem
from marketlab.supply.solver import solve

_ROWS_AT_ONCE = 4_000


class GeneralStage(Stage):
    """`players` covers every cell. Solves start from cost plus `markup`."""

    def __init__(
        self,
        offer: Offer,
        uniform: Array,
        demand: PotentialDemand,
        conduct: Conduct,
        players: Players,
        markup: float,
    ) -> None:
        super().__init__(offer, uniform)
        self._demand, self._conduct, self._players, self._markup = demand, conduct, players, markup

    def _solve(self, draws: Array, offered: Array, welfare: bool) -> tuple[Array, Array]:
        """Solve each row as a market. Return price, share and profit by row, and its surplus."""
        offer = self.offer
        # Each market opens with the anchor, off sale, which borrows the last product's values.
        case, column = np.nonzero(np.column_stack([np.ones(len(offered), dtype=bool), offered]))
        off, product, markets = column == 0, column - 1, Segments.from_runs(case)
        cells = np.where(off, offer.anchor, offer.cells[product])
        shock, cost = offer.shock[draws[case], product], offer.cost[draws[case], product]
        system = self._demand.system(Selection(cells, markets, shock))
        wedges, everyone = offer.wedges.take(product), self._players
        players = replace(
            everyone, rows=everyone.rows[cells], owners=everyone.owners.take(cells), wedges=wedges
        )
        break_even, ones = wedges.break_even(cost), np.ones(len(cells))
        prices = PriceSystem(
            self._conduct._pricing(system, players),
            CostCurve(LogCost(), np.zeros(0), cost, ones, None),
            wedges,
            ones,
            markets,
            np.maximum(break_even, 0) + self._markup,
            off,
        )
        solution = solve(prices, np.ones(markets.count, dtype=bool), False)
        price, share = (
            np.where(prices.off, 0, each) for each in (solution.state.prices, solution.state.shares)
        )
        found = np.zeros((3, *offered.shape))
        values = np.array([price, share, wedges.keep * (price - break_even) * share])
        found[:, case[~off], product[~off]] = values[:, ~off]
        found[:, ~solution.solved] = np.nan
        surplus = np.full(len(offered), np.nan)
        if welfare and solution.solved.all():
            with suppress(SpecificationError):
                surplus = system.surplus(solution.state.prices)
        return found, surplus

    def _solve_all(self, draws: Array, offered: Array, welfare: bool) -> tuple[Array, Array]:
        found, surplus = np.zeros((3, *offered.shape)), np.zeros(len(offered))
        cases = np.flatnonzero(offered.any(axis=1))
        step = max(1, _ROWS_AT_ONCE // max(1, offered.sum(axis=1).max(initial=0)))
        for batch in (cases[first : first + step] for first in range(0, len(cases), step)):
            found[:, batch], surplus[batch] = self._solve(draws[batch], offered[batch], welfare)
        return found, surplus

    def _cases(self, wanted: Array) -> Iterator[tuple[Array, ...]]:
        """Yield (rows, product flipped or -1, firm), in pieces that keep a firm's draw whole."""
        firms, rows, flipped, owner = self.offer.firms, [], [], []
        for row, flags in enumerate(wanted):
            for firm in np.flatnonzero(firms.any(flags)).tolist():
                products = [-1, *(firms.starts[firm] + np.flatnonzero(flags[firms.span(firm)]))]
                flipped += products
                rows += [row] * len(products)
                owner += [firm] * len(products)
                if len(rows) * wanted.shape[1] > 100 * _ROWS_AT_ONCE:
                    yield np.array(rows), np.array(flipped), np.array(owner)
                    rows, flipped, owner = [], [], []
        if rows:
            yield np.array(rows), np.array(flipped), np.array(owner)

    def _marginal(self, draws: Array, own: Array, rivals: Array, wanted: Array) -> Array:
        values = np.zeros(own.shape)
        for rows, flipped, owner in self._cases(wanted):
            mine, moves = self.offer.firms.ids == owner[:, None], flipped >= 0
            offered = np.where(mine, own[rows], rivals[rows])
            offered[moves, flipped[moves]] ^= True
            # A firm with nothing on sale earns nothing, whatever its rivals charge.
            offered &= (offered & mine).any(axis=1, keepdims=True)
            profit = (self._solve_all(draws[rows], offered, False)[0][2] * mine).sum(axis=1)
            gain = profit - profit[~moves][np.cumsum(~moves) - 1]
            places = rows[moves], flipped[moves]
            values[places] = np.where(own[places], -1, 1) * gain[moves]
        return values

    def _outcomes(self, offered: Array) -> tuple[Array, Array]:
        found, surplus = self._solve_all(np.arange(len(offered)), offered, True)
        return found.sum(axis=1), surplus

    def _deviations(self, own: Array, rivals: Array) -> Array:
        firms, sums = self.offer.firms, np.zeros((3, own.shape[1]))
        for firm, span in enumerate(firms.spans()):
            draws = np.flatnonzero(own[:, span].any(axis=1))
            offered = np.where(firms.ids == firm, own, rivals)[draws]
            sums[:, span] = self._solve_all(draws, offered, False)[0][..., span].sum(axis=1)
        return sums
