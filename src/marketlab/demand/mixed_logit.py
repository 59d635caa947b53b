"""MixedLogit: random coefficients from given parameters and agents."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.demand.agents import AgentDemand, LinearPopulation, check_slopes
from marketlab.demand.inversion import invert_linear
from marketlab.display.table import Table
from marketlab.errors import DataError, SpecificationError, listing, warn
from marketlab.io.layout import name_key
from marketlab.model.alignment import along
from marketlab.model.columns import column, complete_floats, complete_labels, copy_table, name_rows
from marketlab.model.labels import fold
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.expressions import calculate, variables


class MixedLogit(AgentDemand):
    """Random-coefficients logit, with mean utilities that reproduce the Market's shares.

    Agent i's utility from product j is its mean utility, plus i's price coefficient times its
    price, plus i's tastes times its characteristics, plus a logit error. Each coefficient is a
    number, an array with one value an agent, or an expression in the agents' columns, made of
    `+ - * / **`, `log`, `exp` and `sqrt`.

    Args:
        market: The data.
        agents: One row an agent. If it has the Market's column of markets (or of destinations
            or periods) each market gets its own agents; otherwise all markets share them.
        price_coefficient: Each agent's whole coefficient on price, in utility for each unit of
            price, such as `"-43 / income"`.
        tastes: For each characteristic, the agent's coefficient, such as
            `{"1": "3.6 * nodes0", "hpwt": "4.6 * nodes1"}`. Mean tastes can be left out.
        weights: The column of integration weights, which are not normalised. By default the
            column `weights`, or else equal weights that sum to 1 in each market.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows))
        >>> agents = pd.DataFrame({"income": [40, 80]})
        >>> demand = ml.MixedLogit(market, agents, price_coefficient="-20 / income")
        >>> demand.shares([11, 10]).values.round(2).tolist()
        [0.16, 0.32]
    """

    def __init__(
        self,
        market: Market,
        agents: pd.DataFrame,
        *,
        price_coefficient: Any,
        tastes: Mapping[str, Any] | None = None,
        weights: str | None = None,
    ) -> None:
        super().__init__(market)
        self._agents = agents = copy_table(agents, "The table of agents")
        self._members = _match_agents(market, agents)
        self._weights = _read_weights(agents, weights, self._members)
        tastes = dict(tastes or {})
        self._specification = [("price", price_coefficient), *tastes.items()]
        self._coefficients = np.array([_per_agent(agents, *term) for term in self._specification])
        self._characteristics = self._read_characteristics(market)
        used = np.concatenate(self._members)
        check_slopes(self._coefficients[0, used] >= 0, np.concatenate(self._weights))

        mean = np.empty(len(market))
        order, runs = market._sorted
        for code, label in enumerate(market.markets):
            rows = order[runs.span(code)]
            shares = market._amounts["share"][rows]
            mean[rows] = invert_linear(self._tastes(code, rows), self._weights[code], shares, label)
        self._mean_utility = read_only(mean)

    @property
    def mean_utility(self) -> xr.DataArray:
        """The part of utility that all agents share, leaving out price and the given tastes."""
        return self.market._labelled(self._mean_utility, "mean_utility")

    def _quality(self) -> Array:
        return self._mean_utility

    def _read_characteristics(self, market: Market) -> Array:
        others = (_characteristic(market, str(name)) for name, _ in self._specification[1:])
        return np.column_stack([market._amounts["price"], *others])

    def _columns(self) -> list[str]:
        names = (str(name) for name, _ in self._specification[1:])
        return [key for n in names for key in ([n] if n in self.market._frame else variables(n))]

    def _carried(self, market: Market, quality: Array) -> "MixedLogit":
        demand, characteristics = copy.copy(self), self._read_characteristics(market)
        vars(demand).update(market=market, _mean_utility=quality, _characteristics=characteristics)
        return demand

    def _tastes(self, market: int, rows: Array) -> Array:
        return self._characteristics[rows] @ self._coefficients[:, self._members[market]]

    def _population(self, market: int, rows: Array, utility_shift: Array) -> LinearPopulation:
        utility = self._tastes(market, rows)
        utility += (self._mean_utility[rows] + utility_shift)[:, None]
        slopes = self._coefficients[0, self._members[market]]
        prices = self._characteristics[rows, 0]
        return LinearPopulation(utility, slopes, self._weights[market], prices)

    def _agent_table(self) -> pd.DataFrame:
        return self._agents

    def _agent_rows(self, market: int) -> Array:
        return self._members[market]

    def _describe(self) -> list[str | Table]:
        names, values = zip(*self._specification)
        shown = [value if np.ndim(value) == 0 else "given by agent" for value in values]
        frame = pd.DataFrame({"coefficient": shown}, pd.Index(names, name="characteristic"))
        return [Table(f"Coefficients of {len(self._agents):,} agents", frame)]


def _match_agents(market: Market, agents: pd.DataFrame) -> list[Array]:
    """Return the row numbers of each market's agents."""
    columns = {name_key(name): name for name in agents} | {name: name for name in agents}

    def find(*names: Any) -> str | None:
        spellings = (each for name in filter(None, names) for each in (name, name_key(name)))
        return next((columns[each] for each in spellings if each in columns), None)

    roles, others = market._roles, ("destination", "period")
    # The Market's own names come before the standard ones.
    choices = [
        {"market": find(roles.get("market"))},
        {role: find(roles[role], role) for role in others if role in roles},
        {"market": find("market_ids", "market")},
        {"period": find("period" if market._ids["period"].count > 1 else None)},
    ]
    named = ({role: name for role, name in each.items() if name} for each in choices)
    keys = next(filter(None, named), {})
    if not keys:
        return [np.arange(len(agents))] * len(market.markets)

    theirs = [complete_labels(agents[name], role) for role, name in keys.items()]
    found = {
        fold(tuple(ids.values[rows[0]] for ids in theirs)): rows
        for rows in agents.groupby([ids.ids for ids in theirs]).indices.values()
    }
    first = market._ids["market"].first
    wanted = [fold(key) for key in zip(*(market._ids[role].values[first] for role in keys))]
    absent = [label for label, key in zip(market.markets, wanted) if key not in found]
    if absent:
        raise DataError(f"The table of agents has none for these markets: {listing(absent)}.")
    return [found[key] for key in wanted]


