"""Many copies of one binary game, a market and a draw each, solved at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marketlab.entry import nash
from marketlab.entry.marginal import ROUNDING
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

#: Players with more decisions than this are squeezed but not branched.
MOST_BRANCHED = 6


@dataclass(frozen=True)
class StackedGames:
    """`payoff(player, actions)` keeps every axis of `actions` but the last, which is decisions."""

    payoff: Callable[[int, Array], Array]
    owners: Array
    signs: Array

    def _switch(self, decision: int, actions: Array) -> tuple[Array, Array]:
        """Return (the marginal value, the size of the payoffs behind it)."""
        own = np.arange(len(self.owners)) == decision
        on, off = (self.payoff(self.owners[decision], a) for a in (actions | own, actions & ~own))
        return on - off, np.abs(on) + np.abs(off)

    def _pays(self, decision: int, lower: Array, upper: Array, best: bool) -> Array:
        """Whether a decision is worth taking in its best or worst case within the bounds."""
        outwards = 1 if best else -1
        profile = np.where(self.signs[decision] == outwards, upper, lower)
        value, size = self._switch(decision, profile)
        return (value == 0) | (value + outwards * ROUNDING * size >= 0)

    def _round(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        sure, possible = (
            np.stack([self._pays(i, lower, upper, best) for i in range(len(self.owners))], axis=-1)
            for best in (False, True)
        )
        return lower | (sure & upper), upper & (possible | lower)

    def _branch(self, own: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Narrow one player's bounds to the plans with no decision that is sure to be regretted."""
        sure, possible = lower.copy(), upper.copy()
        sure[..., own], possible[..., own] = True, False
        for plan in nash.completions(len(own)):
            alive = ((lower[..., own] <= plan) & (plan <= upper[..., own])).all(axis=-1)
            low, high = lower.copy(), upper.copy()
            low[..., own] = high[..., own] = plan
            for decision, taken in zip(own, plan) if alive.any() else ():
                alive &= self._pays(decision, low, high, bool(taken)) == taken
            sure[..., own] &= plan | ~alive[..., None]
            possible[..., own] |= plan & alive[..., None]
        return sure, possible

    def solve(self, shape: tuple[int, ...], level_one: bool) -> tuple[Array, Array]:
        players = [np.flatnonzero(self.owners == each) for each in np.unique(self.owners)]
        bounds = self._round(np.zeros(shape, dtype=bool), np.ones(shape, dtype=bool))
        while not level_one:
            following = self._round(*bounds)
            for own in players if np.array_equal(following, bounds) else ():
                if 1 < len(own) <= MOST_BRANCHED:
                    following = self._branch(own, *following)
            if (following[0] > following[1]).any():
                raise SpecificationError("A player has no best response, so signs must be wrong.")
            if np.array_equal(following, bounds):
                break
            bounds = following
        return bounds

    def check_signs(self, shape: tuple[int, ...], where: str) -> None:
        """In each game, flip a random decision at a random profile, and refuse a contradiction."""
        rng = np.random.default_rng(0)
        actions, flipped = rng.uniform(size=shape) < 0.5, rng.integers(shape[-1], size=shape[:-1])
        flags = flipped[..., None] == np.arange(shape[-1])
        for i in range(shape[-1]):
            (low, a), (high, b) = (
                self._switch(i, actions & ~flags),
                self._switch(i, actions | flags),
            )
            moved = np.abs(high - low) > 1e-9 * (a + b)
            if (wrong := moved & (np.sign(high - low) != self.signs[i, flipped])).any():
                j = flipped[wrong][0]
                raise SpecificationError(
                    f"signs[{i}, {j}] is {self.signs[i, j]:g}, but at {where} decision {j} changes "
                    f"the marginal value of decision {i} by {(high - low)[wrong][0]:.4g}."
                )
