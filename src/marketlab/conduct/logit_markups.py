"""Logit and nested logit markups in closed form, for all markets at once.

Invert demand, and let a firm move its shares while rival price setters hold their prices and the
others their shares. In nest g let S_g be the total share, B_g that of the products whose prices
the firm takes as given, and K_g the firm's own. With

    H_g = (1 - rho) S_g + rho B_g,   a_g = (1 - rho) S_g / H_g,   N = s_0 + sum_h S_h B_h / H_h,

its markup in nest g is

    [1 - rho + rho (1 - rho) K_g / H_g + a_g sum_h(a_h K_h) / N] / |price coefficient|.

Under logit this is 1 + K / (s_0 + B), over the price coefficient.
"""

import numpy as np

from marketlab.conduct.game import Game, GamePricing
from marketlab.conduct.pricing import Evaluation, Players
from marketlab.demand.logit_system import LogitSystem
from marketlab.numerics.arrays import Array, Groups


class LogitPricing(GamePricing):
    system: LogitSystem

    def __init__(self, system: LogitSystem, players: Players, game: Game) -> None:
        super().__init__(system, players, game)
        self.linearises = False
        choosers = Groups(game.choosers, int(game.choosers.max()) + 1)
        self._firms = system.markets.cross(choosers)
        self._cells = system.nests.cross(choosers) if system.rho else self._firms

    def observed(self) -> Array:
        return self._markups(self.system.observed_shares, None)

    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        shares = self.system.shares(prices)
        return Evaluation(shares, self._markups(shares, margins), self.system.own_slopes(shares))

    def _markups(self, shares: Array, margins: Array | None) -> Array:
        system, frozen, keep = self.system, self.players.frozen, self.players.keep
        rho, sensitivity = system.rho, -system.price_coefficient
        stake = keep * shares
        given = own_given = shares * ~self.game.quantity
        if frozen is not None and margins is not None:
            # A frozen price is as good as a rival's, but its margin still counts for its owner.
            given, own_given = np.where(frozen, shares, given), own_given * ~frozen
            stake = np.where(frozen, stake * sensitivity * margins / (1 - rho), stake)
        if rho:
            strategic = self._nested(shares, stake, given, own_given)
        else:
            held = 1 - system.markets.total(shares - given) - self._firms.total(own_given)
            strategic = self._firms.total(stake) / held
        return (1 - rho + strategic / keep) / sensitivity

    def _nested(self, shares: Array, stake: Array, given: Array, own_given: Array) -> Array:
        system, cells, firms, rho = self.system, self._cells, self._firms, self.system.rho
        in_nest = np.maximum(system.nests.total(shares), 1e-300)
        all_given = system.nests.total(given)
        rival_given = np.maximum(all_given - cells.total(own_given), 0)
        spread = (1 - rho) * in_nest + rho * rival_given
        weight = (1 - rho) * in_nest / spread

        # N sums over every nest, so it starts from the sum for a firm with no products at all.
        for_outsider = in_nest * all_given / ((1 - rho) * in_nest + rho * all_given)
        correction = in_nest * rival_given / spread - for_outsider
        held = 1 + system.markets.total(
            for_outsider / system.nests.sizes[system.nests.ids] - shares
        )
        held += firms.total(correction / cells.sizes[cells.ids])
        within = rho * (1 - rho) * cells.total(stake) / spread
        return within + weight * firms.total(weight * stake) / held
