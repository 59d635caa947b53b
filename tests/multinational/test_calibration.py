"""Calibration recovers synthetic worlds, and meets its targets on noisy ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import marketlab as ml
from location_worlds import KINDS, confirm
from marketlab.multinational import LocationModel

FORMULA = "log(distance) + border + language"
MATRICES = ("trade", "affiliate_sales", "affiliates")


@pytest.fixture(scope="module")
def world():
    return ml.datasets.synthetic_multinationals(7)


@pytest.fixture(scope="module")
def model(world):
    return LocationModel.calibrate(world.countries, world.pairs, FORMULA)


def arguments(model, **changes):
    data = model.data
    return {name: data[name].values for name in (*KINDS, "tariff")} | {
        "countries": model.to_frame(),
        "tariff_revenue": "lost",
        "demand_elasticity": 4.0,
        "sourcing_elasticity": 4.5,
        "productivity_shape": 4.95,
        **changes,
    }


def assert_recovered(model, truth, frictions=KINDS):
    found, true = model.data, truth.data
    for name in (*frictions, "entry_cost", "plant_cost"):
        assert_allclose(found[name], true[name], 1e-6, err_msg=name)
    for name in ("productivity", "firm_productivity"):
        ratio = (found[name] / true[name]).values
        assert_allclose(ratio, ratio[0], 1e-6, err_msg=name)


def noisy(world, seed, spread):
    rng, pairs = np.random.default_rng(seed), world.pairs.copy()
    pairs[list(MATRICES)] *= rng.lognormal(0, spread, (len(pairs), 3))
    abroad = pairs.origin != pairs.destination
    pairs.loc[abroad & (rng.random(len(pairs)) < 0.1), list(MATRICES[1:])] = 0
    pairs.loc[abroad & (rng.random(len(pairs)) < 0.05), "trade"] = 0
    return pairs


def assert_targets_met(model, countries, pairs, names=MATRICES, controls=()):
    data, abroad = model.solve().data, (pairs.origin != pairs.destination).values
    design = pd.get_dummies(pairs[["origin", "destination"]], drop_first=True, dtype=float)
    design = pairs[["border", "language", *controls]].join(design).assign(one=1.0)
    design.insert(0, "distance", np.log(pairs.distance))
    for name in names:
        both = data[name].values, pairs[name].values.reshape(data[name].shape)
        assert_allclose(*(np.diag(each) / each.sum(axis=0) for each in both), 1e-8)
        fits = [
            sm.GLM(each.ravel()[abroad] / each.mean(), design[abroad], sm.families.Poisson())
            for each in both
        ]
        assert_allclose(*(each.fit(tol=1e-12).params[:3] for each in fits), atol=1e-6)
        if name == "affiliate_sales":
            outward = [each.sum(axis=1) - np.diag(each) for each in both]
            assert_allclose(*(each / each.sum() for each in outward), 1e-8)
    for name in ("wage", "entrants", *["survival"] * ("affiliates" in names)):
        assert_allclose(data[name], countries[name], 1e-8)


def test_substitutes_are_recovered(world, model):
    assert_recovered(model, world.model)
    assert_allclose(model.calibration.elasticities, world.elasticities, atol=1e-8)
    shares = model.calibration.to_frame()
    assert_allclose(*(shares.xs(each, axis=1, level=1) for each in ("data", "model")), 1e-6)
    # The border effect is what the gravity terms leave of a log friction.
    pair = world.pairs.iloc[1]
    terms = [np.log(pair.distance), pair.border, pair.language] @ world.elasticities.values
    logs = [np.log(world.model.data[name].values[0, 1]) for name in KINDS]
    assert_allclose(model.calibration.borders.loc["c02"], logs - terms, atol=1e-7)


@pytest.mark.parametrize("options", [{"sourcing_elasticity": 2.5}, {"fixed_costs": False}])
def test_complements_and_free_plants_are_recovered(options):
    world = ml.datasets.synthetic_multinationals(7, seed=1, **options)
    model = LocationModel.calibrate(world.countries, world.pairs, FORMULA, **options)
    assert_recovered(model, world.model, KINDS[: 2 + options.get("fixed_costs", True)])


@pytest.mark.parametrize("revenue", ["lost", "rebated"])
def test_recovery_with_tariffs_controls_and_closed_routes(world, revenue):
    rng = np.random.default_rng(0)
    tariff = rng.uniform(0, 0.06, (7, 7)) * (1 - np.eye(7))
    given = arguments(world.model, tariff=tariff, tariff_revenue=revenue)
    given["production_cost"][[6, 4], [3, 5]] = np.inf
    data = (truth := LocationModel(**given)).solve().data
    seen = {name: data[name].values for name in ("wage", "survival", "entrants")}
    pairs = world.pairs.assign(**{name: data[name].values.ravel() for name in MATRICES})
    pairs = pairs.assign(duty=tariff.ravel(), treaty=rng.normal(size=49))
    model = LocationModel.calibrate(
        world.countries.assign(**seen),
        pairs,
        FORMULA,
        controls="treaty",
        tariff="duty",
        tariff_revenue=revenue,
    )
    assert_recovered(model, truth)
    assert {"treaty", "log(1 + tariff)"} < set(
        model.calibration.gravity["trade"].coefficients.index
    )


def test_noisy_data_with_zeros_meet_every_target(world):
    pairs = noisy(world, 0, 0.3).assign(treaty=np.random.default_rng(1).normal(size=49))
    model = LocationModel.calibrate(world.countries, pairs, FORMULA, controls="treaty")
    assert_targets_met(model, world.countries, pairs, controls=["treaty"])
    confirm(arguments(model), model.solve())


def test_units_and_the_order_of_rows_change_nothing_real(world, model):
    pairs = world.pairs.sample(frac=1, random_state=0)
    trade = 1e6 * pairs.pivot(index="origin", columns="destination", values="trade")[::-1]
    countries = world.countries.assign(wage=5e4 * world.countries.wage)
    pairs = pairs.assign(affiliate_sales=pairs.affiliate_sales / 1e3).drop(columns="trade")
    other = LocationModel.calibrate(countries, pairs, FORMULA, trade=trade)
    assert_recovered(other, model)
    change = ml.multinational.Frictions().on_trade(0.1, "c02", reciprocal=True)
    results = (ml.counterfactual(each, frictions=change).to_frame() for each in (other, model))
    assert_allclose(*results, atol=1e-7)


def test_targets_that_cannot_be_met_are_named(world):
    # The largest country buys nearly everything abroad, and nobody else imports to pay for that.
    pairs, home = world.pairs.copy(), world.pairs.origin == world.pairs.destination
    pairs.loc[home, "trade"] *= [1e-3, *[1e3] * 6]
    pairs.loc[home, "affiliate_sales"] *= 1e3
    with pytest.raises(ml.ConvergenceError, match=r"in c01.*no deficits"):
        LocationModel.calibrate(world.countries, pairs, FORMULA, fixed_costs=False)


@pytest.mark.parametrize(
    ("name", "rows", "value", "words"),
    [
        ("trade", "origin == destination == 'c02'", 0, "positive within a country"),
        ("trade", "origin == 'c01' and destination == 'c02'", np.nan, "c01 to c02"),
        ("trade", "origin != destination == 'c02'", 0, "Total imports must be positive"),
        ("trade", "destination != origin == 'c02'", 0, "Total exports must be positive"),
        ("affiliates", "origin != destination == 'c02'", 0, "just the hosts"),
        ("affiliates", "destination != origin == 'c02'", 0, "just the headquarters"),
        ("affiliate_sales", "destination != origin == 'c02'", 0, "just the headquarters"),
        ("distance", "origin == 'c03' and destination == 'c02'", np.nan, "c03 to c02"),
        ("origin", "origin == 'c03' and destination == 'c02'", "c04", "repeats c04 to c02"),
        ("origin", "origin == 'c03' and destination == 'c02'", "other", "must be complete"),
    ],
)
def test_bad_pairs(world, name, rows, value, words):
    pairs = world.pairs.copy()
    pairs.loc[pairs.eval(rows), name] = value
    with pytest.raises(ml.DataError, match=words):
        LocationModel.calibrate(world.countries, pairs, FORMULA)


def test_bad_countries_and_formulas(world):
    with pytest.raises(ml.DataError, match="a fraction below 1"):
        LocationModel.calibrate(world.countries.assign(survival=80), world.pairs, FORMULA)
    with pytest.raises(ml.SpecificationError, match="needs a term"):
        LocationModel.calibrate(world.countries, world.pairs, "1")
    with pytest.warns(ml.DataWarning), pytest.raises(ml.SpecificationError, match="estimate same"):
        LocationModel.calibrate(world.countries, world.pairs.assign(same=1.0), "border + same")


def test_a_country_with_no_foreign_plants_either_way(world):
    pairs = world.pairs.copy()
    pairs.loc[(pairs.origin == "c07") != (pairs.destination == "c07"), list(MATRICES[1:])] = 0
    model = LocationModel.calibrate(world.countries, pairs, "log(distance)")
    confirm(arguments(model), model.solve())
    assert list(model.calibration.borders.loc["c07"].isna()) == [False, True, True]


def test_the_summary_fits_the_page_and_the_plot_has_a_panel_for_each_matrix(model):
    assert max(map(len, repr(model).splitlines())) <= 96
    assert len(model.calibration.plot().axes) == 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_many_noisy_worlds(seed):
    options = dict(sourcing_elasticity=[4.5, 2.5, 7.7][seed % 3], fixed_costs=seed % 4 > 0)
    world = ml.datasets.synthetic_multinationals(9, seed=seed, **options)
    pairs = noisy(world, seed, 0.3)
    if seed in (8, 20):
        # One country's foreign profits pay for more than it imports, even as its exports vanish.
        with pytest.raises(ml.ConvergenceError, match="no deficits"):
            LocationModel.calibrate(world.countries, pairs, FORMULA, **options)
        return
    model = LocationModel.calibrate(world.countries, pairs, FORMULA, **options)
    assert_targets_met(model, world.countries, pairs, MATRICES[: 2 + options["fixed_costs"]])


def test_tariffs_among_the_pairs_are_not_ignored_in_silence(world):
    with pytest.warns(ml.DataWarning, match="Name their column with tariff="):
        LocationModel.calibrate(world.countries, world.pairs.assign(tariff=0.1), FORMULA)
