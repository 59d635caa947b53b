import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import marketlab as ml
from marketlab.selection.confidence_set import mcs_p_values
from synthetic import CONDUCTS, cars, market_of

Z = ["z1", "z2", "z3", "z4"]


def run(frame, instruments=Z, scale=True, models=CONDUCTS, **options):
    demand = ml.NestedLogit(market_of(frame), -0.35, 0.4, "segment")
    cost = ml.LogCost("x", absorb="firm_ids", scale=scale)
    return ml.compare_conduct(demand, models, cost=cost, instruments=instruments, **options)


@pytest.fixture
def frame():
    return cars(markets=25)


@given(
    seed=st.integers(0, 10**6), scale=st.booleans(), cluster=st.sampled_from([None, "product_ids"])
)
def test_statistics_ignore_units_recombination_and_order(seed, scale, cluster):
    frame, rng = cars(seed, markets=15), np.random.default_rng(seed)
    expected = run(frame, scale=scale, cluster=cluster)
    mixed = frame[Z].to_numpy() @ rng.normal(size=(4, 4)) + frame[["x"]].to_numpy() + 5
    frame[Z] = mixed * 10.0 ** rng.integers(-8, 9, 4)
    found = run(frame.sample(frac=1, random_state=seed), Z[::-1], scale, cluster=cluster)
    np.testing.assert_allclose(found.t, expected.t, rtol=1e-7)
    np.testing.assert_allclose(found.f, expected.f, rtol=1e-7)
    np.testing.assert_allclose(found.mcs, expected.mcs, atol=0.01)


@pytest.mark.parametrize("scale", [False, True])
def test_the_variance_is_that_of_the_delta_method(frame, scale):
    """Differentiate the paper's Q numerically in each row's weight."""
    test = run(frame, scale=scale)
    shifters = np.c_[frame.x, pd.get_dummies(frame.firm_ids)].astype(float)
    everything = np.c_[shifters, frame[Z]]
    regressors = np.c_[shifters, np.log(frame.shares * frame.buyers)] if scale else shifters
    outcomes = np.log([test.supplies[name].marginal_cost for name in ("Bertrand", "Cournot")]).T

    def gap(weights):
        root = np.sqrt(weights / weights.sum())[:, None]
        basis = np.linalg.qr(root * everything)[0]
        misfit = np.linalg.lstsq(basis.T @ (root * regressors), basis.T @ (root * outcomes))[1]
        return misfit[0] - misfit[1]

    ones = np.ones(len(frame))
    slopes = [(gap(ones + e) - gap(ones - e)) / 2e-4 for e in 1e-4 * np.eye(len(frame))]
    assert test.t.loc["Bertrand", "Cournot"] == pytest.approx(
        gap(ones) / np.linalg.norm(slopes), rel=1e-6
    )
    assert test.t.loc["Cournot", "Bertrand"] == -test.t.loc["Bertrand", "Cournot"]


def test_collinear_instruments_are_named_and_dropped(frame):
    frame = frame.assign(twin=2 * frame.z1, flat=0.0, by_firm=frame.firm_ids**2)
    with pytest.warns(ml.DataWarning, match="3 instruments.*twin, flat, by_firm"):
        padded = run(frame, [*Z, "twin", "flat", "by_firm"])
    np.testing.assert_allclose(padded.f, run(frame).f)
    assert set(padded.to_frame()["instruments"]) == {3}


def test_one_instrument_and_scale_economies_is_degenerate(frame):
    with pytest.raises(ml.SpecificationError, match="degenerate"):
        run(frame, "z1")
    assert np.isfinite(run(frame, "z1", scale=False).t.iloc[0, 1])


def test_models_with_equal_markups_are_marked(frame):
    test, plain = run(frame, models=CONDUCTS | {"twin": ml.Mixed([0, 1, 2, 3])}), run(frame)
    assert test.indistinguishable == [("Bertrand", "twin")]
    assert np.isnan(test.t.loc["Bertrand", "twin"])
    assert test.t.loc["twin", "Cournot"] == pytest.approx(plain.t.loc["Bertrand", "Cournot"])
    assert test.mcs["twin"] == test.mcs["Bertrand"]
    np.testing.assert_allclose(test.mcs.drop("twin"), plain.mcs, atol=0.01)
    assert "indistinguishable" in repr(test)


