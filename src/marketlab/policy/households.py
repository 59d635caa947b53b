"""Consumer surplus by demographic group, and by what people bought (Duarte et al. 2026, Table 7).

Holding a buyer's taste shocks fixed, let the gain be the change in the best utility, in money.
Someone who bought j gains at least j's price cut. For any larger t, the chance of having bought j
and gaining at most t is j's share when each price is min(old, new + t) - min(0, t), as in de Palma
and Kilani (2011). Integrating over t gives exact means by purchase, with no simulation.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from marketlab.demand.agents import AgentDemand, AgentSystem
from marketlab.demand.system import DemandSystem, Selection
from marketlab.errors import ConvergenceError, DataError, SpecificationError
from marketlab.model.alignment import along
from marketlab.model.columns import column, complete_floats, complete_labels
from marketlab.model.labels import Labelled
from marketlab.numerics.arrays import Array, Segments
from marketlab.policy.incidence import grouping

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual

_MOST_PRODUCTS = 20_000
_NO_PURCHASE, _UNSAMPLED = "no purchase", "not among the agents"


def surplus_by(
    result: "Counterfactual", group: Any, purchase: str | None, quantiles: int | None
) -> pd.DataFrame:
    result._require_surplus()
    lineup, demand = result._lineup, result.model.demand
    if group is None and purchase is None:
        raise SpecificationError("Name a group of agents, a purchase, or both.")
    if len(lineup.rows) > _MOST_PRODUCTS and purchase is not None:
        raise SpecificationError(
            f"Surplus by purchase is limited to {_MOST_PRODUCTS:,} rows. Solve fewer markets."
        )
    traits = None if group is None else _traits(demand, group, quantiles)
    bought = None if purchase is None else grouping(lineup, purchase)
    codes, parts = lineup.labels("market").ids, []
    for code in pd.unique(codes):
        at = np.flatnonzero(codes == code)
        selection = Selection(
            lineup.rows[at], Segments.from_sizes([len(at)]), result._change.utility_shift[at]
        )
        prices = result._variables["baseline_price"][at], result._variables["price"][at]
        size = lineup.amounts("size")[at[0]]
        parts.append(
            size
            * _one_market(
                demand,
                demand._system(selection),
                *prices,
                traits,
                quantiles,
                bought and bought.take(at),
            )
        )

    levels = ["group"] * (group is not None) + ["purchase"] * (purchase is not None)
    table = pd.concat(parts).groupby(levels, sort=False).sum()
    table = table[table["buyers"] > 1e-12 * table["buyers"].sum()]
    return table.assign(per_buyer=table["total"] / table["buyers"])


def _traits(demand: Any, group: Any, quantiles: int | None) -> pd.Series:
    if not isinstance(demand, AgentDemand):
        raise SpecificationError(f"{type(demand).__name__} has no agents to group.")
    agents = demand._agent_table()
    group = along(group, agents.index, "group", "the table of agents")
    if not isinstance(group, str) and np.shape(group) != (len(agents),):
        raise DataError(
            f"group must name a column, or have a value for each of {len(agents):,} agents."
        )
    traits = (
        column(agents, group)
        if isinstance(group, str)
        else pd.Series(np.asarray(group), name="group")
    )
    if quantiles is None:
        complete_labels(traits, "group")
        return traits
    if not isinstance(quantiles, int) or quantiles < 2:
        raise SpecificationError(f"quantiles is how many groups to form, not {quantiles!r}.")
    return pd.Series(complete_floats(traits))


def _membership(traits: pd.Series, weights: Array, quantiles: int | None) -> pd.DataFrame:
    """Each agent's weight in each group. Equal values share a quantile."""
    if quantiles is not None:
        mass = pd.Series(weights / weights.sum()).groupby(traits.to_numpy()).sum()
        rank = (mass.cumsum() - mass / 2)[traits.to_numpy()]
        traits = pd.Series(np.clip(rank.to_numpy() * quantiles, 0, quantiles - 1).astype(int) + 1)
    return pd.get_dummies(traits).mul(weights, axis=0)


