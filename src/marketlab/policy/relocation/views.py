"""Tables and plots of intervals. Each takes one frame of bounds for each heading."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from marketlab.display.intervals import bounds_frame, draw_intervals, interval
from marketlab.display.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Frames = dict[str, pd.DataFrame]
MOST_COUNTRIES = 10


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
        rows = {
            k: bounds_frame(100 * each.expand_dims(row=[row]), "row") for k, each in shares.items()
        }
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
    ends = {name: each["change"].rename(str.capitalize) for name, each in main_rows(money).items()}
    unit = "Bounds on the change" + ", a household" * bool(households)
    ax = draw_intervals(ends, f"Effect on {country}", unit, ax)
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    return ax
