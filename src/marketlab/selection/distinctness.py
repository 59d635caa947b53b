"""Whether instruments are economically distinct (Duarte et al. 2026, equation 7 and A.4)."""

from itertools import combinations

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, listing
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import IVDesign, Variables
from marketlab.selection.moments import TestingBasis
from marketlab.selection.result import ConductTest, check_test
from marketlab.selection.wording import versus


class Distinctness(Saveable, Summarised):
    """The outcome of `instrument_distinctness`."""

    def __init__(self, rank: pd.DataFrame, ratios: pd.DataFrame, pairs: pd.DataFrame) -> None:
        self._rank, self._ratios, self._pairs = rank, ratios, pairs

    def to_frame(self) -> pd.DataFrame:
        """For each pair of models, the chi-square test that the rank condition fails."""
        return self._rank.copy()

    @property
    def ratios(self) -> pd.DataFrame:
        """The coefficient on output that each instrument alone implies, under each model.

        Equation 7 asks that these differ under a wrong model. Empty unless cost has one term.
        """
        return self._ratios.copy()

    @property
    def instrument_pairs(self) -> pd.DataFrame:
        """The test's p-value with two instruments at a time. Empty unless cost has one term."""
        return self._pairs.copy()

    def summary(self) -> Summary:
        rank = self._rank.set_axis(pd.Index(map(versus, self._rank.index), name="pair"))
        failing = rank.index[~rank["distinct"] & (rank["statistic"] > 0)]
        verdict = "The instruments are economically distinct for every pair of models that differ."
        if len(failing):
            verdict = (
                f"For {listing(failing)}, the instruments move the models' difference in cost in "
                "no way that the cost function cannot explain. Add an instrument that works "
                "through another channel."
            )
        rank.columns = ["chi-square", "degrees of freedom", "p-value", "distinct"]
        tables = [Table("Rank condition", rank, {"chi-square": ",.1f", "p-value": ".3f"})]
        if not self._ratios.empty:
            tables.append(Table("Coefficient on output from each instrument alone", self._ratios))
        return Summary("Distinctness of the instruments", *tables, verdict)


def instrument_distinctness(test: ConductTest) -> Distinctness:
    """Check that a test's instruments can tell conduct apart from scale economies.

    The instruments' covariances with the output terms, and with the difference between two
    models' costs, must have full rank. If they do not, regressing that difference on output leaves
    nothing that the instruments predict, which a robust overidentification statistic tests.

    Args:
        test: From `compare_conduct`, with one cost function for all models.
    """
    first, *rest = check_test(test)._candidates.values()
    data, rows = first.data, test._sample.rows
    if any(other.data is not data for other in rest) or data.cost.estimator != "2sls":
        raise SpecificationError("This needs one cost function for all models, estimated by 2SLS.")
    names, instruments = list(test._candidates), test._instruments
    outcomes = np.array([each.outcome[rows] for each in (first, *rest)])
    pairs = list(combinations(range(len(names)), 2))
    twins = test.to_frame()["t"].isna().to_numpy()
    gaps = np.array([outcomes[a] - outcomes[b] for a, b in pairs]) * ~twins[:, None]

    design = data.design(instruments)
    rank = pd.DataFrame([_overidentification(design, gap) for gap in gaps], test.to_frame().index)
    rank["distinct"] = rank["p_value"] < 1 - test.level
    if len(design.endogenous_names) != 1:
        return Distinctness(rank, pd.DataFrame(), pd.DataFrame())

    kept = {
        name: instruments.values[instruments.names.index(name)] for name in design.instrument_names
    }
    partialled = design.partial(np.array(list(kept.values()))[:, rows])[0]
    ratios = partialled @ outcomes.T / (partialled @ design.endogenous.T)
    two_at_a_time = {}
    for couple in combinations(kept, 2):
        two = Variables.stack({name: kept[name] for name in couple}, len(test._sample.used))
        small = data.design(two)
        two_at_a_time[couple] = [_overidentification(small, gap)["p_value"] for gap in gaps]
    return Distinctness(
        rank,
        pd.DataFrame(ratios, pd.Index(list(kept), name="instrument"), names),
        pd.DataFrame(two_at_a_time, list(map(versus, rank.index))).T,
    )


def _overidentification(design: IVDesign, gap: Array) -> dict[str, float]:
    from scipy.stats import chi2

    basis, residual = TestingBasis(design).vectors, design.fit(gap).residual
    moments = basis @ residual
    variance = design.covariance(basis * (residual - moments @ basis))
    statistic = float(moments @ np.linalg.pinv(variance, hermitian=True) @ moments)
    degrees = int(np.linalg.matrix_rank(variance, hermitian=True)) or len(basis)
    return {"statistic": statistic, "degrees": degrees, "p_value": chi2.sf(statistic, degrees)}
