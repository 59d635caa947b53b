import numpy as np
import pytest

import marketlab as ml
from marketlab.selection.critical_values import critical_values, simulate


def limit_draws(count, rho, minus, plus):
    """T and F of Proposition 2, simulated the long way."""
    a, other = np.random.default_rng(0).normal(size=(2, 60_000, count))
    b = rho * a + np.sqrt(1 - rho**2) * other
    a[:, 0], b[:, 0] = a[:, 0] + minus, b[:, 0] + plus
    inner, squares = (a * b).sum(axis=1), (a**2 + b**2).sum(axis=1)
    return inner / np.sqrt(squares + 2 * rho * inner), (squares - 2 * rho * inner) / (2 * count)


@pytest.mark.parametrize(("count", "rho"), [(1, 0.95), (20, 0.855), (45, 0.7)])
def test_a_size_critical_value_marks_the_size_that_it_claims(count, rho):
    from scipy.optimize import brentq

    value = critical_values(count, rho)[1]
    strength = brentq(
        lambda m: np.quantile(limit_draws(count, rho, 0, m)[1], 0.95) - value, 0, 60, xtol=0.01
    )
    assert np.mean(np.abs(limit_draws(count, rho, 0, strength)[0]) > 1.96) == pytest.approx(
        0.10, abs=0.005
    )


def test_the_shipped_table_is_what_the_simulation_gives():
    np.testing.assert_allclose(critical_values(12, -0.9), simulate(12, 0.9, 2**17), rtol=1e-3)


@pytest.fixture(scope="module")
def demand():
    frame = ml.datasets.synthetic_duopolies(30_000, cost_slope=-0.5)
    return ml.Logit(ml.Market.from_frame(frame), -1)


@pytest.fixture(scope="module")
def tests(demand):
    sets = {"indistinct": "rival_w1 + rival_w2", "distinct": "x1 + rival_x1"}
    models = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}
    return ml.compare_conduct(demand, models, ml.LinearCost("w1 + w2", scale=True), sets)


def test_distinct_instruments_reject_the_wrong_model(tests):
    test = tests["distinct"]
    assert test.confidence_set == ["Bertrand"]
    assert not test.to_frame()["weak"].item()
    assert test.best.regression.coefficients["output"] == pytest.approx(-0.5, abs=0.1)
    assert "rejects Cournot" in repr(test)
    assert ml.instrument_distinctness(test).to_frame()["distinct"].item()


def test_indistinct_instruments_are_flagged(tests):
    test = tests["indistinct"]
    assert test.to_frame()["weak"].item()
    with pytest.warns(ml.InferenceWarning) as caught:
        _ = test.best
    assert "weak for Bertrand vs Cournot" in str(caught[-1].message)
    diagnostic = ml.instrument_distinctness(test)
    assert not diagnostic.to_frame()["distinct"].item()
    assert "another channel" in repr(diagnostic)


def test_several_sets_give_what_each_gives_alone(demand, tests):
    models = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}
    alone = ml.compare_conduct(
        demand, models, ml.LinearCost("w1 + w2", scale=True), "x1 + rival_x1"
    )
    assert tests.to_frame().loc["distinct"].equals(alone.to_frame())
    assert list(tests.mcs.columns) == ["indistinct", "distinct"]
    assert "distinct: At the 5% level" in repr(tests)


def test_distinctness_ratios_are_just_identified_estimates(demand, tests):
    ratios = ml.instrument_distinctness(tests["distinct"]).ratios
    alone = ml.Supply.fit(demand, ml.Cournot(), ml.LinearCost("w1 + w2", scale=True), "rival_x1")
    assert ratios.loc["rival_x1", "Cournot"] == pytest.approx(
        alone.regression.coefficients["output"]
    )


def test_scale_economies_beat_constant_cost(demand):
    models = {
        "constant": (ml.Bertrand(), ml.LinearCost("w1 + w2")),
        "scale": (ml.Bertrand(), ml.LinearCost("w1 + w2", scale=True)),
    }
    test = ml.compare_conduct(demand, models, instruments="x1 + x2 + rival_x1")
    assert test.confidence_set == ["scale"]
    assert test.f.iloc[0, 1] > 100
    with pytest.raises(ml.SpecificationError, match="different units"):
        ml.compare_conduct(demand, models | {"log": ml.Cournot()}, ml.LogCost("w1"), "x1 + x2")


def test_plots_draw_every_model_and_pair(tests):
    test = tests["distinct"]
    assert [label.get_text() for label in test.plot_lerner().get_yticklabels()] == [
        "Bertrand",
        "Cournot",
    ]
    assert test.plot_pairs().lines[-1].get_xdata()[0] == test.t.iloc[0, 1]
