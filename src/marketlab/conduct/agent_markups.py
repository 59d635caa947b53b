"""The fast path for Bertrand and Cournot under mixed logit, with utility linear in price."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from marketlab.conduct.agent_offer import Offer
from marketlab.conduct.game import Game, GamePricing
from marketlab.conduct.pricing import CostSlopes, Evaluation, Examination, Players
from marketlab.demand.agents import AgentSystem, LinearPopulation
from marketlab.demand.system import check_dense
from marketlab.numerics.arrays import Array


def suits(system: AgentSystem, players: Players, game: Game) -> bool:
    pure = game.weights is None and game.quantity.all() == game.quantity.any()
    regular = all(
        isinstance(each, LinearPopulation) and each.regular for each in system.populations
    )
    return pure and regular and players.frozen is None


class AgentPricing(GamePricing):
    """The modules that do the work are imported late, as numba is slow to load."""

    system: AgentSystem

    def __init__(self, system: AgentSystem, players: Players, game: Game) -> None:
        super().__init__(system, players, game)
        self._keep = players.keep * np.ones(len(game.choosers))
        self._by_firm = np.lexsort([game.choosers, system.markets.ids])
        self._cournot = bool(game.quantity.all())
        self.approximates = self._cournot
        self._solvers: dict[LinearPopulation, Any] = {}

    def _offers(self, prices: Array, wanted: Array) -> Iterator[Offer]:
        markets = self.system.markets
        for index in np.flatnonzero(wanted).tolist():
            positions = self._by_firm[markets.span(index)]
            positions = positions[np.isfinite(prices[positions])]
            agents, firms = self.system.populations[index], self.game.choosers[positions]
            if len(positions) and isinstance(agents, LinearPopulation):
                check_dense(len(positions))
                starts = np.flatnonzero(np.concatenate(([True], firms[1:] != firms[:-1], [True])))
                scaled = agents.scaled_probabilities(
                    positions - markets.starts[index], prices[positions]
                )
                (shares, own, bend), inside = scaled.sums, 1 - np.exp(-scaled.shift) / scaled.total
                yield Offer(
                    positions,
                    starts,
                    self._keep[positions],
                    agents,
                    scaled.matrix,
                    shares,
                    own,
                    bend,
                    inside,
                )

    def evaluate(self, prices: Array, wanted: Array, margins: Array | None = None) -> Evaluation:
        return self.iterate(prices, wanted, margins, exact=True)

    def iterate(
        self, prices: Array, wanted: Array, margins: Array | None, exact: bool
    ) -> Evaluation:
        from marketlab.conduct import agent_bertrand, agent_cournot

        shares, markups, slopes, response = np.zeros((4, len(prices)))
        for offer in self._offers(prices, wanted):
            at = offer.positions
            if self._cournot:
                solver = self._solvers.setdefault(offer.agents, agent_cournot.Solver())
                markups[at] = solver.margins(offer, prices[at], exact)
            else:
                markups[at] = agent_bertrand.margins(offer)
            shares[at], slopes[at] = offer.shares, -offer.own
            # A higher price leaves the less sensitive buyers, which raises the markup.
            response[at] = (offer.shares / offer.own) * (offer.bend / offer.own) - 1
        return Evaluation(shares, markups / self._keep, slopes, response)

    def examine(
        self, prices: Array, markups: Array, wanted: Array, cost_slopes: CostSlopes | None
    ) -> Examination:
        from marketlab.conduct import agent_bertrand, agent_cournot

        if not self._cournot and cost_slopes is not None:
            return super().examine(prices, markups, wanted, cost_slopes)
        found = Examination(np.zeros(len(prices), dtype=bool), [])
        for offer in self._offers(prices, wanted):
            at = offer.positions
            slopes = (
                agent_cournot.Slopes(offer, cost_slopes and cost_slopes(at))
                if self._cournot
                else agent_bertrand.Slopes(offer, markups[at] * offer.keep)
            )
            found.not_maximised[at] = slopes.not_maximised
            found.responses.append((at, slopes.respond))
        return found
