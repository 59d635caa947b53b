"""The probit against statsmodels' GLM with dummies and a linear programme, on synthetic entry."""

import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog
from scipy.stats import norm

import marketlab as ml
from marketlab.errors import ConvergenceError, DataError, DataWarning
from marketlab.multinational import fixed_effects
from marketlab.multinational.poisson import poisson
from marketlab.multinational.probit import probit
from marketlab.numerics.arrays import Groups
from marketlab.numerics.iv import Variables

BOTH = ("brand", "market")


@pytest.fixture(params=["dummies", "pyfixest"])
def path(request, monkeypatch):
    if request.param == "pyfixest":
        pytest.importorskip("pyfixest")
        monkeypatch.setattr(fixed_effects, "_MOST_DUMMIES", 0)


def world(models=1):
    random = np.random.default_rng(0)
    brand, market = random.integers(8, size=(2, 400))
    x, w, shift = random.normal(size=(3, 400))
    index = 0.1 * (brand - market) + 0.8 * x - 0.4 * w + 0.5 * shift
    y = random.binomial(models, norm.cdf(index)) / models
    columns = {"brand": brand, "market": market, "pair": 8 * brand + market}
    return pd.DataFrame({"y": y, "x": x, "w": w, "known": 0.5 * shift, **columns})


def fit_to(table, terms=("x", "w"), effects=BOTH, cluster=None, offset=None, by=probit):
    def groups(name):
        return Groups(table[name].to_numpy(), table[name].max() + 1)

    return by(
        table.y.to_numpy(),
        Variables(tuple(terms), table[list(terms)].to_numpy(float).T),
        {name: groups(name) for name in effects},
        groups(cluster) if cluster else None,
        offset=table[offset].to_numpy() if offset else None,
        title="Entry",
    )


def glm(table, terms=("x", "w"), effects=BOTH, cluster=None, offset=None, family=None):
    dummies = [pd.get_dummies(table[name], drop_first=name != effects[0]) for name in effects]
    design = pd.concat([table[list(terms)], *dummies], axis=1).to_numpy(float)
    errors = {"cov_type": "HC0"}
    if cluster:
        options = {"groups": table[cluster].to_numpy(), "use_correction": False}
        errors = {"cov_type": "cluster", "cov_kwds": options}
    family = family or sm.families.Binomial(sm.families.links.Probit())
    offset = table[offset].to_numpy() if offset else None
    model = sm.GLM(table.y.to_numpy(), design, family, offset=offset)
    return model.fit(tol=1e-11, tol_criterion="params", **errors)


def assert_same(fit, expected, count=2):
    np.testing.assert_allclose(fit.coefficients, expected.params[:count], rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, expected.cov_params()[:count, :count], rtol=1e-6)
    np.testing.assert_allclose(fit._fitted[fit._kept], expected.mu, atol=1e-8)


@pytest.mark.parametrize("offset", [None, "known"])
@pytest.mark.parametrize("cluster", [None, "pair"])
@pytest.mark.parametrize(("models", "method"), [(1, "Probit"), (4, "Fractional probit")])
def test_matches_dummies(path, models, method, cluster, offset):
    table = world(models)
    fit = fit_to(table, cluster=cluster, offset=offset)
    assert_same(fit, glm(table, cluster=cluster, offset=offset))
    assert f"{method} on 400 rows" in repr(fit)


@pytest.mark.parametrize("effects", [(), ("brand",)])
def test_one_set_or_none(effects):
    assert_same(fit_to(world(), effects=effects), glm(world(), effects=effects))


@pytest.mark.parametrize(("by", "family"), [(probit, None), (poisson, sm.families.Poisson())])
def test_no_regressors(path, by, family):
    table, options = world(4), {"terms": (), "offset": "known", "cluster": "pair"}
    assert_same(fit_to(table, by=by, **options), glm(table, family=family, **options), 0)


@pytest.mark.parametrize(("by", "mean"), [(probit, norm.cdf), (poisson, np.exp)])
def test_an_offset_alone(by, mean):
    fit = fit_to(world(), (), (), offset="known", by=by)
    np.testing.assert_allclose(fit._fitted, mean(world().known))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit):
    fit, expected = fit_to(world().assign(w=lambda t: t.w * unit)), glm(world())
    np.testing.assert_allclose(fit.coefficients * [1, unit], expected.params[:2], rtol=1e-7)
    np.testing.assert_allclose(fit.standard_errors * [1, unit], expected.bse[:2], rtol=1e-7)


def test_levels_are_dropped_repeatedly_and_the_rest_rebuild_the_fit(path):
    table = world()
    table.loc[table.market == 0, "y"] = 0
    table.loc[table.brand == 3, "y"] = 1
    kept = ((table.market != 0) & (table.brand != 3)).to_numpy()
    fit = fit_to(table, offset="known")
    np.testing.assert_array_equal(fit._kept, kept)
    np.testing.assert_array_equal(fit._fitted[~kept], table.y[~kept])
    assert_same(fit, glm(table[kept], offset="known"))
    brand, market = fit._effects["brand"], fit._effects["market"]
    assert np.isnan(brand[3]) and np.isnan(market[0]) and market[1] == 0
    index = table.known + table[["x", "w"]] @ fit.coefficients
    index += brand[table.brand] + market[table.market]
    np.testing.assert_allclose(norm.cdf(index[kept]), fit._fitted[kept], rtol=1e-9)


