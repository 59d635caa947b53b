"""The estimator against the truth behind synthetic worlds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import marketlab as ml
from marketlab.datasets.brand_levels import solve_levels
from marketlab.multinational import BrandModel, BrandParameters, BrandSales, fixed_effects

COLUMNS = dict(period="year", segment="segment", parts_tariff="parts_tariff", agreement="deep")
# The largest of some 30 ratios, whose tails are heavy with few clusters.
MOST_ERRORS = 4.5
FRICTIONS = ["trade", "production", "marketing", "model_entry", "brand_entry"]


def fit(world, **options):
    sales = BrandSales(world.sales, world.pairs, **COLUMNS)
    return BrandModel.fit(sales, **{"controls": "log(income)"} | options)


def truth(world):
    return BrandParameters(**world.parameters, frictions=world.frictions)


def errors(world, model):
    table = model.to_frame()
    error = table["estimate"] - truth(world).to_frame()["value"]
    return table.assign(error=error, z=error / table["standard_error"])


@pytest.fixture(scope="module", autouse=True)
def without_dummies():
    """Absorbing the effects is much quicker. test_brand_equations.py covers dummies."""
    pytest.importorskip("pyfixest")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_effects, "_MOST_DUMMIES", 0)
        yield


@pytest.fixture(scope="module")
def world():
    return ml.datasets.synthetic_brands(60, 24, 24, 3, models=60)


@pytest.fixture(scope="module")
def model(world):
    return fit(world)


@pytest.fixture(scope="module")
def small():
    return ml.datasets.synthetic_brands(30, 14, 14, 2, seed=2)


@pytest.fixture(scope="module")
def free(small):
    return fit(small)


def test_one_market_is_recovered(world, model):
    found = errors(world, model)
    assert found["z"].count() == 26
    assert found["z"].abs().max() < MOST_ERRORS
    # Wide errors would pass that too easily.
    assert (found["standard_error"] / found["estimate"]).xs("", level="term").abs().max() < 0.15


def test_segments_are_recovered():
    world = ml.datasets.synthetic_brands(60, 24, 24, 3, segments=2, models=80)
    found = errors(world, fit(world, by_segment=True))
    assert found["z"].count() == 36
    assert found["z"].abs().max() < MOST_ERRORS
    assert (found["standard_error"] / found["estimate"]).xs("", level="term").abs().max() < 0.15


def test_frictions_by_pair(world, model):
    def relative(economy, name):
        return economy.log_friction(name) - economy.log_friction(name)[1, 1]

    found, equivalents = model.pair_frictions("c02"), model.ad_valorem("c02")
    true, parameters = world._economies[-1], model.parameters
    estimated = replace(
        true, frictions=parameters.frictions, headquarters_share=parameters.headquarters_share
    )
    for name in FRICTIONS:
        np.testing.assert_allclose(np.log(found[name]), relative(estimated, name), atol=1e-12)
    for name in FRICTIONS[:3]:
        assert np.abs(np.log(found[name]) - relative(true, name)).mean() < 0.03
        np.testing.assert_allclose(equivalents[name], found[name] - 1, atol=1e-12)
    gain = (1 - equivalents["model_entry"]) ** (1 - model.parameters.demand_elasticity)
    np.testing.assert_allclose(gain, found["model_entry"])


def test_cost_advantages_are_near_the_truth(world, model):
    true = world.assembly_costs["c02"] / world.assembly_costs - 1
    assert true.std() > 0.05
    assert (model.cost_advantage("c02") - true).abs().max(skipna=False) < 0.025


def test_the_equivalent_of_brand_entry_by_root_finding(world, model):
    """Once on the model's own estimates, and once with the true elasticities and entry rates."""
    economy, parameters = world._economies[-1], model.parameters
    found, frictions = model.ad_valorem("c01")["brand_entry"].values, model.pair_frictions("c01")

    def cut(index, marketing, entry, eta, sd):
        def profit(log_cost):
            gain = (1 - eta) * (log_cost - marketing)
            z = index + gain / sd
            return np.exp(gain) * (norm.cdf(z) - np.exp(sd**2 / 2 - sd * z) * norm.cdf(z - sd))

        return 1 - np.exp(brentq(lambda x: profit(x) - np.exp(entry) * profit(0), -2, 2))

    true_index = norm.ppf(solve_levels(economy, world._entry[-1]).model_entry)
    for home, market in [(0, 5), (3, 3), (7, 1)]:
        brands = economy.headquarters == home
        logs = [np.log(frictions[k].values[home, market]) for k in ("marketing", "brand_entry")]
        spreads = parameters.demand_elasticity, parameters.model_entry_sd
        index = model._findings.expected.world.index[brands, market, 0]
        own = np.median([cut(each, *logs, *spreads) for each in index])
        assert found[home, market] == pytest.approx(own, abs=1e-9)
        true = np.median([cut(each, *logs, 3, 2) for each in true_index[brands, market, 0]])
        assert found[home, market] == pytest.approx(true, abs=0.03)


