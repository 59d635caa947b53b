"""Squeezing and branching for any binary game (Castro-Vincenzi et al. 2026, Algorithms 1 and 2)."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from marketlab.choice.squeezing import Squeezer
from marketlab.entry.marginal import ROUNDING, BinaryGame
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

# With no more rivals' decisions open than this, plans are compared at every completion.
_MOST_ENUMERATED = 6


@dataclass
class Elimination(Squeezer):
    """Narrows `lower` and `upper` in place. With `take_ties`, an indifferent player says yes."""

    game: BinaryGame
    lower: Array
    upper: Array
    take_ties: bool
    exhausted: bool = False

    def _rules_out(self, decision: int, value: bool, lower: Array, upper: Array) -> bool:
        """Whether no best response in the box gives the decision this value."""
        if value:
            return self.game.extreme(decision, lower, upper, best=True) < 0
        worst = self.game.extreme(decision, lower, upper, best=False)
        return worst >= 0 if self.take_ties else worst > 0

    def verdicts(self, items: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        leave = np.array([self._rules_out(i, True, lower, upper) for i in items])
        take = [not no and self._rules_out(i, False, lower, upper) for i, no in zip(items, leave)]
        return np.array(take), leave

    def regrets(self, items: Array, lower: Array, upper: Array) -> bool:
        return any(self._rules_out(i, bool(lower[i]), lower, upper) for i in items)

    def squeeze(self) -> None:
        self.narrow(np.arange(self.game.size), self.lower, self.upper)

    def branch(self, budget: int, dominance: bool) -> None:
        """Go round the players until none has anything more to rule out."""
        changed = True
        while changed:
            changed = self.exhausted = False
            for player in range(len(self.game.players)):
                own = np.flatnonzero((self.game.owners.ids == player) & (self.lower != self.upper))
                # A single open decision has had all that squeezing can do, unless parts offset.
                if len(own) < 2 and not (len(own) and dominance and len(self.game.parts) > 1):
                    continue
                if (plans := self._plans(own, budget)) is None:
                    self.exhausted = True
                    continue
                plans = self._undominated(player, own, plans) if dominance else plans
                if (plans.all(axis=0) | ~plans.any(axis=0)).any():
                    self.lower[own], self.upper[own] = plans.all(axis=0), plans.any(axis=0)
                    self.squeeze()
                    changed = True

    def _plans(self, own: Array, budget: int) -> Array | None:
        """A player's plans with no decision that is sure to be regretted; None if out of budget."""
        plans = np.array(list(self.plans(own, self.lower, self.upper, budget)))
        if self.cut_short:
            return None
        if not len(plans):
            raise SpecificationError(
                "A player has no best response, so the declared signs must be wrong. Find where "
                "with check=1000."
            )
        return plans[:, own]

    def _undominated(self, player: int, own: Array, plans: Array) -> Array:
        """Drop each plan that another beats, whatever rivals do within the bounds."""
        game = self.game
        rivals = np.setdiff1d(np.flatnonzero(self.lower != self.upper), own)
        rivals = rivals[game.signs[:, own][:, :, rivals].any(axis=(0, 1))]
        few = len(rivals) <= _MOST_ENUMERATED
        cases = list(product((False, True), repeat=len(rivals))) if few else [False, True]
        payoffs, actions = np.empty((len(plans), len(cases))), self.lower.copy()
        for (k, plan), (c, case) in product(enumerate(plans), enumerate(cases)):
            actions[own], actions[rivals] = plan, case
            payoffs[k, c] = game.payoff(player, actions)
        margin = 4 * ROUNDING * np.abs(payoffs).max()

        def beaten(k: int) -> bool:
            better = np.flatnonzero((payoffs > payoffs[k] + margin).all(axis=1))
            return any(few or self._least_gain(own, plans[k], plans[b]) > margin for b in better)

        return plans[[not beaten(k) for k in range(len(plans))]]

    def _least_gain(self, own: Array, start: Array, end: Array) -> float:
        """Bound the gain from a change of plan by switching its decisions one at a time."""
        lower, upper, gain = self.lower.copy(), self.upper.copy(), 0.0
        lower[own] = upper[own] = start
        for decision, value in zip(own[start != end], end[start != end]):
            gain += (1 if value else -1) * self.game.extreme(decision, lower, upper, best=not value)
            lower[decision] = upper[decision] = value
        return gain
