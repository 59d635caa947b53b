"""Logit demand with a price sensitivity for each destination (equations 32 and 33)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from marketlab.entry.calibration.effects import split_effects
from marketlab.entry.calibration.observed import Observed
from marketlab.entry.calibration.pairs import Pairs
from marketlab.entry.calibration.terms import RouteSample, Terms
from marketlab.errors import DataError, SpecificationError, check_number, listing
from marketlab.model.formulas import INTERCEPT
from marketlab.model.labels import fold
from marketlab.model.regression import Regression
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables


class DemandFit:
    """The demand regression, with `alpha` for each unit of the price that buyers pay."""

    def __init__(
        self,
        observed: Observed,
        pairs: Pairs,
        formula: str,
        sensitivity: str,
        instruments: Any,
        price_coefficient: Any,
        cluster: str,
    ) -> None:
        self._observed, rows = observed, np.arange(len(observed.market))
        self.sample = sample = RouteSample(observed, pairs, cluster)
        product, destination = observed.product.take(rows), observed.destination.take(rows)
        price = observed.market._amounts["price"]
        self._log_odds = np.log(observed.share / observed.outside)
        terms = Terms(formula, observed, pairs, observed.product, observed.destination)
        effects, none = [product, destination], Variables.stack({}, len(rows))

        if price_coefficient is None:
            slopes = Terms(sensitivity, observed, pairs, observed.destination, intercept=True)
            names = tuple("price" if x == INTERCEPT else f"price:{x}" for x in slopes.grid.names)
            endogenous = Variables(names, slopes.priced.values * price)
            excluded = sample.variables(instruments, intercept=False)
            if "price" in sample._read:
                raise SpecificationError("Price cannot be its own instrument.")
            fit = sample.design(terms.priced, endogenous, excluded, effects).fit(
                self._log_odds[rows]
            )
            self.alpha = -fit.slopes @ slopes.grid.values
            variance = fit.design.covariance(slopes.grid.values.T @ fit.influence()[: len(names)])
            self.alpha_error = np.sqrt(np.diag(variance))
        else:
            self.alpha = -_given(price_coefficient, observed.destination.labels)
            self.alpha_error = np.full(len(self.alpha), np.nan)
            fit = sample.design(terms.priced, none, none, effects).fit(
                self._log_odds[rows] + self.alpha[destination.ids] * price
            )
        self.regression = Regression("Demand regression", fit, sample)
        self._check_sign()

        self.residuals, self._explained = fit.residual, terms.predict(fit)
        left = self._unexplained(price, rows) - fit.residual
        self._effects = split_effects(left, product, destination, sample, "demand")

    def _check_sign(self) -> None:
        if (wrong := self.alpha <= 0).any():
            labels, strength = self._observed.destination.labels, self.regression.first_stage_f
            where = listing(f"{n} ({-a:.3g})" for n, a in zip(labels[wrong], self.alpha[wrong]))
            remedy = "It must be negative."
            if len(strength):
                remedy = (
                    f"The weakest first-stage F is {strength.min():.1f}. Try other instruments or "
                    "a simpler sensitivity=, or give price_coefficient=."
                )
            raise SpecificationError(
                f"By its price coefficient, demand would not slope down in {where}. {remedy}"
            )

    def _unexplained(self, price: Array, rows: Array) -> Array:
        m, n = self._observed.product.ids[rows], self._observed.destination.ids[rows]
        return self._log_odds[rows] + self.alpha[n] * price - self._explained[m, n]

    def delta(self, predicted_price: Array) -> Array:
        """Mean utility apart from price, by product and destination.

        Effects that no price reveals are fitted to the sales at `predicted_price`, one a row.
        """
        observed = self._observed
        levels = np.concatenate(self._effects)
        if (unknown := np.isnan(levels)).any():
            rows = np.arange(len(observed.market), len(predicted_price))
            m, n = observed.product.ids[rows], observed.destination.ids[rows]
            ends = np.array([m, observed.product.count + n])
            left = self._unexplained(predicted_price[rows], rows) - np.nansum(levels[ends], axis=0)
            dummies = (ends[:, :, None] == np.flatnonzero(unknown)).sum(axis=0)
            levels[unknown], _, rank, _ = np.linalg.lstsq(dummies, left, rcond=None)
            if rank < unknown.sum():
                raise DataError(
                    "Some destination in unpriced= shares no product with those that have prices, "
                    "even through others, so its demand is not identified. Leave it out."
                )
        by_product, by_destination = np.split(levels, [observed.product.count])
        return self._explained + by_product[:, None] + by_destination


def _given(coefficient: Any, destinations: pd.Index) -> Array:
    if not isinstance(coefficient, Mapping | pd.Series):
        return np.full(len(destinations), check_number("price_coefficient", coefficient))
    given = {fold(label): value for label, value in coefficient.items()}
    if absent := [label for label in destinations if fold(label) not in given]:
        raise SpecificationError(f"price_coefficient has no value for {listing(absent)}.")
    return np.array([check_number("price_coefficient", given[fold(n)]) for n in destinations])
