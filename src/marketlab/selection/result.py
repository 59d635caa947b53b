"""ConductTest: the outcome of a comparison between supply models."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import InferenceWarning, SpecificationError, warn
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables
from marketlab.selection import plots, wording
from marketlab.selection.candidates import Candidate, Options
from marketlab.selection.confidence_set import mcs_p_values
from marketlab.selection.critical_values import COLUMNS
from marketlab.selection.pairs import Pair
from marketlab.selection.strength import critical_table, guarantees
from marketlab.supply.supply import Supply

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Statistics:
    """Each pair's statistics by the models' positions, and each model's Q and its scores."""

    pairs: dict[tuple[int, int], Pair]
    misfit: Array
    scores: Array


class ConductTest(Saveable, Summarised):
    """The outcome of `compare_conduct`.

    Attributes:
        level: The confidence level of the model confidence set, as a fraction.
    """

    def __init__(
        self,
        supplies: Mapping[str, Supply],
        statistics: Statistics,
        candidates: Mapping[str, Candidate],
        instruments: Variables,
        options: Options,
    ) -> None:
        self._supplies, self._pairs, self._misfit = supplies, statistics.pairs, statistics.misfit
        self._candidates, self._instruments, self._options = candidates, instruments, options
        self._sample = next(iter(candidates.values())).data.sample
        self._names = pd.Index(list(supplies), name="model", tupleize_cols=False)
        self.level = options.level
        self._p_values = mcs_p_values(self.t.to_numpy(), statistics.scores, options.seed)

    def _matrix(self, statistic: str, mirror: int) -> pd.DataFrame:
        values = np.full((len(self._names),) * 2, np.nan)
        for (a, b), pair in self._pairs.items():
            values[a, b] = getattr(pair, statistic)
            values[b, a] = mirror * values[a, b]
        return pd.DataFrame(values, self._names, self._names.rename("against"))

    @property
    def t(self) -> pd.DataFrame:
        """Rivers-Vuong statistics, standard normal under equal fit. Negative favours the row."""
        return self._matrix("t", -1)

    @property
    def f(self) -> pd.DataFrame:
        """Effective F statistics: how well the instruments can tell each pair apart."""
        return self._matrix("f", 1)

    @property
    def mcs(self) -> pd.Series:
        """Each model's p-value. Those below `1 - level` are outside the confidence set."""
        return pd.Series(self._p_values, self._names, name="mcs_p_value", copy=True)

    @property
    def lack_of_fit(self) -> pd.Series:
        """Q: the mean square of the part of each cost shock that the instruments predict."""
        return pd.Series(self._misfit, self._names, name="lack_of_fit", copy=True)

    @property
    def confidence_set(self) -> list[str]:
        """The models that the test does not reject, best first."""
        order = np.argsort(self._misfit, kind="stable")
        return [self._names[m] for m in order if self._p_values[m] >= 1 - self.level]

    @property
    def indistinguishable(self) -> list[tuple[str, str]]:
        """Pairs of models with the same cost shocks, whose T and F are NaN."""
        names = self._names
        return [(names[a], names[b]) for (a, b), pair in self._pairs.items() if np.isnan(pair.t)]

    @property
    def supplies(self) -> Mapping[str, Supply]:
        """Each model's fitted `Supply`."""
        return dict(self._supplies)

    @property
    def best(self) -> Supply:
        """The `Supply` that fits best. It warns if others survive, or instruments are weak."""
        for doubt in wording.doubts(self):
            warn(doubt, InferenceWarning)
        return self._supplies[self.confidence_set[0]]

    @property
    def critical_values(self) -> pd.DataFrame:
        """For each pair, the F that bounds a 5% test's size, or its power, at each percentage."""
        return pd.DataFrame(critical_table(self._pairs.values()), self._pair_index, list(COLUMNS))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each pair of models.

        Beside `t`, `f`, its correlation `rho` and the number of effective `instruments` are the
        `worst_size` and `best_power` that F supports, as fractions. A pair is `weak` unless those
        are 0.075 and 0.95.
        """
        return self._pair_frame.copy()

    @property
    def _pair_index(self) -> pd.MultiIndex:
        names, codes = self._names, np.transpose(list(self._pairs))
        return pd.MultiIndex(
            [names, names], codes, names=["model", "against"], verify_integrity=False
        )

    @cached_property
    def _pair_frame(self) -> pd.DataFrame:
        pairs = self._pairs.values()
        columns = {f.name: np.array([getattr(p, f.name) for p in pairs]) for f in fields(Pair)}
        columns |= guarantees(columns["f"], critical_table(pairs))
        return pd.DataFrame(columns, self._pair_index)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons not to rely on the best-fitting model alone."""
        return tuple(wording.doubts(self))

    def summary(self) -> Summary:
        return wording.summarise(self)

    def plot_lerner(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the spread of the Lerner indices that each model implies.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return plots.lerner(self, ax)

    def plot_pairs(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot each pair's T against the 5% critical values.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return plots.pairs(self, ax)


def check_test(test: ConductTest) -> ConductTest:
    if not isinstance(test, ConductTest):
        raise SpecificationError(
            f"Expected a ConductTest from compare_conduct, not {type(test).__name__}. With "
            "several sets of instruments, pick one by name."
        )
    return test
