"""Costs on every route, projected from those observed (equations 36 and 37)."""

import numpy as np

from marketlab.entry.calibration.effects import fill_effects, split_effects
from marketlab.entry.calibration.observed import Observed
from marketlab.entry.calibration.pairs import Pairs
from marketlab.entry.calibration.terms import Terms
from marketlab.model.labels import Labelled
from marketlab.model.regression import Regression
from marketlab.model.sample import Sample
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import IVFit, Variables


class CostFit:
    """The two cost regressions, and the `cost` and `trade_cost` that they predict.

    Args:
        implied: Each priced row's marginal cost, before tariffs and taxes.
        brand: Each product's brand.
    """

    def __init__(
        self,
        observed: Observed,
        pairs: Pairs,
        implied: Array,
        trade_formula: str,
        cost_formula: str,
        brand: Labelled,
        keep_residuals: bool,
        cluster: str,
    ) -> None:
        self.samples = first, second = _samples(observed, cluster, implied <= 0)
        priced, rows = np.arange(len(implied)), np.flatnonzero(first.used)
        product, origin = observed.product.take(rows), observed.origin.take(rows)
        destination = observed.destination.take(rows)
        plants = observed.product.paired(observed.origin, "plant")
        log_cost = np.log(implied[rows])

        terms = Terms(trade_formula, observed, pairs, observed.origin, observed.destination)
        fit = _regress(
            first, terms, log_cost, plants.take(priced), observed.destination.take(priced)
        )
        self.trade_regression = Regression("Trade cost regression", fit, first)
        log_trade = terms.predict(fit)
        log_trade -= log_trade[origin.ids, destination.ids].mean()
        left = log_cost - log_trade[origin.ids, destination.ids]
        by_plant, wedge = split_effects(left, plants.take(rows), destination, first, "trade cost")
        self.trade_cost = np.exp(log_trade + fill_effects(wedge, destination, first, "trade cost"))

        # One row for each destination served gives equation 37 its weights.
        outcome, brands = by_plant[plants.ids[rows]], brand.take(observed.product.ids[priced])
        terms = Terms(cost_formula, observed, pairs, observed.product, observed.origin)
        fit = _regress(second, terms, outcome, brands, observed.origin.take(priced))
        self.cost_regression = Regression("Production cost regression", fit, second)
        log_made, brands = terms.predict(fit), brands.take(rows)
        left = outcome - log_made[product.ids, origin.ids]
        by_brand, by_origin = split_effects(left, brands, origin, second, "cost")
        log_made += fill_effects(by_brand, brands, second, "cost")[brand.ids, None]
        log_made += fill_effects(by_origin, origin, second, "cost")
        if keep_residuals:
            log_made += (product.sum(fit.residual) / np.maximum(product.sizes, 1))[:, None]
        self.cost = np.exp(log_made)


def _samples(observed: Observed, cluster: str, negative: Array) -> tuple[Sample, Sample]:
    market = observed.market
    first = Sample(market, None, cluster)
    first.exclude(negative, "the implied marginal cost is zero or less")
    # A plant's rows repeat one observation in equation 37, so no cluster may divide them.
    plants = market._role("product").cross(market._role("origin"))
    nested = len(set(zip(plants.ids, market._column(cluster)))) == len(set(plants.ids))
    second = Sample(market, None, cluster if nested else market._roles["product"])
    second.used = first.used
    return first, second


def _regress(sample: Sample, terms: Terms, outcome: Array, *effects: Labelled) -> IVFit:
    none = Variables.stack({}, len(sample.market))
    return sample.design(terms.priced, none, none, effects).fit(outcome)
