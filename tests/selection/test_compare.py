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
