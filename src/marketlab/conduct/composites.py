"""Logit markups for conducts that have no closed form.

Products with the same nest, owners and taxes get the same markup, and together face the demand
of one product with their total share. So the conditions are solved over these composites, in
batches of markets, and no matrix over products is needed.
"""

from functools import reduce

import numpy as np

from marketlab.conduct.pricing import CostSlopes, DensePricing, Evaluation, Examination, Pricing
from marketlab.demand.logit_system import LogitSystem
from marketlab.numerics.arrays import Array, Groups, Segments


def over_composites(pricing: DensePricing, *traits: Array) -> Pricing:
    """Speed up a pricing, if demand is logit and its rows differ in nothing but `traits`."""
    return CompositePricing(pricing, traits) if isinstance(pricing.system, LogitSystem) else pricing


class CompositePricing(Pricing):
    system: LogitSystem

    def __init__(self, dense: DensePricing, traits: tuple[Array, ...]) -> None:
        super().__init__(dense.system, dense.players)
        self._dense, self.maximises = dense, dense.maximises
        dense.linearises = False
        more = [
            each
            for each in (self.players.keep, self.players.frozen)
            if isinstance(each, np.ndarray)
        ]
        groups = (Groups.of(each) for each in (*traits, *more))
        # Numbering in order of appearance keeps each market's composites together.
        self._composites = Groups.of(reduce(Groups.cross, groups, self.system.nests).ids)

    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        system, composites = self.system, self._composites
        shares = system.shares(prices)
        totals, markups = composites.sum(shares), np.zeros(composites.count)
        if margins is not None:
            margins = composites.sum(margins * shares) / np.maximum(totals, 1e-300)
        market = composites.pick(system.markets.ids)
        live = np.flatnonzero((totals > 0) & wanted[market])
        for within in Segments.batches_of(market[live]):
            members = live[within]
            positions = composites.first[members]
            local = system.local(totals[members], positions)
            known = None if margins is None else margins[members]
            markups[members] = self._dense.solve(local, positions, prices[positions], known)
        return Evaluation(shares, markups[composites.ids], system.own_slopes(shares))

    def markup_jacobian(self, prices: Array) -> Array:
        return self._dense.markup_jacobian(prices)

    def examine(
        self, prices: Array, markups: Array, wanted: Array, cost_slopes: CostSlopes | None
    ) -> Examination:
        return self._dense.examine(prices, markups, wanted, cost_slopes)
