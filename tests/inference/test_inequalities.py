"""The tests at one point, against closed forms, plain loops and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from marketlab import inference
from marketlab.errors import DataError

METHODS = ["andrews-soares", "self-normalised", "bootstrap"]
pytestmark = pytest.mark.filterwarnings("ignore:The confidence set is empty")


def at(values, **options):
    return inference.confidence_set(lambda a: values, {"a": 0}, **options).data.isel(a=0)


def orthogonal(ratios, rows=400):
    """Uncorrelated columns with exactly these studentised means."""
    draws = np.random.default_rng(0).normal(size=(rows, len(ratios)))
    return np.linalg.qr(draws - draws.mean(axis=0))[0] * rows + ratios


def clustered(width, count=40):
    rng = np.random.default_rng(1)
    cluster = rng.permutation(np.repeat(np.arange(count), rng.integers(1, 15, count)))
    values = rng.normal(size=(len(cluster), width)) + rng.normal(size=(count, width))[cluster]
    return values + rng.normal(size=(count, 1))[cluster] + np.linspace(-0.3, 2.5, width), cluster


def test_statistics():
    values = orthogonal([-2, -1, 0.5, 9])
    assert at(values).studentised.values == pytest.approx([-2, -1, 0.5, 9])
    assert [at(values, method=m).statistic.item() for m in METHODS] == pytest.approx([5, 2, 2])


def test_standard_errors_match_statsmodels():
    values, cluster = clustered(3)
    options = {"groups": cluster, "use_correction": False}
    models = [sm.OLS(column, np.ones(len(column))) for column in values.T]
    robust = [model.fit(cov_type="cluster", cov_kwds=options).tvalues[0] for model in models]
    assert at(values, cluster=[f"firm {c}" for c in cluster]).studentised.values == pytest.approx(
        robust
    )
    plain = [model.fit(cov_type="HC0").tvalues[0] for model in models]
    assert at(values).studentised.values == pytest.approx(plain)


@pytest.mark.parametrize("level", [0.9, 0.95])
def test_moment_selection_gives_the_chi_bar_squared_quantile(level):
    # The threshold is sqrt(ln 400) = 2.448, so three moments count.
    found = at(orthogonal([-1, 0, 2.44, 2.46, 9]), level=level, bootstraps=400_000)
    weights = stats.binom.pmf([1, 2, 3], 3, 0.5)
    exact = optimize.brentq(lambda c: weights @ stats.chi2.sf(c, [1, 2, 3]) - 1 + level, 0.1, 30)
    assert list(found.selected) == [True, True, True, False, False]
    assert found.critical_value.item() == pytest.approx(exact, rel=0.01)


def test_an_equality_is_a_two_sided_test():
    found = at(orthogonal([1.0]) * [1, -1], bootstraps=400_000)
    assert found.critical_value.item() == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.01)


def test_two_step_critical_values():
    def formula(size, moments, count=400):
        normal = stats.norm.ppf(1 - size / moments)
        return normal / np.sqrt(1 - normal**2 / count)

    edge = 2 * formula(0.001, 4)
    values = orthogonal([-1, 3, edge - 0.01, edge + 0.01])
    assert at(values, method="self-normalised").critical_value.item() == pytest.approx(
        formula(0.048, 3)
    )
    found = at(orthogonal([-1, 3, 6.7, 7.2]), method="bootstrap", bootstraps=400_000)
    assert found.critical_value.item() == pytest.approx(stats.norm.ppf(0.952 ** (1 / 3)), abs=0.01)
    # Ten clusters are too few for the first step, which then drops nothing.
    found = at(orthogonal([0, 90]), method="self-normalised", cluster=np.arange(400) % 10)
    assert found.critical_value.item() == pytest.approx(formula(0.048, 2, 10))


@pytest.mark.parametrize("width", [6, 60])
def test_cluster_multiplier_bootstrap_by_plain_loops(width):
    values, cluster = clustered(width)
    rng, rows, means = np.random.default_rng(5), len(values), values.mean(axis=0)
    totals = [(values[cluster == g] - means).sum(axis=0) for g in range(40)]
    errors = np.sqrt(sum(total**2 for total in totals)) / rows
    draws = sum(np.outer(rng.normal(size=50_000), total) for total in totals) / rows / errors
    ratios = means / errors

    near = draws[:, ratios <= np.sqrt(np.log(rows))]
    found = at(values, cluster=cluster, bootstraps=50_000).critical_value.item()
    assert found == pytest.approx(np.quantile((near.clip(max=0) ** 2).sum(axis=1), 0.95), rel=0.04)
    near = draws[:, ratios < 2 * np.quantile(draws.max(axis=1), 0.999)]
    found = at(values, cluster=cluster, bootstraps=50_000, method="bootstrap").critical_value.item()
    assert found == pytest.approx(np.quantile(near.max(axis=1), 0.952), rel=0.015)


@pytest.mark.parametrize("method", METHODS)
def test_units_and_row_order_change_nothing(method):
    values, cluster = clustered(4)
    before = at(values, cluster=cluster, method=method)
    after = at(values[::-1] * [1e-9, 1e200, 1, 7], cluster=cluster[::-1], method=method)
    assert after.statistic.item() == pytest.approx(before.statistic.item())
    assert after.critical_value.item() == pytest.approx(before.critical_value.item())


@pytest.mark.parametrize("method", METHODS)
def test_moments_without_variance(method):
    base, x = orthogonal([-1.0]), np.linspace(0.1, 7, 400)
    rounding = -np.abs((x + 0.1) - x - 0.1)
    assert rounding.min() < 0
    alone = at(base, method=method, bootstraps=50_000).critical_value.item()
    for column in (0 * x, 0 * x + 0.1, rounding, rounding + 0.1):
        found = at(np.c_[base, column], method=method, bootstraps=50_000)
        assert found.accepted and list(found.selected) == [True, False]
        assert found.critical_value.item() == pytest.approx(alone)
        assert at(column, method=method).accepted
    for column in (0 * x - 1e-9, rounding - 0.1):
        found = at(np.c_[base, column], method=method)
        assert not found.accepted and found.statistic == np.inf


def test_a_moment_that_cancels_within_clusters_is_zero():
    values = np.random.default_rng(0).normal(size=(50, 8, 20)) * 1e6
    values = (values - values.mean(axis=1, keepdims=True)).reshape(400, 20)
    assert (at(values, cluster=np.arange(400) // 8).studentised == np.inf).all()


def test_too_few_clusters():
    values = orthogonal([1.0] * 17)
    with pytest.raises(DataError, match="at least two clusters"):
        at(values, cluster=np.zeros(400))
    with pytest.raises(DataError, match="at least 8 clusters, and there are 7"):
        at(values, cluster=np.arange(400) % 7, method="self-normalised")
    with pytest.warns(UserWarning, match="100 clusters, as concentrated as 2 of equal size"):
        at(values, cluster=np.minimum(np.arange(400), 99))
