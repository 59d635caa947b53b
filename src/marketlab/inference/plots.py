"""Figures of a confidence set."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from marketlab.display.figures import colour, plain, prepare_axes
from marketlab.errors import SpecificationError, UnknownLabelError, listing
from marketlab.inference.wording import title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from marketlab.inference.result import ConfidenceSet


def draw(region: "ConfidenceSet", parameters: Sequence[str]) -> "Figure":
    import matplotlib.pyplot as plt

    names = list(dict.fromkeys(parameters)) or region._grid.free
    if not names:
        raise SpecificationError("The grid has one point, so there is nothing to draw.")
    for name in names:
        if name not in region._grid.axes:
            raise UnknownLabelError(
                f"{name!r} is not a parameter. Choose from {listing(region._grid.axes)}."
            )
    side = max(len(names) - 1, 1)
    size = (6.5, 4.5) if side == 1 else (1 + 2.4 * side, 1 + 2.1 * side)
    figure = plt.figure(figsize=size, layout="constrained")
    if len(names) == 1:
        _profile(prepare_axes(figure.add_subplot()), region, names[0])
    for column, row in combinations(range(len(names)), 2):
        ax = prepare_axes(figure.add_subplot(side, side, (row - 1) * side + column + 1))
        _pair(ax, region, names[column], names[row])
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    figure.suptitle(title(region) + (" (empty)" if region.empty else ""))
    return figure


def _profile(ax: "Axes", region: "ConfidenceSet", name: str) -> None:
    """At each value, show the test where the other parameters do best."""
    frame = region.to_frame()
    excess = (frame["statistic"] - frame["critical_value"]).clip(lower=0)
    best = frame.iloc[np.lexsort((frame["statistic"], excess))].drop_duplicates(name)
    best = best.sort_values(name)
    inside = best[best["accepted"]]
    ax.plot(best[name], best["statistic"], ".-", color="0.45", markersize=3, label="Statistic")
    ax.plot(best[name], best["critical_value"], "--", color=colour(1), label="Critical value")
    ax.plot(inside[name], inside["statistic"], "o", color=colour(0), markersize=4, label="Accepted")
    # Far from the set the statistic is so large that it would hide the crossing.
    if best["statistic"].max() > 30:
        ax.set_yscale("symlog", linthresh=10, linscale=2)
        ax.set_ylim(bottom=-0.5)
    ax.set(xlabel=plain(name), ylabel="Test statistic")


def _pair(ax: "Axes", region: "ConfidenceSet", x: str, y: str) -> None:
    others = [name for name in region._grid.axes if name not in (x, y)]
    inside = region.accepted.any(others).transpose(y, x).values
    across, up = np.meshgrid(region._grid.axes[x], region._grid.axes[y])
    # Marks, not filled cells: nothing is known between the grid's points.
    size = float(np.clip(ax.bbox.height / ax.figure.dpi * 60 / max(inside.shape), 1, 9))
    ax.plot(across[~inside], up[~inside], ".", color="0.75", ms=size / 2, label="Rejected")
    ax.plot(across[inside], up[inside], "s", color=colour(0), ms=size, label="Accepted")
    if region.empty:
        closest = region.closest
        ax.plot(closest[x], closest[y], "x", color=colour(1), ms=9, label="Least rejected")
    ax.set(xlabel=plain(x), ylabel=plain(y))
