"""A Counterfactual's summary."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from marketlab.display.summary import Summary
from marketlab.display.table import Table, format_cell
from marketlab.errors import counted, listing
from marketlab.policy.incidence import has_borders
from marketlab.policy.welfare import account, flow_change

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual

_HEADINGS = {
    "price_change": "price",
    "from_cost": "from cost",
    "from_markup": "from markup",
    "quantity_change": "quantity",
    "profit_change": "profit",
}
MONEY = "price times quantity"


def incidence_table(result: "Counterfactual") -> Table:
    parts = [result.by("source")] if has_borders(result.model.market) else []
    frame = pd.concat([*parts, result.by(None)]).rename_axis(None)
    counts = ["products", "exits"] if frame["exits"].any() else ["products"]
    notes = ["Price changes are means weighted by baseline sales. Cost includes duties and taxes."]
    if parts and len(set(result._lineup.labels("destination").ids)) > 1:
        notes.append(
            "Each row covers every destination solved, whether or not the policy is its own."
        )
    return Table(
        "Changes in prices, sales and profit",
        frame[[*counts, *_HEADINGS]].rename(columns=_HEADINGS),
        dict.fromkeys(_HEADINGS.values(), "+.2%"),
        tuple(notes),
    )


def has_home(result: "Counterfactual") -> bool:
    return result.model.market.home is not None and has_borders(result.model.market)


def welfare_frame(result: "Counterfactual") -> pd.DataFrame:
    """Welfare for everyone and, if it is known, for home."""
    columns = {"everyone": account(result, domestic=False)}
    if has_home(result):
        columns[f"{result.model.market.home} alone"] = account(result, domestic=True)
    return pd.DataFrame(columns).rename(index=lambda name: name.replace("_", " "))


def key_figures(result: "Counterfactual") -> pd.Series:
    figures = {"price_change": result.by(None)["price_change"].item()}
    if has_borders(result.model.market):
        for source, change in result.by("source")["price_change"].items():
            figures[f"{source}_price_change"] = change
    for name, value in account(result, domestic=False).items():
        if name == "tariff_revenue":
            figures |= {
                duty: flow_change(result, duty, False) for duty in ("goods_duty", "parts_duty")
            }
        else:
            figures[name] = value
    if has_home(result) and "total" in figures:
        figures["domestic_total"] = account(result, domestic=True)["total"]
    return pd.Series(figures, dtype=float)


def money_formats(frame: pd.DataFrame) -> dict[Any, str]:
    """One number of decimals for a whole table, enough for four digits of its largest entry."""
    largest = frame.abs().max(axis=None)
    decimals = max(0, 3 - math.floor(math.log10(largest))) if largest > 0 else 0
    return dict.fromkeys(frame, f"+,.{min(decimals, 12)}f")


def figures_table(figures: pd.DataFrame) -> Table:
    """Key figures in columns, with prices as percentages and the rest as money."""
    prices = figures.index.str.endswith("price_change")
    money = next(iter(money_formats(figures[~prices]).values()))
    text = [
        [format_cell(value, "+.2%" if price else money) for value in row]
        for price, row in zip(prices, figures.to_numpy())
    ]
    frame = pd.DataFrame(text, figures.index.str.replace("_", " "), figures.columns)
    return Table(f"Changes (money in {MONEY})", frame)


def welfare_table(result: "Counterfactual", units: str = MONEY) -> Table:
    frame, refusal = welfare_frame(result), result._equilibrium.surplus_refusal
    notes = [refusal] if refusal else []
    if len(frame.columns) > 1:
        market = result.model.market
        basis = "firms based" if "headquarters" in market._ids else "products made"
        notes.append(f"Domestic profit is that of {basis} in {market.home}.")
    if result._variables["parts_duty"].any():
        parts = format_cell(flow_change(result, "parts_duty", domestic=False), None)
        notes.append(f"Of all tariff revenue, {parts} is on parts.")
    return Table(f"Changes in welfare ({units})", frame, money_formats(frame), tuple(notes))


def solver_sentence(result: "Counterfactual") -> str:
    report = result.diagnostics
    passed = ["is stable"] * bool(report["stable"].all())
    passed += ["meets second-order conditions"] * bool(report["profit_maximum"].fillna(False).all())
    checks = f", and the equilibrium {' and '.join(passed)}" if passed else ""
    return f"First-order conditions hold to {report['residual'].max():.0e} of price{checks}."


def summarise(result: "Counterfactual") -> Summary:
    markets = result.diagnostics.index
    return Summary(
        f"Counterfactual in {counted(len(markets), 'market')} ({listing(markets, 5)})",
        f"Policy: {result._scenario.describe()}. Model: {result.model._describe()}.",
        incidence_table(result),
        welfare_table(result),
        solver_sentence(result),
        *(f"Warning: {message}" for message in result.warnings),
    )
