"""Tables and plots of intervals. Each takes one frame of bounds for each heading."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.figures import colour, plain, prepare_axes
from marketlab.display.table import Table, format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Frames = dict[str, pd.DataFrame]
MOST_COUNTRIES = 10


def frame(values: xr.DataArray, *rows: str) -> pd.DataFrame:
    def index(*dims: str) -> pd.Index:
        labels = [values.indexes[dim] for dim in dims]
        return pd.MultiIndex.from_product(labels, names=dims) if dims[1:] else labels[0]

    columns = index("stage", "bound")
    cells = values.transpose(*rows, "stage", "bound").values.reshape(-1, len(columns))
    return pd.DataFrame(cells, index(*rows), columns, copy=True)


def interval(lower: float, upper: float) -> str:
    """Both ends, to the decimals that the larger needs."""
    size = max(abs(lower), abs(upper))
    if np.isnan(size):
        return ""
    text = format_number(size)
    spec = ".2e" if "e" in text else f"z,.{len(text.partition('.')[2])}f"
    return f"[{lower:{spec}}, {upper:{spec}}]"


def cells(frames: Frames, stage: str) -> pd.DataFrame:
    """The baseline, then a stage of each result, as text."""
    first = next(iter(frames.values()))
    columns = {"before": first["before"]}
    columns |= {f"{stage} {name}".strip(): each[stage] for name, each in frames.items()}
    text = {name: [interval(*row) for row in each.to_numpy()] for name, each in columns.items()}
    return pd.DataFrame(text, first.index.set_names([None] * first.index.nlevels))


def main_rows(frames: Frames) -> Frames:
    """Leave out subsidies if there are none, and the split of duty if none is on parts."""
    used = pd.concat(frames, axis=1).any(axis=1)
    idle = ["goods_duty", "parts_duty"] * (not used["parts_duty"])
    idle += ["subsidies"] * (not used["subsidies"])
    return {
        name: each.drop(idle).rename(lambda row: row.replace("_", " "))
        for name, each in frames.items()
    }


def welfare_table(
    country: Any, households: float | None, money: Frames, market: Any, shares: dict[str, Any]
) -> Table:
    text = cells(main_rows(money), "change")
    text.loc[text.index.str.startswith("net"), "before"] = ""
    notes: tuple[str, ...] = ()
    if shares:
        row = "sourcing share, %"
        rows = {k: frame(100 * each.expand_dims(row=[row]), "row") for k, each in shares.items()}
        text = pd.concat([text, cells(rows, "change")])
        notes = (f"The sourcing share is of the products sold in {market}, made in {country}.",)
    return Table(f"Effect on {country}" + ", a household" * bool(households), text, notes=notes)


def price_table(market: Any, prices: Frames) -> Table:
    note = "Means are over products. Price includes duties, and cost does not."
    return Table(f"Products sold in {market}", cells(prices, "after"), notes=(note,))


def overview(money: pd.DataFrame) -> Table:
    change = money["change"]
    size = change.xs("net_by_plant", level="outcome").abs().max(axis=1)
    shown = size.nlargest(MOST_COUNTRIES).index
    text = {
        name.replace("_", " "): [interval(*change.loc[(each, name)]) for each in shown]
        for name in ("consumer_surplus", "profit_by_plant", "tariff_revenue", "net_by_plant")
    }
    note = "For one country's full accounts, use summary(country)."
    return Table("Changes in the countries most affected", pd.DataFrame(text, shown), notes=(note,))


def intervals(country: Any, households: float | None, money: Frames, ax: "Axes | None") -> "Axes":
    money = main_rows(money)
    rows = next(iter(money.values())).index
    ax = prepare_axes(ax, (6.5, 1.4 + 0.32 * len(rows)))
    ax.axvline(0, color="0.6", linewidth=0.8)
    for k, (name, each) in enumerate(money.items()):
        at, ends = np.arange(len(rows)) + 0.3 * (k - (len(money) - 1) / 2), each["change"]
        ax.hlines(at, ends["lower"], ends["upper"], colour(k), linewidth=3, label=name)
        # The caps keep an interval of no width in sight.
        ax.plot(ends.to_numpy(), np.c_[at, at], "|", color=colour(k), markersize=8, mew=1.5)
    ax.set_yticks(range(len(rows)), [row.capitalize() for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel("Bounds on the change" + ", a household" * bool(households))
    ax.set_title(f"Effect on {plain(country)}", pad=26 if len(money) > 1 else None)
    if len(money) > 1:
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.99))
    return ax
