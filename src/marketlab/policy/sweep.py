"""A policy over a range of rates, and the rates that do best."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import (
    ConvergenceError,
    MarketLabWarning,
    SpecificationError,
    check_number,
    listing,
    warn,
)
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.numerics.executors import Executor, map_tasks
from marketlab.policy import plots, tables
from marketlab.policy.comparison import key_figures
from marketlab.policy.counterfactual import counterfactual
from marketlab.policy.result import Counterfactual
from marketlab.policy.scenario import Scenario
from marketlab.supply.supply import Supply, check_supply

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GOALS = {
    "tariff_revenue": "tariff revenue",
    "domestic_tariff_revenue": "home's tariff revenue",
    "domestic_total": "domestic welfare",
}
_SHOWN = "consumer_surplus profit tariff_revenue tax_revenue subsidies total"


class Sweep(Saveable, Summarised):
    """The outcome of `sweep_rates`."""

    def __init__(self, table: pd.DataFrame, best: pd.DataFrame, warnings: list[str]) -> None:
        self._table, self._best, self._warnings = table, best, tuple(warnings)

    def to_frame(self) -> pd.DataFrame:
        """Return each rate's `key_figures`, `tariff_revenue` and `exits`.

        With a home country, `domestic_tariff_revenue` is its part of all governments' revenue.
        """
        return self._table.copy()

    @property
    def best(self) -> pd.DataFrame:
        """The `rate` and `value` that maximise tariff revenue, home's part, and domestic welfare.

        The rate is a fraction, and the value a change in price times quantity. The search is
        refined between the rates given. `at_edge` says that the best is the first or last of them,
        so that a better one may lie beyond.
        """
        return self._best.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the numbers."""
        return self._warnings

    def summary(self) -> Summary:
        distinct = _distinct(self._table)
        names = [*_SHOWN.split(), "domestic_tariff_revenue", "domestic_total", "exits"]
        shown = {"price_change": "prices"} | {name: name.replace("_", " ") for name in names}
        frame = distinct.filter(list(shown)).rename(
            columns=shown, index=lambda rate: f"{100 * rate:g}%"
        )
        formats = {**tables.money_formats(frame), "prices": "+.2%", "exits": ",.0f"}
        lines = [
            f"The rate that maximises {_GOALS[goal]} is {row['rate']:.1%}"
            + (", at the edge of the range." if row["at_edge"] else ".")
            for goal, row in self._best.iterrows()
            if goal in distinct
        ]
        table = Table(f"Changes by rate (money in {tables.MONEY})", frame, formats)
        return Summary(
            "Sweep over rates", table, " ".join(lines), *(f"Warning: {w}" for w in self.warnings)
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot revenue and welfare against the rate, and mark the best rates.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        return plots.sweep(_distinct(self._table), self._best, ax)


def sweep_rates(
    supply: Supply,
    schedule: Callable[[float], TariffSchedule],
    rates: Sequence[float],
    markets: Any = None,
    *,
    executor: Executor | None = None,
    **options: Any,
) -> Sweep:
    """Solve a policy at each of several rates.

    Args:
        supply: The model.
        schedule: Builds the policy from a rate, as `TariffSchedule().on_goods` does.
        rates: At least three, as fractions.
        markets: The markets to solve. By default, all.
        executor: Spreads the rates over a `concurrent.futures` executor or a Dask client.
        **options: Passed to `counterfactual`.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> frame = pd.DataFrame(rows).assign(made_in=["us", "jp"])
        >>> market = ml.Market.from_frame(frame, origin="made_in", home="us")
        >>> supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand())
        >>> sweep = ml.sweep_rates(supply, ml.TariffSchedule().on_goods, [0.1, 0.3, 0.6])
        >>> print(f"{sweep.best.loc['tariff_revenue', 'rate']:.2f}")  # the rate that raises most
        0.37
    """
    inspect.signature(counterfactual).bind(check_supply(supply), **options)
    grid = sorted({check_number("Each rate", rate) for rate in np.ravel(rates).tolist()})
    if len(grid) < 3 or not callable(schedule):
        raise SpecificationError(
            "A sweep takes a function from rate to schedule, and three rates or more."
        )

    def task(rate: float) -> tuple[float, Scenario]:
        return rate, Scenario(check_schedule(schedule(rate)), markets, **options)

    solve = partial(_solve, supply)
    results = dict(zip(grid, map_tasks(solve, [task(rate) for rate in grid], executor, "Sweeping")))
    table = _tabulate(results)
    best = {
        goal: _maximise(
            table[goal], lambda rate, goal=goal: _tabulate({rate: solve(task(rate))})[goal].item()
        )
        for goal in _GOALS
        if goal in _distinct(table)
    }
    best = {goal: best.get(goal, best["tariff_revenue"]) for goal in _GOALS if goal in table}

    cautions: dict[tuple[str, type[MarketLabWarning]], tuple[str, list[str]]] = {}
    for rate, result in results.items():
        for message, category in result._cautions:
            cautions.setdefault((message[:25], category), (message, []))[1].append(
                f"{100 * rate:g}%"
            )
    notes = []
    for (_, category), (message, where) in cautions.items():
        others = f" The like holds at {listing(where[1:])}." if len(where) > 1 else ""
        notes.append(f"At a rate of {where[0]}: {message}{others}")
        warn(notes[-1], category)
    return Sweep(table, pd.DataFrame.from_dict(best, orient="index"), notes)


def _solve(supply: Supply, task: tuple[float, Scenario]) -> Counterfactual:
    try:
        return Counterfactual(supply, task[1], None)
    except ConvergenceError as error:
        raise ConvergenceError(f"At a rate of {task[0]:g}: {error}") from error


def _tabulate(results: dict[float, Counterfactual]) -> pd.DataFrame:
    table = key_figures(results).T.rename_axis("rate")
    revenue = [tables.welfare_frame(each).loc["tariff revenue"].values for each in results.values()]
    columns = dict(zip(("tariff_revenue", "domestic_tariff_revenue"), np.transpose(revenue)))
    exits = [int(each._variables["exited"].sum()) for each in results.values()]
    return table.assign(**columns, exits=exits)


def _distinct(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out home's tariff revenue where no other government has any."""
    same = table["tariff_revenue"].equals(table.get("domestic_tariff_revenue"))
    return table.drop(columns="domestic_tariff_revenue") if same else table


def _maximise(values: pd.Series, function: Callable[..., float]) -> dict[str, Any]:
    from scipy.optimize import minimize_scalar

    rates, top = values.index, int(values.argmax())
    bounds = rates[max(top - 1, 0)], rates[min(top + 1, len(rates) - 1)]
    found = minimize_scalar(lambda rate: -function(rate), bounds=bounds, options={"xatol": 1e-5})
    if -found.fun > values.max():
        return {"rate": found.x, "value": -found.fun, "at_edge": False}
    return {"rate": rates[top], "value": values.max(), "at_edge": top in (0, len(rates) - 1)}
