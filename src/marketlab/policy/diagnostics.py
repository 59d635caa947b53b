"""What the solver's checks mean for the user: an error, warnings, or nothing."""

import numpy as np
import pandas as pd

from marketlab.errors import ConvergenceError, counted, listing
from marketlab.model.lineup import Lineup
from marketlab.supply.equilibrium import Equilibrium


def require_solution(lineup: Lineup, equilibrium: Equilibrium) -> None:
    """Refuse to go on unless every market's equilibrium was verified."""
    markets, products = equilibrium.markets, equilibrium.products
    failed = markets[~markets["solved"]]
    if failed.empty:
        return
    rows = np.isin(lineup.labels("market").ids, failed.index) & np.isfinite(products["price"])
    growth = products["price"] / lineup.amounts("price")
    if (up := rows & (growth > 1e3)).any():
        cause = f"Prices rise without limit in {lineup.name(up)}: demand there is too inelastic."
    elif (down := rows & (growth < 1e-3)).any():
        cause = (
            f"Prices fall toward zero in {lineup.name(down)}: costs net of subsidies are negative."
        )
    else:
        cause = (
            "Prices cycle or stall: the model may have no stable equilibrium here, or a demand of "
            "your own may reach zero sales at a finite price."
        )
    residuals = (f"{x:.1e}" for x in failed["residual"])
    raise ConvergenceError(
        f"No equilibrium was found in {counted(len(failed), 'market')} "
        f"({listing(lineup.market_labels(failed.index))}). {cause} The largest first-order "
        f"residuals, relative to price, are {listing(residuals)}."
    )


def cautions(lineup: Lineup, equilibrium: Equilibrium) -> list[str]:
    """Return everything that a user must know before publishing these numbers."""
    markets, products, notes = equilibrium.markets, equilibrium.products, []
    for when, prefix in (("The observed prices are", "baseline_"), ("The new prices are", "")):
        unstable = markets[~(markets[f"{prefix}feedback"] < 1)]
        if not unstable.empty:
            names = listing(lineup.market_labels(unstable.index))
            notes.append(
                f"{when} an unstable equilibrium of this model in "
                f"{counted(len(unstable), 'market')} ({names}): a small price rise comes back up "
                f"to {unstable[f'{prefix}feedback'].max():.2f} times over, through cost and "
                "markups. Even a tiny change can then have large effects. The scale elasticity "
                "may be too strong for this demand."
            )
        if (failed := products[f"{prefix}not_maximum"]).any():
            firms = listing(pd.unique(lineup.labels("firm").values[failed]))
            notes.append(
                f"{when} not a profit maximum for these firms: {firms}. Their second-order "
                f"conditions fail along {lineup.name(failed)}."
            )
    if products["exited"].any():
        notes.append(
            f"Sales collapse to zero in {lineup.name(products['exited'])}. These products exit, "
            "are listed in `exits`, and are left out of average price changes."
        )
    if (negative := (products["cost"] <= 0) & (products["share"] > 0)).any():
        notes.append(
            f"Marginal cost is zero or less in {lineup.name(negative)}, so a duty on cost is zero "
            "or a subsidy there. Demand may be too inelastic for this conduct."
        )
    return notes


def report(lineup: Lineup, equilibrium: Equilibrium) -> pd.DataFrame:
    """One row a market: what the solver did, and what it checked."""
    markets, market = equilibrium.markets, lineup.labels("market")
    products = equilibrium.products
    maximum = market.sum(products["not_maximum"])[markets.index] == 0
    table = pd.DataFrame(
        {
            "method": np.where(markets["gradual"], "gradual", "accelerated"),
            "evaluations": markets["evaluations"],
            "residual": markets["residual"],
            "stable": markets["feedback"] < 1,
            "baseline_stable": markets["baseline_feedback"] < 1,
            "profit_maximum": pd.Series(maximum, markets.index, "boolean").where(
                markets["checked"]
            ),
            "exits": market.sum(products["exited"])[markets.index].astype(int),
            "solved_together": markets["linked"],
        }
    )
    return table.set_axis(lineup.market_labels(markets.index))
