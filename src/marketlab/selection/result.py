"""ConductTest: the outcome of a comparison between supply models."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import InferenceWarning, counted, listing, warn
from marketlab.model.sample import Sample
from marketlab.numerics.arrays import Array
from marketlab.selection.confidence_set import mcs_p_values
from marketlab.selection.pairs import Pair
from marketlab.supply.supply import Supply


@dataclass(frozen=True)
class Statistics:
    """Each pair's statistics by the models' positions, and each model's Q and its scores."""

    pairs: dict[tuple[int, int], Pair]
    misfit: Array
    scores: Array


class ConductTest(Summarised):
    """The outcome of `compare_conduct`.

    Attributes:
        level: The confidence level of the model confidence set.
    """

    def __init__(
        self,
        supplies: Mapping[str, Supply],
        statistics: Statistics,
        sample: Sample,
        level: float,
        seed: int,
        variance: str,
    ) -> None:
        self._supplies, self._pairs, self._misfit = supplies, statistics.pairs, statistics.misfit
        self._names = pd.Index(list(supplies), name="model", tupleize_cols=False)
        self._sample, self._variance, self.level = sample, variance, level
        self._p_values = mcs_p_values(self.t.to_numpy(), statistics.scores, seed)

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
        """The `Supply` that fits best. It warns if the test does not single that model out."""
        winner, *others = self.confidence_set
        if others:
            warn(
                f"{winner} fits best, but the test does not reject {listing(others)}. Check that "
                "your results hold under each, through `supplies`.",
                InferenceWarning,
            )
        return self._supplies[winner]

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each pair of models."""
        return self._pair_frame.copy()

    @cached_property
    def _pair_frame(self) -> pd.DataFrame:
        labels = [(self._names[a], self._names[b]) for a, b in self._pairs]
        index = pd.MultiIndex.from_tuples(labels, names=["model", "against"])
        return pd.DataFrame([vars(pair) for pair in self._pairs.values()], index)

    def summary(self) -> Summary:
        models = pd.DataFrame(
            {
                "median Lerner": [float(s.lerner.median()) for s in self._supplies.values()],
                "scale elasticity": [s.scale_elasticity for s in self._supplies.values()],
                "MCS p-value": self.mcs,
            }
        )
        formats = {"median Lerner": ".1%", "scale elasticity": ".3f", "MCS p-value": ".3f"}
        pairs = self._pair_frame[["t", "f"]].rename(columns=str.upper)
        pairs.index = pd.Index([f"{a} vs {b}" for a, b in pairs.index], name="pair")
        notes = [f"{a} and {b} are indistinguishable." for a, b in self.indistinguishable]
        rows = counted(int(self._sample.used.sum()), "row")
        return Summary(
            f"Conduct test on {rows}",
            Table("Models", models, formats, tuple(self._sample.notes)),
            Table(
                "Pairs", pairs, {"T": ".2f", "F": ",.1f"}, ("Negative T favours the first.", *notes)
            ),
            f"The {self.level:.0%} confidence set holds {listing(self.confidence_set)}.",
        )
