"""What an estimation says beyond its coefficients: errors, frictions by pair, and costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marketlab.multinational.brands.baselines import Expected, Layout, expected
from marketlab.multinational.brands.equation import Equation
from marketlab.multinational.brands.estimation import Estimation
from marketlab.multinational.brands.identification import structural_values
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


def structural(found: Estimation) -> BrandParameters:
    return from_coefficients(*_coefficients(found))


def _coefficients(found: Estimation, moved: Equation | None = None, shift: Any = 0.0) -> list[Any]:
    """The four equations', with one's estimates moved by `shift`."""

    def at(equation: Equation) -> dict[str, float]:
        return equation.coefficients(shift if equation is moved else 0.0)

    sourcing, shares, models = at(found.sourcing.equation), {}, {}
    # The data show theta times the cost index, so an error in theta carries into its slopes.
    factor = -sourcing[TARIFF] / found.theta
    for segment, spread in zip(found.shares, found.spread):
        share, model = at(found.shares[segment]), at(found.models[segment])
        if found.shares[segment].slope is None:
            share[COST] *= factor
        free = found.models[segment].slope is None
        model[COST] = model[COST] * factor if free else (1 + share[COST]) / spread
        shares[segment], models[segment] = share, model
    return [sourcing, shares, models, at(found.brands)]


def _estimates(found: Estimation) -> pd.DataFrame:
    """The delta method, with the equations taken as independent."""
    table = structural(found).to_frame().rename(columns={"value": "estimate"})
    estimates, variance = table["estimate"].to_numpy(), np.zeros(len(table))
    for equation in found.equations:
        roots, vectors = np.linalg.eigh(equation.fit.covariance.to_numpy())
        for direction in (vectors * np.sqrt(np.maximum(roots, 0))).T:
            moved = structural_values(*_coefficients(found, equation, _STEP * direction))
            variance += (([moved[key] for key in table.index] - estimates) / _STEP) ** 2
    given = [found.known.holds(*row) for row in table.index]
    return table.assign(standard_error=np.where(given, np.nan, np.sqrt(variance)))


def _log_frictions(found: Estimation, parameters: BrandParameters, period: int) -> Array:
    pairs = found.determinants
    terms = {k: v[period] for k, v in (pairs.trade | pairs.production | pairs.marketing).items()}
    logs = np.zeros((len(FRICTIONS), len(parameters._frictions), *terms[TARIFF].shape))
    for k, (segment, table) in enumerate(zip(found.shares, parameters._frictions)):
        sources = (
            ("trade", found.sourcing.equation),
            ("production", found.sourcing.equation),
            ("marketing", found.shares[segment]),
            ("marketing", found.models[segment]),
            ("marketing", found.brands),
        )
        for log, name, (direction, equation) in zip(logs[:, k], FRICTIONS, sources):
            for term, slope in table[name].dropna().items():
                log += slope * terms[f"{direction}: {term}"]
            for term, usual in equation.unbounded.items():
                if term.startswith(f"{direction}: "):
                    log[terms[term] != usual] = np.nan
    logs[0] += terms[TARIFF]
    logs[1] += (parameters.headquarters_share or 0) * terms.get(PARTS, 0)
    return logs


def _log_costs(found: Estimation, period: int) -> Array:
    slopes, output = found.sourcing.equation.coefficients(), found.panel.output[period]
    scale = slopes[OUTPUT] * np.log(np.where(output > 0, output, np.nan))
    controls = found.determinants.controls
    shifts = sum(slopes.get(name, 0) * each[period] for name, each in controls.items())
    return -(found.sourcing.origin_effects + scale + shifts) / found.theta


def gather(found: Estimation, parameters: BrandParameters, layout: Layout) -> Findings:
    return Findings(
        {each.fit._title: each.fit for each in found.equations},
        _estimates(found),
        expected(found, layout),
        _log_frictions(found, parameters, layout.period),
        _log_costs(found, layout.period),
        found.sourcing.network,
    )


def offsetting_cut(expected: Expected, marketing: Array, entry: Array) -> Array:
    """The cut in cost that raises a brand's profit by as much as its log friction `entry`.

    It starts from no marketing friction (section 5.2). Arrays are by brand and market.
    """
    from scipy.optimize import newton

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
