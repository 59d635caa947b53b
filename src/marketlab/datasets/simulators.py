"""Synthetic markets in equilibrium."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from marketlab.conduct.base import Conduct, check_conduct
from marketlab.conduct.oligopoly import Bertrand
from marketlab.demand.base import Demand, check_demand
from marketlab.demand.logit import Logit
from marketlab.errors import EquilibriumWarning, SpecificationError, counted, warn
from marketlab.model.columns import complete_floats, copy_table
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array
from marketlab.numerics.expressions import calculate
from marketlab.supply.cost import Cost, LinearCost, check_cost
from marketlab.supply.curve import Output
from marketlab.supply.estimation import Implied
from marketlab.supply.simulation import simulate
from marketlab.supply.supply import Supply


def simulate_market(
    products: pd.DataFrame,
    demand: Callable[[Market], Demand],
    conduct: Conduct,
    cost: Cost | None = None,
    *,
    utility: Any,
    cost_index: Any,
    output_coefficients: Sequence[float] = (),
    **roles: Any,
) -> pd.DataFrame:
    """Return a table of products with its equilibrium `prices` and `shares` filled in.

    Args:
        products: One row for each product in each market, with ids and any other columns.
        demand: Builds a built-in demand on a Market, as `lambda market: Logit(market, -1)` does.
        conduct: How firms compete.
        cost: The form of the cost function; its formula is not used. By default, `LinearCost()`.
        utility: Mean utility apart from price, shock included: one value a row, or an expression
            in the columns such as `"1 + 2 * x + xi"`.
        cost_index: Likewise, marginal cost in the units of price (its log, under `LogCost`) apart
            from output terms.
        output_coefficients: One for each of the cost function's output terms.
        **roles: Keywords of `Market.from_frame`, such as `firm=`, `size=` or `sales_tax=`.

    Example:
        >>> import pandas as pd
        >>> frame = ml.datasets.simulate_market(
        ...     pd.DataFrame({"market_ids": [1], "firm_ids": ["a"]}),
        ...     lambda market: ml.Logit(market, -1), ml.Bertrand(), utility=[3], cost_index=[1],
        ... )
        >>> frame[["prices", "shares"]].round(2).to_dict("list")
        {'prices': [3.0], 'shares': [0.5]}
    """
    check_conduct(conduct)
    cost, slopes = check_cost(cost or LinearCost()), np.array(output_coefficients, float, ndmin=1)
    if clash := roles.keys() & {"price", "share", "quantity", "production"}:
        raise SpecificationError(f"{clash.pop()}= cannot be given: the simulation produces it.")
    table = copy_table(products, "The table of products")

    def pilot(prices: Array | float, shares: Array | float) -> Market:
        frame = table.assign(prices=prices, shares=shares)
        return Market.from_frame(frame, price="prices", share="shares", **roles)

    # The solver moves from one equilibrium to another, so any plausible one serves as a start.
    market = pilot(1.0, 0.5 / len(table))
    markets = market._ids["market"]
    market = pilot(1.0, 0.5 / markets.sizes[markets.ids])
    start_cost = cost.inverse(
        _per_row(market, cost_index, "cost_index") + _output_part(market, cost, slopes)
    )
    start_prices = 1.2 * np.maximum(start_cost, np.abs(start_cost).mean() / 2 or 1)
    market = pilot(start_prices, market._amounts["share"])

    start = demand(market)
    check_demand(start)
    if (quality := start._quality()) is None:
        raise SpecificationError(f"{type(start).__name__} has no mean utility to set.")
    supply = Supply(start, Implied(conduct, start_prices - start_cost, start_cost), cost, slopes)
    solved = simulate(supply, start_cost, _per_row(market, utility, "utility") - quality)
    if gone := len(table) - len(solved.market):
        warn(f"Left out {counted(gone, 'product')} whose sales collapse.", EquilibriumWarning)
    amounts = solved.market._amounts
    return products.iloc[solved._rows].assign(prices=amounts["price"], shares=amounts["share"])


def _per_row(market: Market, values: Any, name: str) -> Array:
    if isinstance(values, str):
        values = calculate(values, lambda key: complete_floats(market._column(key)))
    values = np.full(len(market), values) if np.ndim(values) == 0 else market._aligned(values, name)
    return complete_floats(pd.Series(values, market._frame.index, name=name))


def _output_part(market: Market, cost: Cost, slopes: Array) -> Array:
    output = Output.observed(market, cost)
    terms = cost.output_terms(output.total, output.siblings)
    if len(terms) != len(slopes):
        raise SpecificationError(
            f"{cost!r} has {counted(len(terms), 'output term')}, but output_coefficients has "
            f"{len(slopes)}."
        )
    return slopes @ np.reshape(list(terms.values()), (len(slopes), len(market)))


def synthetic_duopolies(
    markets: int, *, cost_slope: float = 0.0, conduct: Conduct | None = None, seed: int = 0
) -> pd.DataFrame:
    """Simulate the two-firm logit markets of Duarte et al. (2026, Appendix C).

    Utility is `1 + 2 x1 + x2 - price + xi`, and marginal cost is
    `3 + 0.5 w1 + 1.5 w2 + cost_slope * share + omega`. The x and w are uniform on [0, 3], and
    come also as `rival_x1` and so on. The shocks are standard normal with correlation 0.9, cut
    off at 3.5 so that prices stay positive.

    Args:
        markets: How many markets.
        cost_slope: The rise in marginal cost with share; the paper uses 0 and -0.5.
        conduct: The true conduct. By default, `Bertrand()`.
        seed: Sets the draws.
    """
    rng, rows = np.random.default_rng(seed), np.arange(2 * markets)
    columns: dict[str, Array] = {"market_ids": rows // 2, "firm_ids": rows % 2}
    for name in ("x1", "x2", "w1", "w2"):
        columns[name] = rng.uniform(0, 3, len(rows))
        columns[f"rival_{name}"] = columns[name][rows ^ 1]
    shocks = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], len(rows), method="cholesky")
    columns["xi"], columns["omega"] = shocks.clip(-3.5, 3.5).T
    return simulate_market(
        pd.DataFrame(columns),
        lambda market: Logit(market, -1.0),
        conduct or Bertrand(),
        LinearCost(scale=bool(cost_slope)),
        utility="1 + 2 * x1 + x2 + xi",
        cost_index="3 + 0.5 * w1 + 1.5 * w2 + omega",
        output_coefficients=[cost_slope] if cost_slope else [],
    )
