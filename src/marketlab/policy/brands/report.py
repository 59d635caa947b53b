"""The words, tables and plots of a BrandCounterfactual, from its frames."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.display.figures import draw_bars
from marketlab.display.table import Table
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SPLIT = ("home", "partners", "elsewhere")
_SURPLUS, _MOST_SHOWN = "consumer_surplus_change", 15


def _largest(table: pd.DataFrame, name: str) -> pd.DataFrame:
    largest = table[name].abs().rank(method="first", ascending=False) <= _MOST_SHOWN
    return table[largest].sort_values(name)


def _omitted(table: pd.DataFrame) -> tuple[str, ...]:
    note = f"The {_MOST_SHOWN} largest changes of {len(table):,} are shown."
    return (note,) if len(table) > _MOST_SHOWN else ()


def cycles(table: pd.DataFrame, share_of_sales: float) -> str:
    output, surplus = (100 * table[f"effect_on_{name}"].abs() for name in ("output", "surplus"))
    return (
        f"Brand entry cycled in {100 * table['share_of_draws'].mean():.3g}% of markets and draws: "
        "a brand that would lose money once its own entry lowered the price index was left out. "
        f"Kept in, such brands would have {100 * share_of_sales:.2g}% of all sales, and move no "
        f"country's change in output by more than {output.max():.2g} percentage points, nor that "
        f"in consumer surplus by more than {surplus.max():.2g}. See cycles()."
    )


def baseline(expected: pd.Series, observed: Array) -> str:
    """How far the model's own baseline is from the data, which its changes inherit."""
    gap = expected - observed
    worst = int(np.abs(gap).argmax())
    return (
        f"The model's baseline puts {np.abs(gap).sum() / (2 * observed.sum()):.1%} of output in "
        f"other countries than the data do. In units it is furthest off for "
        f"{gap.index[worst]}, by {gap.iloc[worst] / observed[worst]:+.0%}."
    )


def output_table(output: pd.DataFrame) -> Table:
    table = _largest(output, "change").drop(columns="after")
    table.columns = table.columns.str.replace("_", " ")
    units = dict.fromkeys(table, ",.0f" if table["before"].max() > 1e4 else ",.3f")
    notes = "Home, partners and elsewhere split the change by where it is sold.", *_omitted(output)
    return Table("Output", table, units | {"relative change": "+.2%"}, notes)


def market_table(markets: pd.DataFrame) -> Table:
    table = _largest(markets, _SURPLUS)
    table.columns = table.columns.str.removesuffix("_change").str.replace("_", " ")
    formats = dict.fromkeys(table, ",.1f") | {"consumer surplus": "+.2%"}
    return Table("Markets", table, formats, _omitted(markets))


def draw_output(output: pd.DataFrame, ax: "Axes | None") -> "Axes":
    table = _largest(output, "change").sort_values("relative_change")
    shares = 100 * table[list(SPLIT)].div(table["before"], axis=0)
    shares.columns = ["sold at home", "to partners", "elsewhere"]
    ax = draw_bars(shares, "Change in output", "% of output; the dot is the net change", ax)
    ax.plot(shares.sum(axis=1), range(len(shares)), "o", color="black", markersize=4)
    return ax


def draw_surplus(markets: pd.DataFrame, ax: "Axes | None") -> "Axes":
    change = 100 * _largest(markets, _SURPLUS)[[_SURPLUS]]
    return draw_bars(change, "Change in consumer surplus", "%", ax)
