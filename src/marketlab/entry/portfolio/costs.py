"""The parameters of portfolio and entry costs, and the distributions that they give."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from marketlab.entry.parameters import read_points
from marketlab.entry.portfolio.cells import Cells
from marketlab.entry.portfolio.expectations import covariates
from marketlab.errors import SpecificationError, listing
from marketlab.numerics.arrays import Array
from marketlab.numerics.lognormal import LogNormal


class FixedCosts:
    """Assumptions 2 and 3 of Sabal (2025). Each covariate is kept under its parameter's name."""

    def __init__(self, cells: Cells, entry: str | None, portfolio: str | None) -> None:
        self.entry_terms = {k: cells.dense(v) for k, v in covariates("entry", entry, cells).items()}
        self.portfolio_terms = {
            k: cells.products.pick(v) for k, v in covariates("portfolio", portfolio, cells).items()
        }

    @property
    def entry_names(self) -> list[str]:
        return ["entry_mean", "entry_sd", *self.entry_terms]

    @property
    def portfolio_names(self) -> list[str]:
        return ["portfolio_mean", "portfolio_sd", *self.portfolio_terms]

    def read(self, parameters: Any) -> pd.DataFrame:
        """One point a row. Without any of the portfolio's parameters, developing is free."""
        given = parameters.keys() if hasattr(parameters, "keys") else ()
        costly = bool(set(given) & set(self.portfolio_names))
        points = read_points(parameters, self.entry_names + self.portfolio_names * costly)
        if invalid := [
            n for n in ("entry_sd", "portfolio_sd")[: 1 + costly] if (points[n] <= 0).any()
        ]:
            raise SpecificationError(
                f"{listing(invalid)} must be positive: firms are unsure of their rivals' costs."
            )
        return points

    def entry(self, point: Mapping[str, float]) -> LogNormal:
        """By product and market."""
        return _cost("entry", self.entry_terms, point)

    def portfolio(self, point: Mapping[str, float]) -> LogNormal | None:
        """By product, or None if it is free."""
        return _cost("portfolio", self.portfolio_terms, point) if "portfolio_sd" in point else None

    def probabilities(self, point: Mapping[str, float], values: Array) -> tuple[Array, Array]:
        """Equations 12 and 11: the chances of developing a product, and then of selling it."""
        entry, portfolio = self.entry(point), self.portfolio(point)
        worth = entry.option_value(values).sum(axis=-1)
        return np.ones_like(worth) if portfolio is None else portfolio.cdf(worth), entry.cdf(values)


def _cost(stage: str, terms: dict[str, Array], point: Mapping[str, float]) -> LogNormal:
    shift = sum(point[name] * values for name, values in terms.items())
    return LogNormal(point[f"{stage}_mean"] + shift, point[f"{stage}_sd"])
