"""Bounds, as text and as a plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.figures import colour, plain, prepare_axes
from marketlab.display.table import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def interval(lower: float, upper: float) -> str:
    """Both ends, to the decimals that the larger needs."""
    if np.isnan([lower, upper]).any():
        return ""
    text = format_number(max((abs(end) for end in (lower, upper) if np.isfinite(end)), default=0))
    spec = ".2e" if "e" in text else f"z,.{len(text.partition('.')[2])}f"
    return f"[{lower:{spec}}, {upper:{spec}}]"


def draw_intervals(
    series: Mapping[str, pd.DataFrame], title: str, unit: str, ax: "Axes | None"
) -> "Axes":
    """Draw frames with the columns `lower` and `upper` side by side, a band for each row."""
    rows, count = next(iter(series.values())).index, len(series)
    ax = prepare_axes(ax, (6.5, 1.4 + max(0.32, 0.13 * count) * len(rows)))
    for k, (name, ends) in enumerate(series.items()):
        at = np.arange(len(rows)) + min(0.3, 0.72 / count) * (k - (count - 1) / 2)
        ax.hlines(at, ends["lower"], ends["upper"], colour(k), linewidth=3, label=name)
        # The caps keep an interval of no width in sight.
        ax.plot(ends.to_numpy(), np.c_[at, at], "|", color=colour(k), markersize=7, mew=1.5)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
    ax.set_yticks(range(len(rows)), [plain(row) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel(unit)
    ax.set_title(plain(title), pad=26 if count > 1 else None)
    if count > 1:
        ax.legend(frameon=False, ncols=count, loc="lower center", bbox_to_anchor=(0.5, 0.99))
    return ax


def bounds_frame(values: xr.DataArray, *rows: str) -> pd.DataFrame:
    """A table with some dimensions down the side, and the rest across in their order."""

    def index(*dims: Any) -> pd.Index:
        labels = [values.indexes[dim] for dim in dims]
        return pd.MultiIndex.from_product(labels, names=dims) if dims[1:] else labels[0]

    across = [*(dim for dim in values.dims if dim not in (*rows, "bound")), "bound"]
    cells = values.transpose(*rows, *across).values.reshape(-1, len(index(*across)))
    return pd.DataFrame(cells, index(*rows), index(*across), copy=True)
