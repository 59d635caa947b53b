"""policy_function: the best subset for every type of agent, with exact cut-offs."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marketlab.choice import envelope, generalised
from marketlab.choice.problem import Problem
from marketlab.choice.ranges import Piece
from marketlab.choice.single import BUDGET
from marketlab.display.figures import colour, plain, prepare_axes
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_count, check_number, counted, listing
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN = 40


class PolicyFunction(Saveable, Summarised):
    """The outcome of `policy_function`. Call it with a type, or several, for the best set's flags.

    Attributes:
        types: The least and greatest type covered.
        cutoffs: The types between those at which the best set changes, in order.
        sets: The flags of the best set below the first cut-off, and then above each.
    """

    def __init__(
        self, labels: pd.Index, pieces: Sequence[Piece], types: tuple[float, float]
    ) -> None:
        sets = np.array([piece[2] for piece in pieces])
        changes = np.r_[True, (sets[1:] != sets[:-1]).any(axis=1)]
        self._labels, self.types, self.sets = labels, types, read_only(sets[changes])
        self.cutoffs = read_only(np.array([piece[0] for piece in pieces])[changes][1:])

    def __call__(self, types: Any) -> Array:
        """Return the best set's flags for one type, or a row of them for each of `types`."""
        types = np.asarray(types, dtype=float)
        if not ((types >= self.types[0]) & (types <= self.types[1])).all():
            raise SpecificationError(
                f"This policy function covers types from {self.types[0]:g} to {self.types[1]:g}."
            )
        return self.sets[np.searchsorted(self.cutoffs, types, side="right")]

    def _ranges(self) -> pd.MultiIndex:
        edges = np.r_[self.types[0], self.cutoffs, self.types[1]]
        return pd.MultiIndex.from_arrays([edges[:-1], edges[1:]], names=["from", "to"])

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each range of types, with a flag for each item."""
        return pd.DataFrame(self.sets, self._ranges(), self._labels, copy=True)

    def summary(self) -> Summary:
        previous = np.vstack([np.zeros_like(self.sets[0]), self.sets[:-1]])
        moves = {"adds": self.sets & ~previous, "drops": previous & ~self.sets}
        table = self._ranges().to_frame(index=False).assign(items=self.sets.sum(axis=1))
        for name, rows in moves.items():
            table[name] = [listing(self._labels[flags], 5) for flags in rows]
        notes = (f"The first {_MOST_SHOWN} are shown; to_frame() has all.",)
        shown = Table(
            "Ranges of types", table.head(_MOST_SHOWN), notes=notes * (len(table) > _MOST_SHOWN)
        )
        return Summary(f"Policy function with {counted(len(self.cutoffs), 'cut-off')}", shown)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the types that take each item, in the order in which items are first taken.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        used = np.flatnonzero(self.sets.any(axis=0))
        used = used[np.argsort(self.sets[:, used].argmax(axis=0), kind="stable")]
        ax = prepare_axes(ax, (6.5, 1.4 + 0.2 * len(used)))
        low, high = self.types
        cuts = self.cutoffs if len(self.cutoffs) else [max(low, 1)]
        # A range that is open at either end is drawn a little past the cut-offs.
        if high == np.inf:
            low, high = low or cuts[0] / 1.25, cuts[-1] * 1.25
        edges = np.r_[low, self.cutoffs, high]
        for row, item in enumerate(used):
            turns = np.flatnonzero(np.diff(np.r_[False, self.sets[:, item], False])).reshape(-1, 2)
            ax.barh(row, np.diff(edges[turns])[:, 0], 0.7, edges[turns[:, 0]], color=colour(0))
        if low > 0 and high > 20 * low:
            ax.set_xscale("log")
        ax.set_yticks(range(len(used)), [plain(label) for label in self._labels[used]])
        ax.set(xlim=(low, high), ylim=(max(len(used), 1) - 0.4, -0.6), xlabel="Type")
        ax.set_title("Items chosen by each type")
        return ax


def read_types(types: Any) -> tuple[float, float]:
    if np.shape(types) != (2,) or not check_number("types", types[0]) < check_number(
        "types", types[1]
    ):
        raise SpecificationError(
            f"types is the least and the greatest, as in (1, 50), not {types}."
        )
    return float(types[0]), float(types[1])


def policy_function(
    objective: Callable[[Array, float], Any],
    items: Any,
    types: tuple[float, float],
    *,
    substitutes: bool,
    submodular: bool = False,
    linear: bool = False,
    vectorised: bool = False,
    budget: int = BUDGET,
) -> PolicyFunction:
    """Find the best subset for every type in a range, and the cut-offs at which it changes.

    Beside single crossing in choices, each marginal value may change sign only once over types.
    Where several sets remain for a range, their values are compared at 33 types in it, and cut-offs
    are found between those. With `linear`, neither that nor the single change of sign is needed.

    Args:
        objective: Takes one flag an item, and a type.
        items: How many there are, or their names.
        types: The least and the greatest type.
        substitutes: As in `maximize`, for every type.
        submodular: As in `maximize`. It speeds up the linear case.
        linear: Whether the objective is linear in the type, as CES profit is in a power of
            productivity. The answer then takes about two single solves a cut-off.
        vectorised: Whether the objective takes a matrix of flags, with one type.
        budget: The most boxes to search in all or, with `linear`, for one type.

    Raises:
        ConvergenceError: The budget ran out.

    Example:
        >>> import numpy as np
        >>> def profit(chosen, scale):
        ...     return scale * np.sqrt(chosen.sum()) - chosen @ [1, 2]
        >>> policy = ml.choice.policy_function(profit, 2, (0, 10), substitutes=True, linear=True)
        >>> policy.cutoffs.round(2).tolist()
        [1.0, 4.83]
        >>> policy(3).tolist()
        [True, False]
    """
    problem = Problem(objective, items, substitutes, submodular, vectorised)
    ends = read_types(types)
    solve = envelope.solve if linear else generalised.solve
    return PolicyFunction(
        problem.labels, solve(problem, *ends, check_count("budget", budget)), ends
    )