def _one_market(
    demand: Any,
    system: DemandSystem,
    before: Array,
    after: Array,
    traits: pd.Series | None,
    quantiles: int | None,
    bought: Labelled | None,
) -> pd.DataFrame:
    """Return the buyers in each group and purchase, and their gain, for one potential buyer."""
    if traits is None or not isinstance(system, AgentSystem):
        members = pd.DataFrame({"all": [1.0]})

        def shares(prices: Array) -> Array:
            return system.shares(prices)[:, None]
    else:
        agents = system.populations[0]
        own = traits.iloc[demand._agent_rows(system.market_codes[0])]
        members = _membership(own, agents.weights, quantiles)
        weights = members.to_numpy()

        def shares(prices: Array) -> Array:
            values, on_sale = (
                np.zeros((len(prices), weights.shape[1])),
                np.flatnonzero(np.isfinite(prices)),
            )
            values[on_sale] = agents.probabilities(on_sale, prices[on_sale]) @ weights
            return values

    mass = members.sum().to_numpy()
    if bought is None:
        old, new = (np.flatnonzero(np.isfinite(prices)) for prices in (before, after))
        gains = (agents.surpluses(new, after[new]) - agents.surpluses(old, before[old])) @ weights
        kinds, buyers, gains = ["all"], mass[None], gains[None]
    else:
        kinds = [*bought.labels, _NO_PURCHASE]
        buyers, gains = _by_purchase(shares, mass, before, after, bought)
    index = pd.MultiIndex.from_product(
        [members.columns, pd.Index(kinds, dtype=object)], names=["group", "purchase"]
    )
    table = pd.DataFrame({"buyers": buyers.T.ravel(), "total": gains.T.ravel()}, index)
    if mass.sum() < 1 - 1e-6:
        # Importance sampling leaves out people who would never buy.
        rest = pd.MultiIndex.from_tuples([(_UNSAMPLED, kinds[-1])], names=index.names)
        table = pd.concat([table, pd.DataFrame({"buyers": 1 - mass.sum(), "total": 0.0}, rest)])
    return table


def _by_purchase(
    shares: Callable[[Array], Array], mass: Array, before: Array, after: Array, bought: Labelled
) -> tuple[Array, Array]:
    """Return buyers and gains, each purchase by group, with the outside good last."""
    from scipy.integrate import quad_vec

    unit = before[np.isfinite(before)].mean()
    cuts = np.r_[np.where(before == after, 0, before - after) / unit, 0]
    sums = np.zeros((bought.count + 1, len(cuts)))
    sums[np.r_[bought.ids, bought.count], np.arange(len(cuts))] = 1

    def choices(prices: Array) -> Array:
        inside = shares(prices)
        return np.vstack([inside, mass - inside.sum(axis=0)])

    start = choices(before)

    def integrand(t: float) -> Array:
        at_most = (
            choices(np.minimum(before, after + t * unit) - min(0, t) * unit) * (cuts <= t)[:, None]
        )
        # Rounding in the outside share must not be integrated over an infinite range.
        gap = sums @ (start * (t > 0) - at_most)
        return np.where(np.abs(gap) > 1e-15, gap, 0)

    if cuts.min() == cuts.max():
        return sums @ start, 0 * (sums @ start)
    points = np.unique(cuts[np.isfinite(cuts)])
    gains, _, info = quad_vec(
        integrand,
        cuts.min(),
        cuts.max(),
        1e-13,
        1e-9,
        points=points,
        quadrature="gk15",
        limit=len(points) + 2_000,
        full_output=True,
    )
    if not info.success:
        raise ConvergenceError(f"Surplus by purchase could not be integrated: {info.message}")
    return sums @ start, unit * gains
