"""Figures of counterfactuals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.display.figures import COLOURS, colour, plain, prepare_axes
from marketlab.model.labels import Labelled
from marketlab.policy import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from marketlab.policy.result import Counterfactual


def incidence(result: "Counterfactual", groups: Labelled, ax: "Axes | None") -> "Axes":
    ax, values = prepare_axes(ax), result._variables
    sales, before = values["baseline_quantity"], values["baseline_price"]
    staying = (sales > 0) & (values["quantity"] > 0)
    totals = groups.sum(sales)
    largest = np.argsort(-totals, kind="stable")[: min(np.count_nonzero(totals), len(COLOURS) - 1)]
    series = [(plain(groups.labels[g]), colour(k), groups.ids == g) for k, g in enumerate(largest)]
    series.append(("others", "0.6", ~np.isin(groups.ids, largest)))
    handles, names = [], []
    for name, shade, members in series:
        if (rows := members & staying).any():
            change = 100 * (values["price"][rows] / before[rows] - 1)
            area = 6 + 150 * sales[rows] / sales.max()
            handles.append(ax.scatter(before[rows], change, area, shade, alpha=0.6, linewidths=0))
            names.append(name)
    ax.axhline(0, color="0.3", linewidth=0.8)
    exits = int(values["exited"].sum())
    title = "Price changes (area is baseline sales" + (
        f"; {exits} exits not shown)" if exits else ")"
    )
    ax.set(xlabel="Baseline price", ylabel="Change in price (%)", title=title)
    # Without a frame, the legend's dots look like products.
    for marker in ax.legend(handles, names, frameon=True).legend_handles:
        marker.set_sizes([40])  # type: ignore[union-attr]
    return ax


def welfare(result: "Counterfactual", ax: "Axes | None") -> "Axes":
    ax, frame = prepare_axes(ax), tables.welfare_frame(result)
    height, places = 0.8 / len(frame.columns), np.arange(len(frame))
    for k, (name, values) in enumerate(frame.items()):
        offset = (k - (len(frame.columns) - 1) / 2) * height
        ax.barh(places + offset, values, height, color=colour(k), label=plain(name))
    ax.set_yticks(places, frame.index)
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=6)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set(xlabel=f"Change ({tables.MONEY})", title="Welfare")
    if len(frame.columns) > 1:
        ax.legend(frameon=False)
    return ax


def sweep(table: pd.DataFrame, best: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = prepare_axes(ax)
    names = ["consumer_surplus", "profit", "tariff_revenue", "total", "domestic_total"]
    names += ["domestic_tariff_revenue"]
    for k, name in enumerate(table.filter(names)):
        ax.plot(100 * table.index, table[name], color=colour(k), label=name.replace("_", " "))
        if name in best.index:
            rate, value = 100 * best.loc[name, "rate"], best.loc[name, "value"]
            ax.plot(rate, value, "o", color=colour(k))
            ax.annotate(
                f"{rate:.1f}%", (rate, value), (0, 6), textcoords="offset points", ha="center"
            )
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.margins(y=0.1)
    ax.set(
        xlabel="Rate (%)", ylabel=f"Change ({tables.MONEY})", title="Welfare by rate (dots: maxima)"
    )
    ax.legend(frameon=False)
    return ax