def test_two_models_get_the_normal_p_value(frame):
    test = run(frame, models={"B": ml.Bertrand(), "C": ml.Cournot()})
    assert sorted(test.mcs) == pytest.approx([2 * norm.sf(abs(test.t.loc["B", "C"])), 1])
    assert test.mcs.idxmax() == test.lack_of_fit.idxmin()


def test_mcs_uses_the_joint_normal_and_a_running_maximum():
    scores, misfit = np.diag([1.0, 1.5, 0.7]), np.array([0.0, 3.8, 2.5])
    with np.errstate(invalid="ignore"):
        t = (misfit[:, None] - misfit) / np.linalg.norm(scores[:, None] - scores, axis=2)
    gaps = np.array([scores[0] - scores[1], scores[0] - scores[2], scores[1] - scores[2]])
    gaps /= np.linalg.norm(gaps, axis=1, keepdims=True)
    box = np.full(3, t[1, 0])
    first = 1 - multivariate_normal(cov=gaps @ gaps.T, allow_singular=True).cdf(
        box, lower_limit=-box
    )
    assert 2 * norm.sf(t[2, 0]) < first
    np.testing.assert_allclose(mcs_p_values(t, scores, 0), [1, first, first], atol=0.004)


def test_best_warns_when_the_test_is_undecided(frame):
    test = run(frame)
    assert len(test.confidence_set) > 1
    with pytest.warns(ml.InferenceWarning) as caught:
        assert test.best is test.supplies[test.lack_of_fit.idxmin()]
    assert "does not reject" in str(caught[0].message)


def test_negative_costs_name_the_model_and_leave_every_regression(frame):
    markups = [
        c.markups(ml.NestedLogit(market_of(frame), -0.35, 0.4, "segment"))
        for c in CONDUCTS.values()
    ]
    frame.loc[0, "prices"] = float(markups[1][0]) - 1e-3
    with pytest.raises(ml.DataError, match="Model 'Cournot'"):
        run(frame)
    with pytest.warns(ml.DataWarning, match="Left 1 row out"):
        test = run(frame, negative_costs="drop")
    assert {supply.regression.dropped for supply in test.supplies.values()} == {1}


def test_a_later_models_negative_costs_are_all_counted(frame):
    frame.loc[:2, "prices"] = [1.0, 2.0, 2.0]
    models = {"low": ml.ConstantMarkup(1.5), "high": ml.ConstantMarkup(2.1)}
    with pytest.warns(ml.DataWarning) as caught:
        run(frame, models=models, negative_costs="drop")
    first, second = (str(each.message) for each in caught)
    assert "Left 1 row" in first and "already" not in first
    assert "Left 2 rows" in second and "1 row already left out" in second


def test_equal_costs_given_separately_give_the_same_statistics(frame):
    apart = {
        name: (c, ml.LogCost("x", absorb="firm_ids", scale=True)) for name, c in CONDUCTS.items()
    }
    pd.testing.assert_frame_equal(run(frame, models=apart).to_frame(), run(frame).to_frame())


@pytest.mark.parametrize("scale", [False, True])
def test_the_published_variance_is_appendix_b_term_by_term(frame, scale):
    frame["z1"] *= 30
    test, n = run(frame, scale=scale, variance="published"), len(frame)
    w, z = np.c_[frame.x, pd.get_dummies(frame.firm_ids)].astype(float), frame[Z].to_numpy()
    q = np.log(frame.shares * frame.buyers).to_numpy()

    def fitted(y, x):
        return x @ np.linalg.lstsq(x, y)[0]

    q_hat, z_r = fitted(q, np.c_[z, w]), z - fitted(z, w)
    z_e = z - fitted(z, np.c_[q_hat, w]) if scale else z_r
    loading = np.linalg.lstsq(np.c_[q_hat, w], z)[0][0] * scale
    values, vectors = (part[..., int(scale) :] for part in np.linalg.eigh(z_e.T @ z_e / n))
    half, three_quarters, inverse = (vectors * values**-p @ vectors.T for p in (0.5, 0.75, -1))
    big_z, fits, scores = np.linalg.inv(z_r.T @ z_r / n), [], []
    for name in ("Bertrand", "Cournot"):
        omega = test.supplies[name].regression.residuals.to_numpy()
        g, psi = z_e.T @ omega / n, []
        for i in range(n):
            cross = np.outer(inverse @ big_z @ z_r[i], loading) * (q - q_hat)[i]
            inner = np.outer(z_e[i], z_e[i]) - inverse - cross - cross.T
            psi.append(
                half @ (z_e[i] * omega[i] - g) - three_quarters @ inner @ three_quarters @ g / 2
            )
        fits.append(g @ half @ half @ g)
        scores.append(2 * np.array(psi) @ half @ g)
    expected = np.sqrt(n) * (fits[0] - fits[1]) / np.sqrt(np.mean((scores[0] - scores[1]) ** 2))
    assert test.t.iloc[0, 1] == pytest.approx(expected, rel=1e-7)
    assert test.t.iloc[0, 1] != pytest.approx(run(frame, scale=scale).t.iloc[0, 1], rel=1e-3)