def _read_weights(agents: pd.DataFrame, name: str | None, members: list[Array]) -> list[Array]:
    if name is None and "weights" not in agents:
        return [np.full(len(rows), 1 / len(rows)) for rows in members]
    every = complete_floats(column(agents, name or "weights"))
    weights = [every[rows] for rows in members]
    largest = max(each.sum() for each in weights)
    if largest > 1.1:
        warn(
            f"The agents' weights sum to {largest:,.4g} in a market, and are used as they are. "
            "If they are counts, divide by their sum; if the table holds several markets, give "
            "it the Market's column of markets."
        )
    return weights


def _per_agent(agents: pd.DataFrame, name: str, value: Any) -> Array:
    if isinstance(value, str):
        value = calculate(value, lambda key: complete_floats(column(agents, key)))
    value = along(value, agents.index, f"the coefficient on {name}", "the table of agents")
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), len(agents))
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            f"The coefficient on {name} must be a number, an expression, or one value for each "
            f"of {len(agents):,} agents."
        ) from error
    if not np.isfinite(values).all():
        rows = name_rows(agents.index, ~np.isfinite(values))
        raise DataError(f"The coefficient on {name} is infinite or undefined for agents in {rows}.")
    return values


def _characteristic(market: Market, name: str) -> Array:
    def lookup(key: str) -> Array:
        if key == market._roles["price"] or (key == "price" and key not in market._frame):
            raise SpecificationError(
                f"The taste for {name!r} involves price. Put it in price_coefficient, or use "
                "PyBLPDemand if utility is not linear in price."
            )
        return complete_floats(market._column(key))

    values = lookup(name) if name in market._frame else calculate(name, lookup)
    values = np.broadcast_to(values, len(market))
    if not np.isfinite(values).all():
        rows = name_rows(market._frame.index, ~np.isfinite(values))
        raise DataError(f"The characteristic {name!r} is infinite or undefined in {rows}.")
    return values
