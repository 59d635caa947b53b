"""The four estimating equations, in sequence (Head and Mayer 2018, 4.2 and Appendix B)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marketlab.errors import warn
from marketlab.multinational.brands.cells import Cells, Prediction
from marketlab.multinational.brands.determinants import Determinants, Terms, read_determinants
from marketlab.multinational.brands.equation import Equation
from marketlab.multinational.brands.known import Known
from marketlab.multinational.brands.panel import Panel, check_demand, check_elasticities
from marketlab.multinational.brands.sourcing import Sourcing, fit_sourcing
from marketlab.multinational.brands.terms import AGREEMENT, COST, OUTPUT, PROFIT
from marketlab.multinational.brands.world import brand_profit
from marketlab.numerics.arrays import Array

_DEAL = f"marketing: {AGREEMENT}"


@dataclass(frozen=True)
class Estimation:
    """The equations, and their predictions for every cell, entered or not.

    Cells are by period, brand and destination, and then by segment.

    Attributes:
        shares: Equation 22, by segment.
        models: Equation 23, by segment.
        brands: Equation 24.
        appeal: The log of one model's share.
        index: The probit index of a model's being offered.
        model_profit: The log of one model's variable profit.
        entry_index: The probit index of a brand's entry, which has no segment.
    """

    panel: Panel
    known: Known
    determinants: Determinants
    sourcing: Sourcing
    shares: dict[Any, Equation]
    models: dict[Any, Equation]
    brands: Equation
    eta: Array
    spread: Array
    appeal: Array
    index: Array
    model_profit: Array
    entry_index: Array

    @property
    def theta(self) -> float:
        return self.sourcing.theta

    @property
    def chances(self) -> Array:
        return self.sourcing.chances

    @property
    def equations(self) -> list[Equation]:
        return [self.sourcing.equation, *self.shares.values(), *self.models.values(), self.brands]


class _Demand(NamedTuple):
    equation: Equation
    eta: float
    appeal: Array
    model_profit: Array


def estimate(
    panel: Panel, formulas: Mapping[str, str], controls: str | None, known: Known
) -> Estimation:
    determinants = read_determinants(panel, formulas, controls, known)
    sourcing = fit_sourcing(panel, determinants, known)
    terms = _by_cell(panel, determinants)
    cells = Cells(terms | {COST: sourcing.cost}, COST, sourcing.brand_network)

    demands = [_market_shares(panel, cells, known, k) for k in range(len(panel.segments))]
    offers = [_model_entry(panel, cells, known, k, each) for k, each in enumerate(demands)]
    eta = np.array([each.eta for each in demands])
    spread = (1 - eta) / [each.equation.coefficients()[COST] for each in offers]
    scale = -sourcing.equation.coefficients()[OUTPUT] / sourcing.theta
    check_elasticities(panel.segments, sourcing.theta, scale, eta, spread)

    appeal = np.stack([each.appeal for each in demands], axis=-1)
    model_profit = np.stack([each.model_profit for each in demands], axis=-1)
    index = np.where(appeal > -np.inf, np.stack([each.fitted for each in offers], axis=-1), -np.inf)
    profit = brand_profit(panel.models[:, :, None], model_profit, index, spread)
    entry = _brand_entry(panel, terms, known, profit)
    return Estimation(
        panel=panel,
        known=known,
        determinants=determinants,
        sourcing=sourcing,
        shares={segment: each.equation for segment, each in zip(panel.segments, demands)},
        models={segment: each.equation for segment, each in zip(panel.segments, offers)},
        brands=entry.equation,
        eta=eta,
        spread=spread,
        appeal=appeal,
        index=index,
        model_profit=model_profit,
        entry_index=np.where(np.isfinite(profit), entry.fitted, -np.inf),
    )


def _by_cell(panel: Panel, determinants: Determinants) -> Terms:
    homes = panel.sales._headquarters
    terms = {name: each[:, homes] for name, each in determinants.marketing.items()}
    return terms | {name: each[:, homes, None] for name, each in determinants.controls.items()}


def _title(equation: str, segment: Any) -> str:
    return equation if segment is None else f"{equation}, {segment}"


def _market_shares(panel: Panel, cells: Cells, known: Known, k: int) -> _Demand:
    """Equation 22 in segment `k`, and from it each model's expected profit (B.9)."""
    segment, sold, size = panel.segments[k], panel.sold[..., k], panel.size[:, None, :, k]
    rows, given = sold > 0, known.value("demand_elasticity", segment)
    equation, appeal, own = cells.poisson(
        _title("Market share", segment),
        sold / np.where(rows, panel.offered[..., k] * size, 1),
        rows,
        None if given is None else -given,
        {_DEAL: known.agreement("marketing", segment)},
    )
    eta = -equation.coefficients()[COST]
    check_demand(segment, eta, equation.fit.standard_errors.get(COST))

    possible = (panel.models[..., k, None] > 0) & np.isfinite(appeal)
    # Quantities do not show price levels, so each segment's mean log price is taken as 0.
    price = -(own - np.average(own[rows], weights=sold[rows])) / eta
    with np.errstate(divide="ignore", invalid="ignore"):
        profit = appeal + price + np.log(size / eta)
    return _Demand(equation, eta, *(np.where(possible, each, -np.inf) for each in (appeal, profit)))


def _model_entry(panel: Panel, cells: Cells, known: Known, k: int, demand: _Demand) -> Prediction:
    """Equation 23 in segment `k`, wherever the brand is present with any segment's models."""
    segment, eta = panel.segments[k], demand.eta
    spread, fixed = known.value("model_entry_sd", segment), known.agreement("model_entry", segment)
    # An agreement draws in models through the variable cost of marketing too.
    variable = demand.equation.coefficients().get(_DEAL, 0) / -eta
    return cells.probit(
        _title("Model entry", segment),
        panel.offered[..., k] / np.maximum(panel.models[..., k, None], 1),
        np.isfinite(demand.appeal) & panel.sold.any(axis=3),
        None if spread is None else (1 - eta) / spread,
        {_DEAL: None if fixed is None else variable + fixed / (eta - 1)},
    )


def _brand_entry(panel: Panel, terms: Terms, known: Known, profit: Array) -> Prediction:
    """Equation 24, given each brand's log expected profit."""
    rows = np.isfinite(profit)
    spread, fixed = known.value("brand_entry_sd"), known.agreement("brand_entry")
    cells = Cells(
        terms | {PROFIT: np.where(rows, profit, 0)}, PROFIT, np.zeros(rows.shape[:2], int)
    )
    found = cells.probit(
        "Brand entry",
        np.sign(panel.sold.sum(axis=3)),
        rows,
        None if spread is None else 1 / spread,
        {_DEAL: None if fixed is None else -fixed},
    )
    if found.equation.coefficients()[PROFIT] <= 0:
        warn(
            "Brand entry does not rise with expected profit in these data, so brand_entry_sd is "
            'not positive, and only method="hat" can be used. It can be given in known=.'
        )
    return found
