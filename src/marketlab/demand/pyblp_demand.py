"""PyBLPDemand: any demand that pyblp has estimated or simulated."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from marketlab.demand import pyblp_estimate
from marketlab.demand.agents import AgentDemand, LinearPopulation, Population, check_slopes
from marketlab.demand.base import Demand, Estimate
from marketlab.demand.general_population import GeneralPopulation
from marketlab.demand.inversion import solve_shares
from marketlab.demand.pyblp_model import PyBLPModel
from marketlab.display.table import Table
from marketlab.errors import DataError, SpecificationError, listing
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array, Groups


class PyBLPDemand(AgentDemand):
    """The demand in pyblp results: logit, nested, random coefficients, or both, in any price form.

    Consumer surplus is refused unless utility is linear in price, with one coefficient an agent.
    Ownership comes from the Market, not from pyblp.

    Args:
        market: The products that pyblp was given, in any order.
        results: From `Problem.solve` or `Simulation.replace_endogenous`.

    Example:
        >>> import pyblp
        >>> pyblp.options.verbose = False
        >>> frame = ml.datasets.synthetic_duopolies(50)
        >>> frame["demand_instruments0"] = frame["w2"]
        >>> results = pyblp.Problem(pyblp.Formulation("prices + x1 + x2"), frame).solve()
        >>> demand = ml.PyBLPDemand(ml.Market.from_frame(frame), results)
        >>> print(abs(demand.shares().values - frame["shares"]).max() < 1e-8)
        True
    """

    def __init__(self, market: Market, results: Any) -> None:
        super().__init__(market)
        self._results, self._model = results, PyBLPModel(results)
        self._parameters, self._delta = self._model.parameters, self._model.delta
        self._order = _match_rows(market, self._model)
        self._slots = pd.Series(self._delta).groupby(self._model.market_ids).cumcount().to_numpy()
        self._check()

    def _population(self, market: int, rows: Array, utility_shift: Array) -> Population:
        model, parameters, rows = self._model, self._parameters, self._order[rows]
        agents, slots, observed = (
            model.agents[model.agent_rows(rows[0])],
            self._slots[rows],
            model.prices[rows],
        )
        random = model.coefficients(parameters, agents, slots)
        shape = (len(rows), len(agents))
        base = np.einsum("jk,kji->ji", model.characteristics[rows], random, optimize=True)
        base = (base + self._delta[rows, None]) / model.scale + utility_shift[:, None]
        if agents.availability.size:
            with np.errstate(divide="ignore"):
                base += np.log(agents.availability[:, slots].T)
        terms = [
            (
                term,
                term.evaluate(rows, observed)[0],
                np.broadcast_to(
                    (random if term.random else parameters.beta)[term.index] / model.scale, shape
                ),
            )
            for term in model.terms
        ]

        def utility(products: Array, prices: Array) -> tuple[Array, Array]:
            level, slope = base[products], np.zeros((len(products), len(agents)))
            for term, before, coefficient in terms:
                value, derivative = term.evaluate(rows[products], prices)
                level += (value - before[products])[:, None] * coefficient[products]
                slope += derivative[:, None] * coefficient[products]
            return level, slope

        every, weights = np.arange(len(rows)), agents.weights.ravel()
        slopes = utility(every, observed)[1]
        linear = all(
            np.allclose(other, slopes[0], rtol=1e-13, atol=0)
            for other in (slopes, utility(every, 1.7 * observed)[1])
        )
        if linear and not parameters.rho.size:
            return LinearPopulation(base, slopes[0], weights, observed)
        return GeneralPopulation(
            utility, weights, model.nests[rows], self._rho(rows), slopes[0] if linear else None
        )

    def _quality(self) -> Array:
        rows, quality = self._order, self._delta[self._order]
        for term in self._model.terms:
            if not term.random:
                values = term.evaluate(rows, self._model.prices[rows])[0]
                quality = quality - self._parameters.beta[term.index] * values
        return quality / self._model.scale

    def _rho(self, rows: Array) -> Array:
        rho = self._parameters.rho.ravel()
        return rho[self._model.nests[rows]] if rho.size > 1 else np.full(len(rows), rho.sum())

    def _agent_rows(self, market: int) -> Array:
        return self._model.agent_rows(self._order[self.market._ids["market"].first[market]])

    def _agent_table(self) -> pd.DataFrame:
        agents = self._model.agents
        field = agents.dtype.fields["demographics"]
        if agents.demographics.ndim != 2 or len(field) < 3:
            return pd.DataFrame(index=range(len(agents)))
        return pd.DataFrame(agents.demographics, columns=[str(name) for name in field[2]])

    def _check(self) -> None:
        upward, weights, wrong = [], [], []
        for system in self._systems():
            prices, shares = system.observed_prices, system.observed_shares
            misses = ~np.isclose(system.shares(prices), shares, rtol=1e-6, atol=0)
            wrong += list(self.market.markets[system.market_codes[system.markets.any(misses)]])
            for _, _, agents, offer in system.visit(prices):
                upward.append(agents.price_slopes(*offer).max(axis=0) >= 0)
                weights.append(agents.weights)
        if wrong:
            raise DataError(
                f"The pyblp results do not reproduce the shares in markets {listing(wrong)}. "
                "Check that their fixed point converged (results.fp_converged)."
            )
        check_slopes(np.concatenate(upward), np.concatenate(weights))

    def _estimate(self) -> Estimate | None:
        recorded = pyblp_estimate.record(self._results, self._model, self._order)
        if recorded.refusal:
            raise SpecificationError(recorded.refusal)
        return recorded.estimate

    def _at(self, parameters: Array) -> Demand:
        moved = copy.copy(self)
        moved._parameters = pyblp_estimate.with_values(self._results, self._model, parameters)
        delta = self._delta.copy()
        for system in moved._systems():
            for index, positions, agents, offer in system.visit(system.observed_prices):
                rows = self._order[system.selection.rows[positions]]
                label = self.market.markets[system.market_codes[index]]
                shares, damping = system.observed_shares[positions], 1 - moved._rho(rows)
                shift = solve_shares(agents.predictor(*offer), shares, label, damping)
                delta[rows] += shift * self._model.scale
        moved._delta = delta
        return moved

    def _describe(self) -> list[str | Table]:
        terms = listing(term.expression for term in self._model.terms)
        nests = " Products are nested." if self._parameters.rho.size else ""
        count = len(self._parameters.sigma)
        return [f"Price enters through {terms}. Random coefficients: {count}.{nests}"]


def _match_rows(market: Market, model: PyBLPModel) -> Array:
    """Return the pyblp row of each Market row."""
    if len(market) != len(model.prices):
        raise DataError(
            f"The Market has {len(market):,} rows but the results have {len(model.prices):,}. "
            "Build both from the same table."
        )
    ours = np.array([market._amounts["share"], market._amounts["price"]])
    theirs = np.array([model.shares, model.prices])
    markets, their_markets = market._ids["market"], Groups.of(model.market_ids)

    def agree(order: Array) -> bool:
        return (
            np.allclose(ours, theirs[:, order], rtol=1e-6, atol=0)
            and markets.count == their_markets.count
            and not markets.varies(their_markets.ids[order]).any()
        )

    order = np.arange(len(market))
    if agree(order):
        return order
    order[np.lexsort(ours)] = np.lexsort(theirs)
    if not agree(order) or pd.DataFrame(theirs.T).duplicated().any():
        raise DataError(
            "The Market's rows cannot be matched to the pyblp results by price, share and market. "
            "Build both from the same table, in the same order and units."
        )
    return order
