"""solve_ieds: bounds on rational play in any game of binary decisions."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry import nash
from marketlab.entry.elimination import Elimination
from marketlab.entry.marginal import BinaryGame, Payoff
from marketlab.errors import SpecificationError, check_choice, check_count, counted
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only

EXHAUSTED = "Branching ran out of budget, so the bounds are valid but may be wider than need be."
_MOST_OPEN = 16


class GameBounds(Saveable, Summarised):
    """The outcome of `solve_ieds`.

    Attributes:
        lower: True for the decisions that every surviving profile takes.
        upper: True for those that some surviving profile may take.
        exhausted: Whether branching ran out of budget. The bounds hold all the same.
    """

    def __init__(self, solved: Elimination) -> None:
        self._game: BinaryGame | None = solved.game
        self._owners, self._take_ties = solved.game.owners, solved.take_ties
        self.exhausted = solved.exhausted
        self.lower, self.upper = read_only(solved.lower), read_only(solved.upper)

    @property
    def data(self) -> xr.Dataset:
        """`lower` and `upper` along `decision`, with each one's `player`."""
        return self.to_frame().to_xarray().set_coords("player")

    def to_frame(self) -> pd.DataFrame:
        """Return each decision's player and bounds."""
        columns = {"player": self._owners.values, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns).rename_axis("decision")

    def nash_equilibria(self) -> Array:
        """Return every pure Nash equilibrium, one a row; no rows if there is none.

        At most 16 decisions may be open.
        """
        if (game := self._game) is None:
            raise SpecificationError(
                "These bounds were loaded from a file, which holds no payoff function. Call "
                "solve_ieds with it again, passing their lower= and upper=."
            )
        open_ = np.flatnonzero(self.lower != self.upper)

        def complete(choices: Array) -> Array:
            profiles = np.tile(self.lower, (len(choices), 1))
            profiles[:, open_] = choices
            return profiles

        def payoffs(player: int) -> Array:
            values = [game.payoff(player, each) for each in complete(nash.completions(len(open_)))]
            return np.reshape(values, (2,) * len(open_))

        return complete(
            nash.equilibria(self._owners.ids[open_], payoffs, self._take_ties, _MOST_OPEN)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """A caution if branching ran out of budget."""
        return (EXHAUSTED,) if self.exhausted else ()

    def summary(self) -> Summary:
        owners = self._owners
        states = {"yes": self.lower, "no": ~self.upper, "open": self.lower != self.upper}
        frame = pd.DataFrame(
            {k: owners.sum(v).astype(int) for k, v in states.items()}, owners.labels
        )
        count = (
            f"{counted(int(states['open'].sum()), 'decision')} of {len(self.lower):,} left open."
        )
        return Summary(
            "Bounds on rational play", count, Table("Decisions", frame), EXHAUSTED * self.exhausted
        )


def solve_ieds(
    payoff: Payoff | Sequence[Payoff],
    owners: Any,
    signs: Any,
    *,
    branch: bool = True,
    dominance: bool = True,
    budget: int = 2_000,
    lower: Any = None,
    upper: Any = None,
    ties: Literal["yes", "either"] = "yes",
    check: int = 0,
    seed: int = 0,
) -> GameBounds:
    """Bound the profiles that survive iterated elimination of strategies that are never best.

    Every pure Nash equilibrium lies within the bounds. The method is that of Castro-Vincenzi et
    al. (2026, section 4).

    Args:
        payoff: `payoff(player, actions)`, where `actions` is a boolean array of all decisions. Or a
            list of such functions whose sum is the payoff, each with its own signs.
        owners: The player who makes each decision. Other arguments follow its order, unless they
            are labelled by its players or, if it is a Series, by its index.
        signs: `signs[i, j]` is +1, -1 or 0, as decision j raises, lowers or leaves the marginal
            value of decision i, whatever the others are. With a list of payoffs, a list of these.
        branch: Whether to go on from squeezing to branching, player by player.
        dominance: Whether branching also drops a plan that another beats whatever rivals do.
        budget: The most branches to explore for one player at a time.
        lower: Flags decisions that must be taken.
        upper: Flags those that may be.
        ties: Whether a player who is indifferent about a decision takes it ("yes"), as in the
            paper, or may do either ("either").
        check: How many random pairs of decisions to test `signs` on first.
        seed: Sets those pairs.

    Example:
        >>> import numpy as np
        >>> def payoff(player, actions):  # each rival in the market costs 2
        ...     return actions[player] * ([5, 3, 1][player] - 2 * (actions.sum() - 1))
        >>> bounds = ml.entry.solve_ieds(payoff, owners=[0, 1, 2], signs=-np.ones((3, 3)))
        >>> bounds.lower.tolist(), bounds.upper.tolist()
        ([True, True, False], [True, True, False])
    """
    check_choice("ties", ties, ("yes", "either"))
    game, budget = BinaryGame(payoff, owners, signs), check_count("budget", budget, 0)
    game.check_signs(check_count("check", check, 0), seed)
    lower, upper = game.arranged(lower, 0), game.arranged(upper, 0)
    low, high = _flags(lower, False, game.size, "lower"), _flags(upper, True, game.size, "upper")
    if (low & ~high).any():
        raise SpecificationError(f"lower exceeds upper at decisions {np.flatnonzero(low & ~high)}.")
    game.gauge(low, high)
    solved = Elimination(game, low, high, ties == "yes")
    solved.squeeze()
    if branch:
        solved.branch(budget, dominance)
    return GameBounds(solved)


def _flags(values: Any, default: bool, size: int, name: str) -> Array:
    if values is None:
        return np.full(size, default)
    if np.shape(values) != (size,) or not np.isin(values, (0, 1)).all():
        raise SpecificationError(f"{name} needs True or False for each of {size} decisions.")
    return np.array(values, dtype=bool)
