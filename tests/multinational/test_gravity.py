"""The PPML regression against statsmodels' GLM with dummies, on synthetic flows."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog

import marketlab as ml
from marketlab.errors import (
    ConvergenceError,
    DataError,
    DataWarning,
    InferenceWarning,
    SpecificationError,
    UnknownLabelError,
)
from marketlab.multinational import fixed_effects
from marketlab.multinational.gravity_table import gravity
from marketlab.multinational.poisson import poisson
from marketlab.numerics.arrays import Groups
from marketlab.numerics.iv import Variables

BOTH = "exporter + importer"


@pytest.fixture(params=["dummies", "pyfixest"])
def path(request, monkeypatch):
    if request.param == "pyfixest":
        pytest.importorskip("pyfixest")
        monkeypatch.setattr(fixed_effects, "_MOST_DUMMIES", 0)


def world(countries=8, years=3, spread=1.0):
    random = np.random.default_rng(0)
    levels = [range(countries), range(countries), range(years)]
    table = pd.MultiIndex.from_product(levels, names=["exporter", "importer", "year"])
    table = table.to_frame(index=False).sample(frac=1, random_state=0)
    x, w = random.normal(size=(2, len(table)))
    size = spread * random.normal(size=countries)
    mean = np.exp(size[table.exporter] + size[table.importer] - 0.8 * x + 0.3 * w)
    flow = mean * random.gamma(2, size=len(table)) * (random.random(len(table)) > 0.2)
    return table.assign(x=x, w=w, flow=flow, pair=table.exporter * countries + table.importer)


def glm(table, terms, effects, cluster=None, offset=None):
    design = table[terms].to_numpy(float)
    dummies = [pd.get_dummies(table[name]).to_numpy(float) for name in effects]
    for column in np.hstack([np.ones((len(table), 1)), *dummies]).T:
        wider = np.column_stack([design, column])
        if np.linalg.matrix_rank(wider) == wider.shape[1]:
            design = wider
    errors = {"cov_type": "HC0"}
    if cluster:
        options = {"groups": table[cluster].to_numpy(), "use_correction": False}
        errors = {"cov_type": "cluster", "cov_kwds": options}
    model = sm.GLM(table.flow.to_numpy(), design, sm.families.Poisson(), offset=offset)
    return model.fit(tol=1e-10, tol_criterion="params", **errors)


def assert_same(fit, expected, count=2):
    np.testing.assert_allclose(fit.coefficients, expected.params[:count], rtol=1e-7)
    np.testing.assert_allclose(fit.standard_errors, expected.bse[:count], rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, expected.cov_params()[:count, :count], rtol=1e-6)
    np.testing.assert_allclose(fit._fitted[fit._kept], expected.mu, rtol=1e-6)


@pytest.mark.parametrize("cluster", [None, "pair"])
@pytest.mark.parametrize("spread", [1, 3])
def test_matches_dummies(path, cluster, spread):
    table = world(spread=spread)
    with warnings.catch_warnings(action="error"):
        fit = gravity(table, "flow", "x + w", absorb=BOTH, cluster=cluster)
    assert_same(fit, glm(table, ["x", "w"], ["exporter", "importer"], cluster))
    assert (fit.observations, fit.separated) == (len(table), 0)


def test_three_way_interactions(path):
    table = world(6, 4).assign(
        a=lambda t: t.exporter * 10 + t.year, b=lambda t: t.importer * 10 + t.year
    )
    absorb = ["exporter:year + importer:C(year)", "pair"]
    fit = gravity(table, "flow", "x + w", absorb=absorb, cluster="exporter:importer")
    assert_same(fit, glm(table[fit._kept], ["x", "w"], ["a", "b", "pair"], "pair"))


def test_one_set_or_none():
    table = world()
    assert_same(gravity(table, "flow", "x + w", absorb="pair"), glm(table, ["x", "w"], ["pair"]))
    plain, expected = gravity(table, "flow", "x + w"), glm(table, ["x", "w"], [])
    np.testing.assert_allclose(plain.coefficients[["x", "w", "Intercept"]], expected.params)
    np.testing.assert_allclose(plain.standard_errors[["x", "w", "Intercept"]], expected.bse)


def test_effects_alone_match_the_margins(path):
    table = world(years=1)
    fit = gravity(table, "flow", "1", absorb=BOTH)
    sales, purchases = (table.groupby(by).flow.transform("sum") for by in ["exporter", "importer"])
    np.testing.assert_allclose(fit._fitted, sales * purchases / table.flow.sum())
    assert "64 rows" in repr(fit)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(path, unit):
    table = world()
    expected = glm(table, ["x", "w"], ["exporter", "importer"])
    scaled = table.assign(flow=table.flow * unit, w=table.w * unit)
    fit = gravity(scaled, "flow", "x + w", absorb=BOTH)
    np.testing.assert_allclose(fit.coefficients * [1, unit], expected.params[:2], rtol=1e-8)
    np.testing.assert_allclose(fit.standard_errors * [1, unit], expected.bse[:2], rtol=1e-8)


def test_offset_and_effects_with_dropped_levels(path):
    table = world()
    table.loc[table.importer == 0, "flow"] = 0
    exporter, importer = table.exporter.to_numpy(), table.importer.to_numpy()
    x, offset, kept = table.x.to_numpy(), table.w.to_numpy(), importer != 0
    effects = {"from": Groups(exporter, 9), "to": Groups(importer, 8)}
    fit = poisson(table.flow.to_numpy(), Variables(("x",), x[None]), effects, offset=offset)
    assert_same(fit, glm(table[kept], ["x"], ["exporter", "importer"], offset=offset[kept]), 1)
    origin, destination = fit._effects["from"], fit._effects["to"]
    assert np.isnan(origin[8]) and np.isnan(destination[0]) and destination[1] == 0
    index = offset + fit.coefficients["x"] * x + origin[exporter] + destination[importer]
    np.testing.assert_allclose(np.nan_to_num(np.exp(index)), fit._fitted, rtol=1e-9)


def test_separation_by_a_combination_of_regressors_and_effects(path):
    table = world()
    embargo = ((table.flow == 0) & (table.year == 1)).to_numpy()
    table["v"] = 2 * table.x - table.w + table.exporter + embargo * np.exp(3 * table.w)
    with pytest.warns(DataWarning, match="not separated: v"):
        fit = gravity(table, "flow", "x + w + v", absorb=BOTH, cluster="pair")
    np.testing.assert_array_equal(fit._kept, ~embargo)
    assert_same(fit, glm(table[~embargo], ["x", "w"], ["exporter", "importer"], "pair"))
    assert f"{embargo.sum()} separated rows" in repr(fit)


def test_a_regressor_of_both_signs_on_the_zeros_does_not_separate(path):
    table = world().assign(w=lambda t: t.w * (t.flow == 0))
    fit = gravity(table, "flow", "x + w", absorb=BOTH)
    assert_same(fit, glm(table, ["x", "w"], ["exporter", "importer"]))


@pytest.mark.filterwarnings("ignore::marketlab.errors.DataWarning")
def test_separation_matches_one_linear_programme_on_all_dummies(path):
    subtle = 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        a, b = random.integers(10, size=(2, 45))
        x = random.integers(-1, 2, size=(3, 45)) * (random.random((3, 45)) < 0.2)
        y = random.gamma(2, size=45) * (random.random(45) < 0.35)
        design, zero = np.hstack([x.T, np.eye(10)[a], np.eye(10)[b]]), y == 0
        slack = np.eye(45)[:, zero]
        best = linprog(
            np.r_[np.zeros(23), -np.ones(zero.sum())],
            np.hstack([-design, slack])[zero],
            np.zeros(zero.sum()),
            np.hstack([design, slack])[~zero],
            np.zeros((~zero).sum()),
            [(None, None)] * 23 + [(0, 1)] * zero.sum(),
        )
        expected = slack @ best.x[23:] > 0.5
        effects = {"a": Groups(a, 10), "b": Groups(b, 10)}
        fit = poisson(y, Variables(("p", "q", "r"), x), effects)
        np.testing.assert_array_equal(~fit._kept, expected)
        np.testing.assert_allclose((y - fit._fitted) @ design, 0, atol=1e-8)
        subtle += (expected & (effects["a"].total(y) > 0) & (effects["b"].total(y) > 0)).any()
    assert subtle >= 5


def test_collinear_terms_are_named_and_dropped(path):
    table = world().assign(gdp=lambda t: np.sqrt(t.exporter) + t.importer, twice=lambda t: 2 * t.x)
    with pytest.warns(DataWarning, match="gdp, twice"):
        fit = gravity(table, "flow", "gdp + x + twice + w", absorb=BOTH)
    assert_same(fit, glm(table, ["x", "w"], ["exporter", "importer"]))


def test_only_large_problems_need_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfixest.core.demean", None)
    gravity(world(), "flow", "x", absorb=BOTH)
    with pytest.raises(SpecificationError, match=r'pip install "\.\[gravity\]"'):
        gravity(world(110, 1), "flow", "x", absorb=BOTH)


def test_non_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(sys.modules[poisson.__module__], "_MOST_STEPS", 1)
    with pytest.raises(ConvergenceError, match="did not converge"):
        gravity(world(), "flow", "x", absorb=BOTH)


@pytest.mark.parametrize(
    ("column", "value"),
    [("flow", -1), ("flow", np.nan), ("x", np.inf), ("exporter", np.nan), ("pair", np.nan)],
)
def test_bad_cells_are_named(column, value):
    table = world().astype(float)
    table.loc[17, column] = value
    with pytest.raises(DataError, match=rf"'{column}' is .*\(17\)"):
        gravity(table, "flow", "x", absorb=BOTH, cluster="pair")


def test_bad_specifications():
    table = world()
    with pytest.raises(UnknownLabelError, match="no column 'origin'"):
        gravity(table, "flow", "x", absorb="origin:year")
    with pytest.raises(DataError, match="never positive"):
        gravity(table.assign(flow=0), "flow", "x")
    with pytest.raises(SpecificationError, match="one way"):
        gravity(table, "flow", "x", cluster=BOTH)
    with pytest.raises(SpecificationError, match="two clusters"):
        gravity(table.assign(pair=1), "flow", "x", cluster="pair")
    with pytest.warns(InferenceWarning, match="3 clusters"):
        gravity(table, "flow", "x + w", cluster="year")


def test_saving(tmp_path):
    fit = gravity(world(), "flow", "x + w", absorb="exporter:year + importer", cluster="pair")
    fit.save(tmp_path / "fit.nc")
    loaded = ml.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.covariance, fit.covariance)
    np.testing.assert_equal(loaded._effects, fit._effects)
