"""maximize: the best subset for one agent (Arkolakis, Eckert and Shi 2023, 3.2 and OA.4.1)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from marketlab.choice.problem import Problem, regretted
from marketlab.choice.squeezing import Squeezer
from marketlab.display.summary import Summarised, Summary
from marketlab.errors import (
    MarketLabWarning,
    SpecificationError,
    check_count,
    counted,
    listing,
    warn,
)
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only

BUDGET = 1_000_000
_UNPROVEN = "The budget ran out, so this is the best set found, and a better one may exist."


class Choice(Saveable, Summarised):
    """The outcome of `maximize`.

    Attributes:
        chosen: One flag an item.
        value: The objective there.
        proven: Whether the search finished, so that no set is better.
        evaluations: How many sets the search valued.
        branches: How many boxes were searched after the first.
        undecided: How many items squeezing alone left open.
    """

    def __init__(
        self, labels: pd.Index, chosen: Array, value: float, proven: bool, work: tuple[int, ...]
    ) -> None:
        self._labels, self.chosen = labels, read_only(chosen.copy())
        self.value, self.proven = float(value), bool(proven)
        self.evaluations, self.branches, self.undecided = map(int, work)

    @property
    def items(self) -> list[Any]:
        """The chosen items' names."""
        return self._labels[self.chosen].tolist()

    @property
    def warnings(self) -> tuple[str, ...]:
        """A caution if the set is not proven best."""
        return () if self.proven else (_UNPROVEN,)

    def to_frame(self) -> pd.DataFrame:
        """Return whether each item is chosen."""
        return pd.DataFrame({"chosen": self.chosen}, self._labels)

    def summary(self) -> Summary:
        return Summary(
            "Best subset" if self.proven else "Best subset found",
            f"{len(self.items):,} of {counted(len(self.chosen), 'item')}, worth "
            f"{self.value:,.10g}: {listing(self.items, 40) or 'none'}.",
            *self.warnings,
            f"Squeezing left {self.undecided:,} open. The search took "
            f"{counted(self.evaluations, 'evaluation')} and {self.branches:,} branches.",
        )


class _Search(Squeezer):
    """Keeps the best corner of any box that it meets."""

    def __init__(self, problem: Problem, types: tuple[float, ...]) -> None:
        self.problem, self.types = problem, types
        self.chosen, self.value = np.zeros(problem.size, dtype=bool), -np.inf

    def offer(self, sets: Any, values: Array) -> None:
        if values.max() > self.value:
            self.chosen, self.value = sets[values.argmax()].copy(), values.max()

    def verdicts(self, items: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        self._last = ends, worst, best = self.problem.extremes(items, lower, upper, *self.types)
        self.offer((lower, upper), ends)
        return worst >= 0, best < 0

    def regrets(self, items: Array, lower: Array, upper: Array) -> bool:
        if (lower != upper).any():
            ceilings = self.problem.ceilings(lower, upper, self._last, *self.types)
            if ceilings.min() <= self.value:
                return True
        found = self.problem.extremes(items, lower, upper, *self.types)
        return bool(regretted(lower[items], *found).any())

    def split(self, items: Array, lower: Array, upper: Array) -> tuple[int, bool]:
        # Taking the most valuable item first is a greedy search, which finds good sets early.
        _, worst, best = self._last
        return items[np.lexsort((-worst, -np.nan_to_num(best, nan=np.inf)))[0]], True


def search(problem: Problem, budget: int, *types: float) -> Choice:
    state, items, before = _Search(problem, types), np.arange(problem.size), problem.evaluations
    lower, upper = items < 0, items >= 0
    undecided = len(state.narrow(items, lower, upper))
    for plan in state.plans(items, lower, upper, budget + 1):
        state.offer([plan], problem.values(plan[None], *types))
    if state.value == -np.inf and not state.cut_short:
        raise SpecificationError(
            "The search found no set with a finite value. Either there is none, or the objective "
            "lacks single crossing: see check_crossing."
        )
    work = problem.evaluations - before, state.visited - 1, undecided
    return Choice(problem.labels, state.chosen, state.value, not state.cut_short, work)


def cautioned(choice: Choice) -> Choice:
    for caution in choice.warnings:
        warn(caution, MarketLabWarning)
    return choice


def maximize(
    objective: Callable[[Array], Any],
    items: Any,
    *,
    substitutes: bool,
    submodular: bool = False,
    vectorised: bool = False,
    budget: int = BUDGET,
) -> Choice:
    """Find the subset of items that maximises an objective with single-crossing differences.

    The answer can be wrong without the condition, which is only checked at sets that the search
    meets: see `check_crossing`. It binds infinite marginal values too, so complements cannot bar
    the empty set or cap the number of items.

    Args:
        objective: Takes one flag an item, and returns a number, or minus infinity for a set that
            is not allowed. If it is compiled by numba, it is called from a compiled loop.
        items: How many there are, or their names.
        substitutes: True if an item worth adding to a set is worth adding to its subsets (single
            crossing from above). False if it is worth adding to its supersets (from below).
        submodular: Whether marginal values never rise as the set grows. That is stronger than
            `substitutes`, and lets branches be dropped by bounds on their value.
        vectorised: Whether the objective takes a matrix, and returns a number for each row.
        budget: The most branches to search.

    Raises:
        SpecificationError: The search met a breach of single crossing, or no finite value.

    Warns:
        MarketLabWarning: The budget ran out. The result has the best set so far, not `proven`.

    Example:
        >>> import numpy as np
        >>> def profit(chosen):
        ...     return 4 * np.sqrt(chosen.sum()) - chosen @ [1, 3, 1.5]
        >>> best = ml.choice.maximize(profit, ["a", "b", "c"], substitutes=True)
        >>> print(list(best.items), f"{best.value:.2f}")
        ['a', 'c'] 3.16
    """
    problem = Problem(objective, items, substitutes, submodular, vectorised)
    return cautioned(search(problem, check_count("budget", budget, 0)))
