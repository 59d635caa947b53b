"""Figures of conduct tests."""

from typing import TYPE_CHECKING

import numpy as np

from marketlab.display.figures import colour, plain, prepare_axes
from marketlab.selection.wording import versus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from marketlab.selection.result import ConductTest


def lerner(test: "ConductTest", ax: "Axes | None") -> "Axes":
    supplies = test.supplies
    ax = prepare_axes(ax, (7, 1.5 + 0.5 * len(supplies)))
    for place, (name, supply) in enumerate(supplies.items()):
        low, first, median, third, high = 100 * np.percentile(supply.lerner, [5, 25, 50, 75, 95])
        shade = colour(0) if name in test.confidence_set else "0.6"
        ax.plot([low, high], [place, place], color=shade, linewidth=1.2)
        ax.barh(place, third - first, 0.45, first, color=shade)
        ax.plot(median, place, "|", color="black", markersize=16)
    ax.set_yticks(range(len(supplies)), [plain(name) for name in supplies])
    ax.invert_yaxis()
    ax.set_title("Implied markups (grey: rejected)")
    ax.set_xlabel("Lerner index (%): median, quartiles, and 5th to 95th percentile")
    return ax


def pairs(test: "ConductTest", ax: "Axes | None") -> "Axes":
    table = test.to_frame()
    ax = prepare_axes(ax, (8, 1.8 + 0.35 * len(table)))
    ax.axvspan(-1.96, 1.96, color="0.92")
    ax.axvline(0, color="0.5", linewidth=0.8)
    labels = []
    for place, (pair, row) in enumerate(table.iterrows()):
        fill = "white" if row["weak"] else colour(0)
        ax.plot(row["t"], place, "o", color=colour(0), markerfacecolor=fill)
        detail = "indistinguishable" if np.isnan(row["t"]) else f"F = {row['f']:,.1f}"
        labels.append(f"{plain(versus(pair))} ({detail})")
    ax.set_yticks(range(len(table)), labels)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_title("Pairwise tests (hollow: weak instruments)")
    ax.set_xlabel("T: left of the band favours the first model")
    return ax
