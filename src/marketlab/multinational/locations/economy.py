"""The model's arrays, and exact sums over Pareto firms given the sets that they choose.

A firm's type is x, its productivity to the power sigma - 1, in which profit is linear. Arrays over
pairs run from headquarters to location, or from location to destination.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from marketlab.errors import SpecificationError, check_number
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.executors import Executor, map_tasks


class State(NamedTuple):
    """`demand` is the variable profit of a firm that delivers to a destination at a cost of 1."""

    wage: Array
    demand: Array
    entrants: Array


class Totals(NamedTuple):
    """For one entrant from each headquarters. `sales` is by headquarters, location, destination."""

    sales: Array
    affiliates: Array
    profit: Array
    #: The type at which a firm opens its first location, whether or not any is so unproductive.
    threshold: Array


@dataclass(frozen=True)
class Economy:
    labour: Array
    productivity: Array
    firm_productivity: Array
    entry_cost: Array
    plant_cost: Array
    trade_cost: Array
    production_cost: Array
    fixed_cost: Array
    tariff: Array
    sigma: float
    theta: float
    shape: float
    rebate: bool

    @property
    def tail(self) -> float:
        """The Pareto shape of types, and so of sales."""
        return self.shape / (self.sigma - 1)

    @cached_property
    def fixed(self) -> Array:
        """The labour that a location takes. What is barred stays so when the base cost is 0."""
        barred = np.isinf(self.fixed_cost)
        return np.where(
            barred, np.inf, self.plant_cost[:, None] * np.where(barred, 0, self.fixed_cost)
        )

    @property
    def open_to_plants(self) -> Array:
        return np.isfinite(self.production_cost + self.fixed)

    @property
    def blocs(self) -> Groups:
        """The sets of countries that have no link to the rest."""
        from scipy.sparse.csgraph import connected_components

        links = np.isfinite(self.trade_cost) | self.open_to_plants
        count, ids = connected_components(links, directed=False)
        return Groups(ids, count)

    @cached_property
    def duty_share(self) -> Array:
        """The fraction of delivered cost that goes back to the importer's consumers."""
        return self.rebate * self.tariff / (1 + self.tariff)

    def reach(self, wage: Array) -> Array:
        """Delivered cost to the power of minus theta, by headquarters, location and destination."""
        making = (self.production_cost * wage / self.productivity) ** -self.theta
        return making[:, :, None] * (self.trade_cost * (1 + self.tariff)) ** -self.theta

    def policies(self, state: State, executor: Executor | None = None) -> Array:
        """Each headquarters' best sets from the lowest type up. The last repeats to fill a row."""
        reach, power = self.reach(state.wage), (self.sigma - 1) / self.theta
        # One memory layout, whatever the user's tables had, or the kernel would compile again.
        reach, demand, fixed = (
            np.array(each, order="C") for each in (reach, state.demand, self.fixed * state.wage)
        )
        firms = [(each, demand, costs, power) for each, costs in zip(reach, fixed)]
        found = map_tasks(policy_sets, firms, executor, "Policy functions")
        steps = np.arange(max(map(len, found)))
        return np.array([sets[np.minimum(steps, len(sets) - 1)] for sets in found])

    def totals(self, state: State, policies: Array) -> Totals:
        """The cut-offs follow the state, so with the sets held fixed this is smooth in it."""
        reach, sets, tail = self.reach(state.wage), policies.astype(float), self.tail
        total = sets @ reach
        worth = total ** ((self.sigma - 1) / self.theta) * state.demand
        fixed = np.where(np.isinf(self.fixed), 0, self.fixed) * state.wage
        rise = np.diff(worth, axis=1).sum(axis=2)
        extra = np.einsum("ikl,il->ik", np.diff(sets, axis=1), fixed)
        cuts = np.full((len(sets), sets.shape[1] + 1), np.inf)
        cuts[:, 0] = 0
        np.divide(extra, rise, out=cuts[:, 1:-1], where=rise > 0)
        cuts = np.maximum.accumulate(cuts, axis=1)
        least = self.firm_productivity[:, None] ** (self.sigma - 1)
        beyond = least / np.maximum(cuts, least)
        # The fraction of entrants that choose each set, and the integral of their types.
        mass = -np.diff(beyond**tail)
        mean = -np.diff(beyond ** (tail - 1)) * least * tail / (tail - 1)
        each = np.divide(worth, total, out=np.zeros(total.shape), where=total > 0) * mean[..., None]
        sales = self.sigma * reach * (sets.mT @ each)
        affiliates = np.einsum("ik,ikl->il", mass, sets)
        profit = sales.sum(axis=(1, 2)) / self.sigma - (affiliates * fixed).sum(axis=1)
        return Totals(
            sales, affiliates, profit, np.where(policies[:, 0].any(axis=1), 0, cuts[:, 1])
        )

    def accounts(self, state: State, totals: Totals) -> tuple[Array, Array, Array]:
        """Return each country's spending, tariff revenue, and the value of labour demanded."""
        trade = np.einsum("i,iln->ln", state.entrants, totals.sales)
        cost, fixed = trade * (1 - 1 / self.sigma), np.where(np.isinf(self.fixed), 0, self.fixed)
        overheads = state.entrants @ (totals.affiliates * fixed) + state.entrants * self.entry_cost
        duty = cost * self.duty_share
        return (
            trade.sum(axis=0),
            duty.sum(axis=0),
            (cost - duty).sum(axis=1) + state.wage * overheads,
        )

    def gaps(self, state: State, totals: Totals) -> Array:
        """In logs: profit over entry cost, spending over income, and labour demand over supply."""
        spending, duty, hired = self.accounts(state, totals)
        income, entry = state.wage * self.labour, state.wage * self.entry_cost
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log([totals.profit / entry, (spending - duty) / income, hired / income])


def policy_sets(firm: tuple[Array, Array, Array, float]) -> Array:
    from marketlab.multinational.locations._kernels import envelope

    return envelope(firm)


def check_elasticities(demand: Any, sourcing: Any) -> tuple[float, float]:
    sigma, theta = (
        check_number("demand_elasticity", demand),
        check_number("sourcing_elasticity", sourcing),
    )
    if sigma <= 1 or theta <= 0:
        raise SpecificationError(
            f"demand_elasticity must be above 1 and sourcing_elasticity above 0, not {sigma:g} and "
            f"{theta:g}. Both are given as positive numbers."
        )
    return sigma, theta


def check_shape(shape: Any, sigma: float) -> float:
    shape = 1.65 * (sigma - 1) if shape is None else check_number("productivity_shape", shape)
    if shape <= sigma - 1:
        raise SpecificationError(
            f"productivity_shape is {shape:g}, but must exceed demand_elasticity less 1, which is "
            f"{sigma - 1:g}, or mean sales would be infinite."
        )
    return shape
