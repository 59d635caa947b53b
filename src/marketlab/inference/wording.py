"""What a confidence set says about itself."""

from typing import TYPE_CHECKING

import numpy as np

from marketlab.display.summary import Summary
from marketlab.display.table import Table
from marketlab.errors import counted, listing
from marketlab.inference.grid import describe
from marketlab.inference.methods import METHODS

if TYPE_CHECKING:
    from marketlab.inference.result import ConfidenceSet

# In effective clusters: below the first a warning is given, below the second a note.
VERY_FEW, FEW = 10, 50
MOST_MOMENTS = 12


def title(region: "ConfidenceSet") -> str:
    return f"{100 * region.level:g}% confidence set"


def cautions(region: "ConfidenceSet") -> list[str]:
    """Say what would make the set misleading if it were reported as it stands."""
    found = []
    if region.empty:
        ratios = region.diagnostics["at_closest"].sort_values()
        # A moment's name can hold a comma, as "entry lower, bin 2" does.
        negative = listing(
            f'"{name}"' if "," in str(name) else name for name in ratios.index[ratios < 0]
        )
        found.append(
            f"The confidence set is empty. The least rejected point is {describe(region.closest)}, "
            f"where these moments are negative, worst first: {negative}. "
            "The set may lie between grid points (try refine()) or beyond them, or the model may "
            "be misspecified."
        )
    edges = [
        f"the {side} end of {name} ({row[side]:.6g})"
        for name, row in region.projections.iterrows()
        for side in ("lower", "upper")
        if row[f"{side}_at_edge"]
    ]
    if edges:
        found.append(
            f"The confidence set touches the grid's edge at {', '.join(edges)}, so it may reach "
            "further. Widen the grid, unless the parameter cannot go beyond it."
        )
    if region._test.clusters.effective < VERY_FEW:
        found.append(f"{_sample(region)} are too few: the set may cover far less than its level.")
    return found


def summarise(region: "ConfidenceSet") -> Summary:
    test, moments = region._test, region.diagnostics
    draws = "" if test.method == "self-normalised" else f", {test.bootstraps:,} draws"
    clusters = f" in {test.clusters.count:,} clusters" if test.clusters.labelled else ""
    account = (
        f"{METHODS[test.method]}{draws}. {counted(len(moments), 'moment')}, "
        f"{test.clusters.rows:,} rows{clusters}. Accepts {len(region.points):,} of "
        f"{counted(region._grid.size, 'grid point')}."
    )
    notes = [
        "Binds: accepted points where it is selected. Rejects: rejected points where it is the "
        f"most violated. At closest: its studentised mean at {describe(region.closest)}."
    ]
    constant = moments.index[np.isposinf(region._flat("studentised")).all(axis=0)]
    if len(constant):
        notes.append(f"Ignored, as never negative and without variance: {listing(constant)}.")
    if len(moments) > MOST_MOMENTS:
        notes.append(f"The {MOST_MOMENTS} that reject most are shown; .diagnostics has them all.")
        moments = moments.sort_values(["rejects", "at_closest"], ascending=[False, True])
    shown = moments.head(MOST_MOMENTS).rename(columns={"at_closest": "at closest"})
    few = VERY_FEW <= test.clusters.effective < FEW
    return Summary(
        title(region),
        account,
        *cautions(region),
        "" if region.empty else _projections(region),
        Table("Moments", shown, {"at closest": ".2f"}, tuple(notes)),
        f"{_sample(region)} are few: coverage may be some points below the level." if few else "",
    )


def _sample(region: "ConfidenceSet") -> str:
    clusters = region._test.clusters
    unequal = round(clusters.effective) < clusters.count
    worth = f", as concentrated as {clusters.effective:.0f} of equal size," if unequal else ""
    return f"The {clusters.count:,} {clusters.noun}s{worth}"


def _projections(region: "ConfidenceSet") -> Table:
    projections, points = region.projections, region.points
    remarks = []
    for name, row in projections.iterrows():
        axis = region._grid.axes[name]
        inside = ((axis >= row["lower"]) & (axis <= row["upper"])).sum()
        flags = {
            "held fixed": row["fixed"],
            "lower at edge": row["lower_at_edge"],
            "upper at edge": row["upper_at_edge"],
            "has gaps": points[name].nunique() < inside,
        }
        remarks.append(", ".join(remark for remark, holds in flags.items() if holds))
    frame = projections[["lower", "upper"]]
    note = "The ends are accepted grid values. The set can reach on towards the next value."
    return Table(
        "Projections", frame.assign(note=remarks) if any(remarks) else frame, notes=(note,)
    )
