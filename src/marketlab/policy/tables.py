"""A Counterfactual's summary."""

from typing import TYPE_CHECKING

import pandas as pd

from marketlab.display.summary import Summary
from marketlab.display.table import Table
from marketlab.errors import counted, listing
from marketlab.policy.welfare import account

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


def has_borders(result: "Counterfactual") -> bool:
    return {"origin", "destination"} <= result.supply.market._ids.keys()


def incidence_table(result: "Counterfactual") -> Table:
    parts = [result.by("source")] if has_borders(result) else []
    frame = pd.concat([*parts, result.by(None)]).rename_axis(None)
    counts = ["products", "exits"] if frame["exits"].any() else ["products"]
    return Table(
        "Changes in prices, sales and profit",
        frame[[*counts, *_HEADINGS]].rename(columns=_HEADINGS),
        dict.fromkeys(_HEADINGS.values(), "+.2%"),
        ("Price changes are means weighted by baseline sales. Cost includes duties and taxes.",),
    )


def welfare_frame(result: "Counterfactual") -> pd.DataFrame:
    """Welfare for everyone and, if it is known, for home; without surplus if that is refused."""
    home = result.supply.market.home
    surplus = result._equilibrium.markets.get("consumer_surplus")
    scopes = {"everyone": False}
    if home is not None and has_borders(result):
        scopes[f"{home} alone"] = True
    columns = {
        name: account(result._lineup, result._variables, surplus, domestic)
        for name, domestic in scopes.items()
    }
    return pd.DataFrame(columns).rename(index=lambda name: name.replace("_", " "))


def welfare_table(result: "Counterfactual", units: str = MONEY) -> Table:
    frame, refusal = welfare_frame(result), result._equilibrium.surplus_refusal
    notes = [refusal] if refusal else []
    if len(frame.columns) > 1:
        market = result.supply.market
        basis = "firms based" if "headquarters" in market._ids else "products made"
        notes.append(f"Domestic profit is that of {basis} in {market.home}.")
    formats = dict.fromkeys(frame, "+,.0f") if frame.abs().max(axis=None) >= 1000 else {}
    return Table(f"Changes in welfare ({units})", frame, formats, tuple(notes))


def solver_sentence(result: "Counterfactual") -> str:
    report = result.diagnostics
    passed = ["is stable"] * bool(report["stable"].all())
    passed += ["meets second-order conditions"] * bool(report["profit_maximum"].fillna(False).all())
    checks = f", and the equilibrium {' and '.join(passed)}" if passed else ""
    return f"First-order conditions hold to {report['residual'].max():.0e} of price{checks}."


def summarise(result: "Counterfactual") -> Summary:
    markets = result.diagnostics.index
    policy = "; ".join(rule.describe() for rule in result.schedule._rules) or "no new tariff"
    return Summary(
        f"Counterfactual in {counted(len(markets), 'market')} ({listing(markets, 5)})",
        f"Policy: {policy}. Model: {result.supply._describe()}.",
        incidence_table(result),
        welfare_table(result),
        solver_sentence(result),
        *(f"Warning: {message}" for message in result.warnings),
    )