@pytest.mark.parametrize("models", [1, 4])
@pytest.mark.parametrize("disguised", [False, True])
def test_a_home_dummy_that_predicts_entry(path, models, disguised):
    table = world(models)
    home = (table.brand == table.market).to_numpy()
    table.loc[home, "y"] = 1
    table["home"] = home * np.exp(3 * table.w) + 2 * table.x - table.brand if disguised else home
    with pytest.warns(DataWarning, match="not separated: home"):
        fit = fit_to(table, ("x", "w", "home"), cluster="pair")
    np.testing.assert_array_equal(fit._kept, ~home)
    assert_same(fit, glm(table[~home], cluster="pair"))
    assert f"{home.sum()} separated rows" in repr(fit)


def test_a_level_far_out_in_both_tails_is_kept_and_centred(path):
    far = pd.DataFrame({"y": [0, 1], "x": [-10, 20], "w": 0, "brand": 8, "market": 0})
    fit, expected = fit_to(pd.concat([world(), far])), glm(world())
    assert fit.separated == 0
    np.testing.assert_allclose(fit.coefficients, expected.params[:2], rtol=1e-7)
    np.testing.assert_allclose(fit.standard_errors, expected.bse[:2], rtol=1e-7)
    np.testing.assert_allclose(fit._effects["brand"][8], -5 * expected.params[0], rtol=1e-6)


def random_design(seed, rows=60, levels=8):
    random = np.random.default_rng(seed)
    brand, market = random.integers(levels, size=(2, rows))
    p, q = random.integers(-1, 2, size=(2, rows)) * (random.random((2, rows)) < 0.15)
    x = random.normal(size=rows)
    y = (0.5 * x + p + 0.3 * (brand - market) > random.normal(size=rows)).astype(float)
    y[random.random(rows) < 0.1 * (seed % 2)] = 0.4
    table = pd.DataFrame({"y": y, "p": p, "q": p + q, "x": x, "brand": brand, "market": market})
    return table, np.column_stack([p, q, x, np.eye(levels)[brand], np.eye(levels)[market]])


def separated_by_programme(y, design):
    ends, terms = np.isin(y, (0, 1)), design.shape[1]
    slack = np.eye(len(y))[:, ends]
    both = np.hstack([design * (1 - 2 * y[:, None]), slack])
    best = linprog(
        np.r_[np.zeros(terms), -np.ones(ends.sum())],
        both[ends],
        np.zeros(ends.sum()),
        both[~ends],
        np.zeros((~ends).sum()),
        [(None, None)] * terms + [(0, 1)] * ends.sum(),
    )
    return slack @ best.x[terms:] > 0.5


@pytest.mark.filterwarnings("ignore::marketlab.errors.DataWarning")
def test_separation_matches_one_linear_programme_on_all_dummies(path):
    subtle = complete = 0
    for seed in range(20):
        table, design = random_design(seed)
        y = table.y.to_numpy()
        expected = separated_by_programme(y, design)
        if expected.all():
            complete += 1
            with pytest.raises(DataError, match="predict every outcome"):
                fit_to(table, ("p", "q", "x"))
            continue
        fit = fit_to(table, ("p", "q", "x"))
        np.testing.assert_array_equal(~fit._kept, expected)
        fitted = fit._fitted.clip(1e-15, 1 - 1e-15)
        scores = (y - fitted) * norm.pdf(norm.ppf(fitted)) / (fitted * (1 - fitted))
        np.testing.assert_allclose(scores @ design, 0, atol=1e-7)
        alive = [np.isfinite(fit._effects[name][table[name]]) for name in BOTH]
        subtle += (expected & alive[0] & alive[1]).any()
    assert subtle >= 5 and complete >= 1


def test_collinear_terms_are_named_and_dropped(path):
    table = world().assign(gdp=lambda t: np.sqrt(t.market) + t.brand, twice=lambda t: 2 * t.x)
    with pytest.warns(DataWarning, match="gdp, twice"):
        assert_same(fit_to(table, ("gdp", "x", "twice", "w")), glm(table))


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("y", 1.5, "between 0 and 1"), ("y", -1, "between 0 and 1"), ("x", np.nan, "'x' is empty")],
)
def test_bad_cells_are_named(column, value, cause):
    table = world()
    table.loc[17, column] = value
    with pytest.raises(DataError, match=rf"{cause}.*\(17\)"):
        fit_to(table)


@pytest.mark.parametrize("value", [0, 1])
def test_an_outcome_that_never_varies(value):
    with pytest.raises(DataError, match=f"always {value}"):
        fit_to(world().assign(y=value))


def test_non_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(sys.modules[probit.__module__], "_MOST_STEPS", 1)
    with pytest.raises(ConvergenceError, match="'Entry' did not converge"):
        fit_to(world())


def test_saving(tmp_path):
    fit = fit_to(world(4), cluster="pair")
    fit.save(tmp_path / "fit.nc")
    assert repr(ml.load(tmp_path / "fit.nc")) == repr(fit)
