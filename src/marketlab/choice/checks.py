"""SampledCheck: a search for counterexamples to a condition that a solver relies on."""

import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import counted
from marketlab.io.saveable import Saveable

_MOST_SHOWN = 10


class SampledCheck(Saveable, Summarised):
    """The outcome of `check_crossing` or `entry.PortfolioGame.check_submodularity`.

    It compares an item's marginal value beside a smaller set and a larger one.

    Attributes:
        condition: What was checked.
        comparisons: How many were made.
    """

    def __init__(self, condition: str, comparisons: int, violations: pd.DataFrame) -> None:
        self.condition, self.comparisons, self._violations = condition, comparisons, violations

    @property
    def holds(self) -> bool:
        """Whether no comparison broke the condition. That is evidence, and not a proof."""
        return self._violations.empty

    def to_frame(self) -> pd.DataFrame:
        """Return the comparisons that broke it, the worst first."""
        return self._violations.copy()

    def summary(self) -> Summary:
        title, tried = f"Sampled check of {self.condition}", counted(self.comparisons, "comparison")
        if self.holds:
            return Summary(title, f"It held in all of {tried}. That is evidence, and not a proof.")
        return Summary(
            title,
            f"It failed in {len(self._violations):,} of {tried}, so results that rest on it may "
            "be wrong.",
            Table("The worst failures", self._violations.head(_MOST_SHOWN)),
        )
