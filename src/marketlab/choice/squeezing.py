"""Squeezing and branching over yes-or-no decisions, for one chooser or a player in a game.

A box is a pair of flags: `lower` marks what is surely taken, and `upper` what may be.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from marketlab.numerics.arrays import Array


class Squeezer(ABC):
    #: The boxes that the last call of `plans` looked into, and whether its budget ran out.
    visited, cut_short = 0, False

    @abstractmethod
    def verdicts(self, items: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Flag the open items that are worth taking all over the box, and those that never are."""

    @abstractmethod
    def regrets(self, items: Array, lower: Array, upper: Array) -> bool:
        """Whether any of these settled items would be better reversed, all over the box."""

    def split(self, items: Array, lower: Array, upper: Array) -> tuple[int, bool] | None:
        """The open item to branch on and the answer to try first, or None to drop the box."""
        return items[0], True

    def narrow(self, items: Array, lower: Array, upper: Array) -> Array:
        """Settle what can be settled of these items, in place. Return those left open."""
        while len(items := items[lower[items] != upper[items]]):
            take, leave = self.verdicts(items, lower, upper)
            if not (take | leave).any():
                break
            lower[items[take & ~leave]], upper[items[leave]] = True, False
        return items

    def plans(self, items: Array, lower: Array, upper: Array, budget: int) -> Iterator[Array]:
        """Yield, depth first, each way to settle the items with no branch sure to be regretted."""
        stack, self.visited = [(lower.copy(), upper.copy(), items[:0])], 0
        while stack and self.visited < budget:
            lower, upper, branched = stack.pop()
            still, self.visited = self.narrow(items, lower, upper), self.visited + 1
            if len(branched) and self.regrets(branched, lower, upper):
                continue
            if not len(still):
                yield lower
            elif (chosen := self.split(still, lower, upper)) is not None:
                item, first = chosen
                for answer in (not first, first):
                    stack.append((lower.copy(), upper.copy(), np.append(branched, item)))
                    stack[-1][0][item] = stack[-1][1][item] = answer
        self.cut_short = bool(stack)
