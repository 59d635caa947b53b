"""Marginal values in a game of binary decisions, and their range over a box of profiles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError
from marketlab.model.labels import Labelled, as_list
from marketlab.numerics.arrays import Array

Payoff = Callable[[Any, Array], float]
# Differences below these fractions of the payoffs compared, and of the largest, may be rounding.
ROUNDING, CANCELLATION = 1e-12, 1e-15


class BinaryGame:
    """Payoffs that are sums of parts, each with its own pattern of signs."""

    def __init__(self, payoff: Payoff | Sequence[Payoff], owners: Any, signs: Any) -> None:
        self.parts = [payoff] if callable(payoff) else as_list(payoff)
        if not self.parts or not all(map(callable, self.parts)):
            raise SpecificationError(
                "payoff must be a function of (player, actions), or a list of them."
            )
        self.owners = Labelled.from_values(np.array(as_list(owners), dtype=object), "player")
        self.size = size = len(self.owners.ids)
        if not size or (self.owners.ids < 0).any():
            raise SpecificationError("owners must name the player who makes each decision.")
        self._noise = np.zeros(size)
        self.players = self.owners.labels.tolist()
        expected = (size, size) if callable(payoff) else (len(self.parts), size, size)
        indexed = isinstance(owners, pd.Series) and not isinstance(owners.index, pd.RangeIndex)
        self._names = owners.index if indexed else pd.Index(self.owners.values)
        if isinstance(signs, list | tuple) and not callable(payoff):
            signs = [self.arranged(each, 0, 1) for each in signs]
        try:
            signs = np.array(self.arranged(signs, 0, 1), dtype=float)
        except (TypeError, ValueError) as error:
            raise SpecificationError(f"signs must be numbers, with shape {expected}.") from error
        if signs.shape != expected:
            raise SpecificationError(
                f"signs has shape {signs.shape}, but {size} decisions need {expected}."
            )
        self.signs = signs.reshape(-1, size, size)
        self.signs[:, np.arange(size), np.arange(size)] = 0
        if not np.isin(self.signs, (-1, 0, 1)).all():
            raise SpecificationError("Every entry of signs must be +1, -1 or 0.")

    def arranged(self, values: Any, *axes: int) -> Any:
        """Put a table's axes in the order of the decisions, where their labels name those."""
        for axis in axes if isinstance(values, pd.Series | pd.DataFrame) else ():
            labels = values.axes[axis] if axis < values.ndim else pd.RangeIndex(0)
            named = not isinstance(labels, pd.RangeIndex) and len(labels) == self.size
            if named and labels.is_unique and set(labels) == set(self._names):
                values = values.reindex(self._names, axis=axis)
        return values

    def part(self, part: int, player: int, actions: Array) -> float:
        result = self.parts[part](self.players[player], actions.copy())
        try:
            value = float(result)
        except (TypeError, ValueError) as error:
            raise SpecificationError(f"payoff must return one number, not {result!r}.") from error
        if not np.isfinite(value):
            raise SpecificationError(
                f"Player {self.players[player]!r} has a payoff of {value} at "
                f"{actions.astype(int)}. Rule a decision out with upper=, not an infinite cost."
            )
        return value

    def payoff(self, player: int, actions: Array) -> float:
        return sum(self.part(part, player, actions) for part in range(len(self.parts)))

    def _switch(self, part: int, decision: int, actions: Array) -> tuple[float, float]:
        """Return (one part's marginal value, the size of the payoffs behind it)."""
        actions, player = actions.copy(), self.owners.ids[decision]
        actions[decision] = True
        on = self.part(part, player, actions)
        actions[decision] = False
        off = self.part(part, player, actions)
        return on - off, abs(on) + abs(off)

    def gauge(self, lower: Array, upper: Array) -> None:
        """Judge each marginal value's rounding, where terms cancel, from its size elsewhere."""
        for i in np.flatnonzero(lower != upper).tolist():
            self._noise[i] = CANCELLATION * max(
                abs(self._switch(part, i, corner)[0])
                for part in range(len(self.parts))
                for corner in (lower, upper)
            )

    def extreme(self, decision: int, lower: Array, upper: Array, best: bool) -> float:
        """The greatest or least marginal value in a box: equations 25 and 26, part by part.

        It errs outwards, so a decision that is within rounding of a tie stays open.
        """
        total, size, outwards = 0.0, 0.0, 1 if best else -1
        for part, signs in enumerate(self.signs[:, decision]):
            value, scale = self._switch(part, decision, np.where(signs == outwards, upper, lower))
            total, size = total + value, size + scale
        return total and total + outwards * (ROUNDING * size + self._noise[decision])

    def check_signs(self, samples: int, seed: int) -> None:
        """Try random pairs of decisions at random profiles, and refuse a contradiction."""
        rng = np.random.default_rng(seed)
        for _ in range(samples if self.size > 1 else 0):
            actions = rng.uniform(size=self.size) < rng.uniform()
            i, j = rng.choice(self.size, 2, replace=False)
            for part, signs in enumerate(self.signs):
                (low, a), (high, b) = (
                    self._switch(part, i, np.where(np.arange(self.size) == j, on, actions))
                    for on in (False, True)
                )
                if abs(high - low) > 1e-9 * (a + b) and np.sign(high - low) != signs[i, j]:
                    where = f" of part {part}" * (len(self.parts) > 1)
                    raise SpecificationError(
                        f"signs[{i}, {j}]{where} is {signs[i, j]:g}, but decision {j} changes the "
                        f"marginal value of decision {i} by {high - low:.4g} at "
                        f"{actions.astype(int)}."
                    )
