"""ConductTests: one comparison under several sets of instruments."""

from collections.abc import Iterator, Mapping

import pandas as pd

from marketlab.display.summary import Summarised, Summary, members_warnings
from marketlab.display.table import Table
from marketlab.errors import UnknownLabelError, listing
from marketlab.io.saveable import Saveable
from marketlab.selection.result import ConductTest
from marketlab.selection.wording import conclusion


class ConductTests(Saveable, Summarised, Mapping[str, ConductTest]):
    """The outcome of `compare_conduct` with several named sets of instruments.

    It maps each name to a `ConductTest`. All are on the same rows.
    """

    def __init__(self, tests: Mapping[str, ConductTest]) -> None:
        self._tests = dict(tests)

    def __getitem__(self, name: str) -> ConductTest:
        """Return the test under the set of instruments with this name."""
        if name not in self._tests:
            raise UnknownLabelError(
                f"No instrument set is called {name!r}. They are {listing(self)}."
            )
        return self._tests[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    @property
    def mcs(self) -> pd.DataFrame:
        """Each model's p-value under each set."""
        return pd.DataFrame({name: test.mcs for name, test in self.items()})

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each set and pair of models."""
        return pd.concat({name: test.to_frame() for name, test in self.items()}, names=["set"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each result's, under its name."""
        return members_warnings(self)

    def summary(self) -> Summary:
        table = Table("MCS p-values", self.mcs, dict.fromkeys(self, ".3f"))
        verdicts = (f"{name}: {conclusion(test)}" for name, test in self.items())
        caveat = "These tests rank the models; they do not show that any is true."
        return Summary("Conduct tests by set of instruments", table, *verdicts, caveat)
