"""A conduct test in tables and in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.display.summary import Summary
from marketlab.display.table import Table
from marketlab.errors import counted, listing

if TYPE_CHECKING:
    from marketlab.selection.result import ConductTest

_FEW_CLUSTERS = 30


def versus(pair: tuple[str, str]) -> str:
    return f"{pair[0]} vs {pair[1]}"


def doubts(test: "ConductTest") -> list[str]:
    """The reasons not to rely on the best-fitting model alone."""
    winner, *others = test.confidence_set
    found = []
    if others:
        found.append(
            f"{winner} fits best, but the test does not reject {listing(others)}. Check that your "
            "results hold under each."
        )
    pairs = test.to_frame()
    pairs = pairs[pairs["weak"] & np.array([winner in pair for pair in pairs.index])]
    if not pairs.empty:
        risks = ["a rejection may be spurious"] * bool((pairs["worst_size"] != 0.075).any())
        risks += ["a failure to reject says little"] * bool((pairs["best_power"] != 0.95).any())
        found.append(
            f"The instruments are weak for {listing(map(versus, pairs.index))}, where "
            f"{' and '.join(risks)}."
        )
    return found


def conclusion(test: "ConductTest") -> str:
    winner, *others = test.confidence_set
    rejected = [name for name in test.mcs.index if name not in test.confidence_set]
    level = f"At the {100 * (1 - test.level):g}% level"
    parts = [f"{level} the test rejects {listing(rejected) if rejected else 'no model'}."]
    if not others:
        parts.append(f"Only {winner} remains in the confidence set.")
    parts += doubts(test) or [f"The instruments are strong for every comparison with {winner}."]
    return " ".join(parts)


def _setting(test: "ConductTest") -> str:
    sample, options = test._sample, test._options
    parts = [f"{counted(int(sample.used.sum()), 'row')}"]
    parts.append(counted(int(test.to_frame()["instruments"].max()), "effective instrument"))
    notes = [
        "Demand's sampling error is allowed for."
        if options.estimated_demand
        else "Demand is taken as known."
    ]
    if (clusters := sample.clusters(sample.rows)) is not None:
        count = int(np.count_nonzero(clusters.sizes))
        parts.append(f"{counted(count, 'cluster')} of {sample.cluster}")
        if count < _FEW_CLUSTERS:
            notes.append("With so few clusters, p-values may be too small.")
    if options.variance == "published":
        notes.append("The variance is the published one, which depends on the instruments' units.")
    return " ".join([f"{', '.join(parts)}.", *notes, *sample.notes])


def _models(test: "ConductTest") -> Table:
    supplies = test.supplies.values()
    frame = pd.DataFrame(
        {"median Lerner": [float(s.lerner.median()) for s in supplies]}, test.mcs.index
    )
    if any(len(supply._slopes) for supply in supplies):
        frame["scale elasticity"] = [supply.scale_elasticity for supply in supplies]
    frame["MCS p-value"] = test.mcs
    frame["in the set"] = frame.index.isin(test.confidence_set)
    formats = {"median Lerner": ".1%", "scale elasticity": ".3f", "MCS p-value": ".3f"}
    first = next(iter(supplies)).regression
    strength = () if first is None else first._strength_notes()
    return Table("Models", frame, formats, strength)


def _pairs(test: "ConductTest") -> Table:
    pairs = test.to_frame()
    verdicts = np.select(
        [pairs["t"].isna(), pairs["weak"]], ["indistinguishable", "weak"], "strong"
    )
    frame = pairs[["t", "f", "worst_size", "best_power"]].assign(instruments=verdicts)
    frame.columns = ["T", "F", "size", "power", "instruments"]
    frame.index = pd.Index(map(versus, pairs.index), name="pair")
    note = (
        "T below -1.96 favours the first model, and above 1.96 the second. F shows that a 5% "
        "test's size is at most, and its best-case power at least, the figures given; a blank is "
        "size above 12.5% or power below 50%. Strong means 7.5% and 95%."
    )
    formats = {"T": ".2f", "F": ",.1f", "size": ".1%", "power": ".0%"}
    return Table("Pairs", frame, formats, (note,))


def summarise(test: "ConductTest") -> Summary:
    verdict = f"{conclusion(test)} The test ranks these models; it does not show that any is true."
    return Summary("Conduct test", _setting(test), _models(test), _pairs(test), verdict)