NAMES = [
    "sourcing_elasticity",
    "headquarters_share",
    "scale_elasticity",
    "demand_elasticity",
    "model_entry_sd",
    "brand_entry_sd",
]


def check_known(small, free, names):
    """Holding parameters at their own estimates changes no other estimate."""
    found = fit(small, known={name: getattr(free.parameters, name) for name in names}).to_frame()
    expected = free.to_frame()
    np.testing.assert_allclose(found["estimate"], expected["estimate"], 1e-6, 1e-7)
    held = found.index.isin(names, "parameter")
    assert list(found["standard_error"].isna()) == list(held)


@pytest.mark.parametrize("names", [NAMES[::2], NAMES[1::2], NAMES[:3], NAMES])
def test_known_parameters(small, free, names):
    check_known(small, free, names)


@pytest.mark.slow
def test_every_combination_of_known_parameters(small, free):
    for flags in np.ndindex((2,) * len(NAMES)):
        check_known(small, free, [name for name, flag in zip(NAMES, flags) if flag])


def test_a_known_set_of_parameters_is_kept(small, free):
    again = fit(small, known=free.parameters).to_frame()
    np.testing.assert_allclose(again["estimate"], free.to_frame()["estimate"], 1e-6, 1e-7)
    paper = BrandParameters.head_mayer()
    model = fit(small, known=paper)
    found = model.to_frame()
    assert "no standard error were given" in repr(model)
    held = found[found["standard_error"].isna()]["estimate"]
    assert len(held) == 6 + 5
    np.testing.assert_allclose(held, paper.to_frame()["value"][held.index])


def test_a_known_spread_is_held_in_the_delta_method(small):
    model = fit(small, known={"sourcing_elasticity": 8, "model_entry_sd": 2})
    shares, entry = (model.regressions[name] for name in ("Market share", "Model entry"))
    names = ["log(cost index)", "marketing: agreement"]
    cost, deal = shares.coefficients[names]
    # The friction is -2 e - (eta - 1) d, where eta is -cost and d is deal / cost.
    gradient = np.array([-deal / cost**2, 1 + 1 / cost])
    variance = gradient @ shares.covariance.loc[names, names] @ gradient
    variance += (2 * entry.standard_errors[names[1]]) ** 2
    found = model.to_frame().loc[("model_entry", "agreement", ""), "standard_error"]
    assert found == pytest.approx(np.sqrt(variance), rel=1e-4)


def test_known_by_segment():
    world = ml.datasets.synthetic_brands(30, 14, 14, 2, segments=2)
    known = {"demand_elasticity": {"S2": 3.5, "S1": 2.5}, "model_entry_sd": 2}
    parameters = fit(world, by_segment=True, known=known).parameters
    assert parameters.demand_elasticity.to_dict() == pytest.approx({"s1": 2.5, "s2": 3.5})
    assert list(parameters.model_entry_sd) == pytest.approx([2, 2])
    with pytest.raises(ml.SpecificationError, match="by_segment=True"):
        fit(world, known=known)
    with pytest.raises(ml.SpecificationError, match=r"segment 's1' is 0.5.*leave_out=\['s1'\]"):
        fit(world, by_segment=True, known={"demand_elasticity": {"s1": 0.5, "s2": 3}})


def test_one_period():
    world = ml.datasets.synthetic_brands(60, 24, 24, 1)
    with pytest.raises(ml.SpecificationError, match="One period"):
        fit(world, controls=None)
    sales = BrandSales(world.sales, world.pairs, parts_tariff="parts_tariff", agreement="deep")
    model = BrandModel.fit(sales, known={"scale_elasticity": -0.04})
    assert errors(world, model)["z"].abs().max() < MOST_ERRORS
    true = world.assembly_costs["c01"] / world.assembly_costs - 1
    assert (model.cost_advantage("c01") - true).abs().median() < 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::marketlab.MarketLabWarning")
@pytest.mark.parametrize("segments", [1, 2])
def test_bias_and_standard_errors_over_many_worlds(segments):
    found = []
    for seed in range(40):
        world = ml.datasets.synthetic_brands(60, 30, 30, 3, segments=segments, seed=seed)
        found.append(errors(world, fit(world, by_segment=segments > 1)))
    z = pd.concat([each["z"] for each in found], axis=1)
    covered = (z.abs() < 1.96).where(z.notna()).mean(axis=1)
    print(z.agg(["mean", "std"], axis=1).assign(covered=covered).round(2), covered.mean())
    assert z.mean(axis=1).abs().max() < 1
    assert z.std(axis=1).between(0.55, 1.4).all()
    assert 0.94 < covered.mean() < 0.99
