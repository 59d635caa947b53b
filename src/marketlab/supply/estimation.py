"""Cost regressions, for one supply model or for several on a common sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from marketlab.conduct.base import Conduct, check_conduct
from marketlab.demand.base import Demand, Estimate
from marketlab.errors import DataError, check_choice, counted
from marketlab.model.market import Market
from marketlab.model.regression import Regression
from marketlab.model.sample import Sample
from marketlab.model.wedges import observed_wedges
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.iv import IVDesign, Variables
from marketlab.supply.cost import Cost, check_cost
from marketlab.supply.curve import Output

_FLOOR = 0.01


@dataclass(frozen=True)
class Implied:
    """The markups and production costs at which a conduct explains the observed prices."""

    conduct: Conduct
    markups: Array
    cost: Array

    @classmethod
    def by(cls, conduct: Conduct, demand: Demand) -> "Implied":
        check_conduct(conduct)
        markups, wedges = conduct._markups(demand), observed_wedges(demand.market)
        cost = demand.market._amounts["price"] - markups
        cost = cost if wedges is None else wedges.production_cost(cost)
        return cls(conduct, read_only(markups), read_only(cost))


def refuse_negative_costs(name: str, market: Market, rows: Array, remedy: str) -> DataError:
    return DataError(
        f"{name} implies a marginal cost of zero or less in {market._name_rows(rows)}, which this "
        f"cost function does not allow. Demand may be too inelastic for this conduct. {remedy}"
    )


class CostData:
    """A cost function's variables on a Sample. Build all of them before asking for a design."""

    def __init__(self, cost: Cost, sample: Sample, negative_costs: str) -> None:
        check_choice("negative_costs", negative_costs, ("raise", "drop", "floor"))
        self.cost, self.sample, self._negative = check_cost(cost), sample, negative_costs
        market = sample.market
        self.effects = sample.effects(cost.absorb)
        self.shifters, roles = sample.shifters(cost.formula, intercept=not self.effects)
        if roles & {"quantity", "share", "production"}:
            sample.note(
                "The cost formula uses output as a shifter, so it is not instrumented and stays "
                "fixed in counterfactuals. For scale economies, pass scale=True instead."
            )
        self.output = Output.observed(market, cost) if cost._depends_on_output() else None
        terms: Mapping[str, Array] = {}
        if self.output is not None:
            siblings = self.output.siblings
            with np.errstate(all="ignore"):
                terms = cost.output_terms(self.output.total, siblings)
            for name, values in terms.items():
                sample.require(market._roles.get("production", name), ~np.isfinite(values))
            if siblings is not None and 0 < np.count_nonzero(siblings) < len(market):
                alone = Variables.stack({"no siblings": siblings == 0}, len(market))
                self.shifters = self.shifters.join(alone)
        self.terms = Variables.stack(dict(terms), len(market))

    def outcome(self, cost: Array) -> Array:
        """The dependent variable; NaN where the cost is not allowed and is not floored."""
        if self._negative == "floor":
            cost = np.maximum(cost, self._floor())
        return self.cost.transform(cost)

    def _floor(self) -> Array:
        return _FLOOR * self.sample.market._amounts["price"]

    def screen(self, name: str, cost: Array) -> Array:
        """Return a model's outcome, after dealing with the costs that it cannot take."""
        sample, outcome = self.sample, self.outcome(cost)
        if self._negative == "floor" and (low := int((cost < self._floor())[sample.used].sum())):
            sample.note(
                f"Raised the cost of {counted(low, 'row')} to {_FLOOR:.0%} of price in the "
                f"regression for {name}."
            )
        invalid = ~np.isfinite(outcome) & sample.used
        if self._negative == "drop":
            sample.exclude(invalid | (cost <= 0), f"{name} implies a cost of zero or less")
        elif invalid.any():
            remedy = (
                'Pass negative_costs="drop" or "floor" to compare_conduct or Supply.fit, or use '
                "LinearCost."
            )
            raise refuse_negative_costs(name, sample.market, invalid, remedy)
        return outcome

    def design(self, instruments: Variables, rows: Array | None = None) -> IVDesign:
        """The design that estimates the cost function, on the sample or on other rows."""
        excluded = self.terms if self.cost.estimator == "ols" else instruments
        return self.sample.design(self.shifters, self.terms, excluded, self.effects, rows)

    def regress(self, name: str, design: IVDesign, outcome: Array) -> Regression:
        fit = design.fit(outcome[self.sample.rows])
        return Regression(f"Cost regression, {name}", fit, self.sample, self.cost.estimator.upper())


def demand_gradients(
    demand: Demand, estimate: Estimate, models: Sequence[tuple[Conduct, CostData]]
) -> Array:
    """Return d outcome / d demand parameters: model by parameter by row."""
    gradients = np.empty((len(models), len(estimate.values), len(demand.market)))
    for index, value in enumerate(estimate.values):
        step = np.zeros(len(estimate.values))
        error = min(np.sqrt(estimate.covariance[index, index]), 1)
        step[index] = 1e-6 * max(abs(value), error, 1e-9)
        sides = [demand._at(estimate.values + sign * step) for sign in (1, -1)]
        for number, (conduct, data) in enumerate(models):
            up, down = (data.outcome(Implied.by(conduct, side).cost) for side in sides)
            gradients[number, index] = (up - down) / (2 * step[index])
    return gradients
