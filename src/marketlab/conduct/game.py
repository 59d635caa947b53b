"""Nash equilibrium in prices and quantities, on the general, dense path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from marketlab.conduct.conditions import Conditions
from marketlab.conduct.pricing import CostSlopes, DensePricing, Examination, Players, same
from marketlab.demand.system import DemandSystem, Local
from marketlab.numerics.arrays import Array
from marketlab.numerics.linear import not_positive_definite


@dataclass(frozen=True)
class Game:
    """Who chooses for each row, and whether it chooses a quantity.

    `weights` gives the profit weights of a batch of positions; without it, each chooser counts
    its own profit alone.
    """

    choosers: Array
    quantity: Array
    weights: Callable[[Array], Array] | None = None

    def conditions(
        self,
        players: Players,
        positions: Array,
        shares: Array,
        jacobian: Array,
        frozen: Array | None,
    ) -> Conditions:
        own = same(self.choosers[positions]) if self.weights is None else self.weights(positions)
        ownership = players.weigh(own.astype(float), positions)
        fixed = None if frozen is None else frozen[positions]
        return Conditions(shares, jacobian, ownership, self.quantity[positions], fixed)


class GamePricing(DensePricing):
    maximises = True

    def __init__(self, system: DemandSystem, players: Players, game: Game) -> None:
        super().__init__(system, players)
        self.game = game
        self.linearises = players.frozen is None and system.curvature_noise < 1e-8

    def conditions(self, local: Local, positions: Array) -> Conditions:
        players = self.players
        return self.game.conditions(
            players, positions, local.shares, local.jacobian, players.frozen
        )

    def solve(self, local: Local, positions: Array, prices: Array, margins: Array | None) -> Array:
        return self.conditions(local, positions).markups(margins)

    def markup_jacobian(self, prices: Array) -> Array:
        positions, local = next(self.batches(prices, self.everywhere))
        conditions = self.conditions(local, positions)
        return conditions.markup_jacobian(conditions.on_prices(local, conditions.markups(None)))[0]

    def examine(
        self, prices: Array, markups: Array, wanted: Array, cost_slopes: CostSlopes | None
    ) -> Examination:
        found = Examination(np.zeros(len(prices), dtype=bool), [])
        keep = self.players.keep * np.ones(len(prices))
        for positions, local in self.batches(prices, wanted):
            conditions = self.conditions(local, positions)
            on_prices = conditions.on_prices(local, markups[positions])
            hessian = conditions.hessian(on_prices, cost_slopes and cost_slopes(positions))
            hessian *= keep[positions, None]
            free = ~conditions.frozen
            own = same(self.game.choosers[positions]) & free[:, None] & free[..., None]
            loss = np.where(own, -(hessian + hessian.mT), conditions.identity)
            found.not_maximised[positions] = not_positive_definite(loss)
            if self.linearises:
                matrices = zip(conditions.markup_jacobian(on_prices), local.jacobian)
                found.responses.extend(zip(positions, (partial(_respond, *m) for m in matrices)))
        return found


def _respond(markups: Array, shares: Array, change: Array) -> tuple[Array, Array]:
    return markups @ change, shares @ change
