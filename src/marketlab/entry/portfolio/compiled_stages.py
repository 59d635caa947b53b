"""The pricing games that have kernels: logit, and Bertrand under mixed logit."""

from typing import Any

import numpy as np

from marketlab.demand.agents import LinearPopulation
from marketlab.entry.portfolio.stage import Offer, Stage
from marketlab.errors import EquilibriumWarning, warn
from marketlab.numerics.arrays import Array, Segments

#: The multiples of a markup that are tried in its place, and the gain in profit that matters.
_MULTIPLES, _GAIN = 2.0 ** np.array([-3, -2, -1, 1, 2, 3, 4, 5, 6]), 0.01


class LogitStage(Stage):
    """`quality` is each product's expected utility at a price of zero."""

    def __init__(
        self, offer: Offer, uniform: Array, quality: Array, sensitivity: float, cournot: bool
    ) -> None:
        super().__init__(offer, uniform)
        self._sensitivity, self._cournot = sensitivity, cournot
        self._break_even = np.ascontiguousarray(offer.wedges.break_even(offer.cost))
        with np.errstate(over="ignore"):
            utility = quality + offer.shock - sensitivity * self._break_even
            self._types = np.exp(utility - 1, order="C")
        keep, firms = offer.wedges.keep, offer.firms
        lines = Segments.from_runs(np.cumsum(np.diff(keep, prepend=0) != 0) + firms.ids)
        starts = np.append(lines.ids[firms.starts[:-1]], lines.count)
        self._layout = firms.starts, starts, lines.ids, lines.pick(keep)

    def _marginal(self, draws: Array, own: Array, rivals: Array, wanted: Array) -> Array:
        from marketlab.entry.portfolio._logit_kernels import marginal_values

        types = self._types[draws]
        values = marginal_values(types, own, rivals, wanted, *self._layout, self._cournot)
        return values / self._sensitivity

    def _play(self, own: Array, rivals: Array, in_turn: bool) -> tuple[Array, Array]:
        from marketlab.entry.portfolio._logit_kernels import outcomes

        drawn = self._types, self._break_even, self._sensitivity
        return outcomes(*drawn, own, rivals, *self._layout, self._cournot, in_turn)

    def _outcomes(self, offered: Array) -> tuple[Array, Array]:
        return self._play(offered, offered, False)

    def _deviations(self, own: Array, rivals: Array) -> Array:
        return self._play(own, rivals, True)[0]


class AgentStage(Stage):
    """`agents` has a row for the anchor, and then one for each product."""

    def __init__(self, offer: Offer, uniform: Array, agents: LinearPopulation) -> None:
        super().__init__(offer, uniform)
        utility = (agents.utility - np.outer(agents.prices, agents.slopes))[1:]
        fixed = utility, agents.slopes, agents.weights, offer.wedges.keep
        self._fixed: Any = (*(np.array(each, float, order="C") for each in fixed), offer.firms.ids)
        self._drawn = np.ascontiguousarray(
            np.stack([offer.shock, offer.wedges.break_even(offer.cost)], axis=1)
        )
        if self._can_gain():
            warn(
                f"With every product on sale in market {offer.label}, a firm would earn more at a "
                "price far from the one that meets its first-order condition, as happens when a "
                "few buyers hardly mind price. Marginal values use such prices, which are not an "
                "equilibrium. Trim the price coefficients nearest to zero.",
                EquilibriumWarning,
            )

    def _can_gain(self) -> bool:
        """Whether, in the first draw, some price is at a peak of profit but not the top."""
        from marketlab.entry.portfolio._agent_kernels import outcomes

        utility, slopes, weights, keep, firm_of = self._fixed
        price = outcomes(self._fixed, self._drawn[:1], np.ones((1, len(keep)), dtype=bool))[0][0]
        shock, break_even = self._drawn[0]
        with np.errstate(all="ignore"):
            markup = (price - break_even)[:, None]
            appeal = np.exp(utility + shock[:, None] + np.outer(price, slopes))
            earned = keep[:, None] * markup * appeal
            firm = np.add.reduceat(earned, self.offer.firms.starts[:-1])[firm_of]
            total = 1 + appeal.sum(axis=0)
            for multiple in _MULTIPLES:
                factor = np.exp((multiple - 1) * markup * slopes)
                moved = (firm + earned * (multiple * factor - 1)) / (total + appeal * (factor - 1))
                if (moved @ weights > (1 + _GAIN) * (firm / total) @ weights).any():
                    return True
        return False

    def _marginal(self, draws: Array, own: Array, rivals: Array, wanted: Array) -> Array:
        from marketlab.entry.portfolio._agent_kernels import marginal_values

        drawn, starts = self._drawn[draws], self.offer.firms.starts
        return marginal_values(self._fixed, drawn, starts, own, rivals, wanted)

    def _outcomes(self, offered: Array) -> tuple[Array, Array]:
        from marketlab.entry.portfolio._agent_kernels import outcomes

        return outcomes(self._fixed, self._drawn, offered)

    def _deviations(self, own: Array, rivals: Array) -> Array:
        from marketlab.entry.portfolio._agent_kernels import deviations

        return deviations(self._fixed, self._drawn, self.offer.firms.starts, own, rivals)
