"""What an estimation says beyond its coefficients: errors, frictions by pair, and costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import newton
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from marketlab.multinational.brands.baselines import Expected, Layout, expected
from marketlab.multinational.brands.equation import Equation
from marketlab.multinational.brands.estimation import Estimation
from marketlab.multinational.brands.parameters import BrandParameters, from_coefficients
from marketlab.multinational.brands.terms import COST, FRICTIONS, OUTPUT, PARTS, TARIFF
from marketlab.multinational.brands.world import brand_profit
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.numerics.arrays import Array

_STEP = 1e-5


@dataclass(frozen=True)
class Findings:
    """`log_frictions` is by friction, segment and pair, and `log_costs` by country.

    Only the costs of countries in the same `network` can be compared.
    """

    regressions: dict[str, GravityFit]
    estimates: pd.DataFrame
    expected: Expected
    log_frictions: Array
    log_costs: Array
    network: Array


def _equations(found: Estimation) -> list[Equation]:
    return [found.sourcing, *found.shares.values(), *found.models.values(), found.brands]


def structural(
    found: Estimation, moved: Equation | None = None, shift: Any = 0.0
) -> BrandParameters:
    def at(equation: Equation) -> dict[str, float]:
        return equation.coefficients(shift if equation is moved else 0.0)

    def rescaled(equation: Equation) -> dict[str, float]:
        # The data show theta times the cost index, so an error in theta carries into its slope.
        factor = -at(found.sourcing)[TARIFF] / found.theta if equation.slope is None else 1
        return at(equation) | {COST: at(equation)[COST] * factor}

    shares, models = (
        {k: rescaled(v) for k, v in each.items()} for each in (found.shares, found.models)
    )
    return from_coefficients(at(found.sourcing), shares, models, at(found.brands))


def _estimates(found: Estimation) -> pd.DataFrame:
    """The delta method, with the equations taken as independent."""
    table = structural(found).to_frame().rename(columns={"value": "estimate"})
    variance = np.zeros(len(table))
    for equation in _equations(found):
        roots, vectors = np.linalg.eigh(equation.fit.covariance.to_numpy())
        for direction in (vectors * np.sqrt(np.maximum(roots, 0))).T:
            moved = structural(found, equation, _STEP * direction).to_frame()["value"]
            variance += ((moved.to_numpy() - table["estimate"].to_numpy()) / _STEP) ** 2
    given = [found.known.holds(*row) for row in table.index]
    return table.assign(standard_error=np.where(given, np.nan, np.sqrt(variance)))


def _log_frictions(found: Estimation, parameters: BrandParameters, period: int) -> Array:
    terms = {name: each[period] for group in found.terms.values() for name, each in group.items()}
    logs = np.zeros((len(FRICTIONS), len(parameters._frictions), *terms[TARIFF].shape))
    for k, table in enumerate(parameters._frictions):
        for row, (name, direction) in enumerate(
            zip(FRICTIONS, [*FRICTIONS[:3], *["marketing"] * 2])
        ):
            for term, slope in table[name].dropna().items():
                logs[row, k] += slope * terms[f"{direction}: {term}"]
    logs[0] += terms[TARIFF]
    logs[1] += (parameters.headquarters_share or 0) * terms.get(PARTS, 0)
    return logs


def _log_costs(found: Estimation, period: int) -> tuple[Array, Array]:
    slopes, output = found.sourcing.coefficients(), found.panel.output[period]
    index = found.origin_effects + slopes[OUTPUT] * np.log(np.where(output > 0, output, np.nan))
    index += sum(
        slopes.get(name, 0) * each[period] for name, each in found.terms["controls"].items()
    )
    # Two countries' costs are compared only through brands that choose between them.
    plants, open_ = found.panel.sales._plants, found.options.any(axis=1)
    sellers = (plants.period * len(found.homes) + plants.brand)[open_]
    hosts = coo_array(
        (np.ones(len(sellers)), (sellers, plants.origin[open_])), (sellers.max() + 1, len(output))
    )
    return -index / found.theta, connected_components(hosts.T @ hosts, directed=False)[1]


def gather(found: Estimation, parameters: BrandParameters, layout: Layout) -> Findings:
    return Findings(
        {each.fit._title: each.fit for each in _equations(found)},
        _estimates(found),
        expected(found, layout),
        _log_frictions(found, parameters, layout.period),
        *_log_costs(found, layout.period),
    )


def offsetting_cut(expected: Expected, marketing: Array, entry: Array) -> Array:
    """The cut in cost that raises a brand's profit by as much as its log friction `entry`.

    It starts from no marketing friction (section 5.2). Arrays are by brand and market.
    """
    world = expected.world

    def profit(cut: Array) -> Array:
        gain = (world.eta - 1) * (marketing + cut[..., None])
        each, index = expected.model_profit + gain, world.index + gain / world.spread
        return brand_profit(world.models[:, None], each, index, world.spread)

    target = profit(np.zeros(entry.shape)) + entry
    known = np.isfinite(target)

    def gap(cut: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(known, profit(cut) - target, cut)

    return np.where(known, -np.expm1(-newton(gap, np.zeros(entry.shape), tol=1e-11)), np.nan)