def test_given_demand_has_no_sampling_error_to_allow_for(frame):
    with pytest.raises(ml.SpecificationError, match=r"Logit\.fit"):
        run(frame, estimated_demand=True)


@pytest.mark.parametrize(
    ("scale", "form"), [(False, ml.LinearCost), (True, ml.LinearCost), (False, ml.LogCost)]
)
def test_the_allowance_for_demand_is_that_of_the_delta_method(scale, form):
    """Differentiate numerically in each row's weight, estimating demand again each time."""
    frame = ml.datasets.synthetic_duopolies(100, cost_slope=-0.5)
    frame["prices"] += 30
    s, p, n = frame.shares.to_numpy(), frame.prices.to_numpy(), len(frame)
    outside = 1 - frame.groupby("market_ids").shares.transform("sum").to_numpy()
    tastes, shifters = np.c_[np.ones(n), frame.x1, frame.x2], np.c_[np.ones(n), frame.w1, frame.w2]

    def regress(root, y, x, z):
        basis = np.linalg.qr(root * z)[0]
        return np.linalg.lstsq(basis.T @ (root * x), basis.T @ (root * y))[:2]

    def gap(weights):
        root = np.sqrt(weights / weights.sum())[:, None]
        slope = regress(
            root, np.c_[np.log(s / outside)], np.c_[p, tastes], np.c_[tastes, frame.w2]
        )[0][0, 0]
        costs = p[:, None] + np.c_[1 / (1 - s), 1 + s / outside] / slope
        costs = np.log(costs) if form is ml.LogCost else costs
        regressors = np.c_[shifters, s] if scale else shifters
        return -np.diff(
            regress(root, costs, regressors, np.c_[shifters, frame.x1, frame.rival_x1])[1]
        )[0]

    ones = np.ones(n)
    slopes = [(gap(ones + e) - gap(ones - e)) / 2e-4 for e in 1e-4 * np.eye(n)]
    demand = ml.Logit.fit(ml.Market.from_frame(frame), "x1 + x2", instruments="w2")
    models, cost = {"B": ml.Bertrand(), "C": ml.Cournot()}, form("w1 + w2", scale=scale)
    test = ml.compare_conduct(demand, models, cost, "x1 + rival_x1", estimated_demand=True)
    assert test.t.loc["B", "C"] == pytest.approx(gap(ones) / np.linalg.norm(slopes), rel=1e-6)


def test_demand_clustered_more_widely_than_the_test_is_flagged():
    once = ml.datasets.synthetic_duopolies(100)
    frame = pd.concat(
        [once.assign(market_ids=once.market_ids + 100 * k, copy_of=once.index) for k in range(3)]
    )
    demand = ml.Logit.fit(
        ml.Market.from_frame(frame), "x1 + x2", instruments="w2", cluster="copy_of"
    )
    arguments = (demand, {"B": ml.Bertrand(), "C": ml.Cournot()}, ml.LinearCost("w1 + w2"), "x1")
    ml.compare_conduct(*arguments, estimated_demand=True, cluster="copy_of")
    with pytest.warns(ml.DataWarning, match="same cluster="):
        ml.compare_conduct(*arguments, estimated_demand=True)
