"""Cross-validation and power analysis."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import marketlab as ml
from synthetic import cars, market_of

MODELS = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}


@pytest.mark.parametrize("absorb", [None, "firm_ids", "firm_ids + country"])
def test_predictions_match_a_regression_without_the_market(absorb):
    frame = cars(markets=12)
    demand, cost = ml.Logit(market_of(frame), -0.5), ml.LogCost("x", absorb=absorb, scale=True)
    test = ml.compare_conduct(demand, MODELS, cost, "z1 + z2 + z3")
    result = ml.cross_validate(test, shares="observed")
    markups = test.supplies["Cournot"].markups.values
    frame = frame.assign(y=np.log(frame.prices - markups), q=np.log(frame.shares * frame.buyers))
    dummies = "".join(f" + C({name.strip()})" for name in absorb.split("+")) if absorb else ""
    held = frame.market_ids == 2004
    fit = IV2SLS.from_formula(f"y ~ 1 + x{dummies} + [q ~ z1 + z2 + z3]", frame[~held]).fit()
    expected = (np.exp(fit.predict(data=frame).iloc[:, 0]) + markups)[held]
    np.testing.assert_allclose(result.predictions["Cournot"][held], expected, rtol=1e-8)
    error = np.sqrt(np.mean((expected - frame.prices[held]) ** 2))
    assert result.to_frame().loc[2004, "Cournot"] == pytest.approx(error)
    assert "markets won" in repr(result)
    assert len(result.plot().lines[0].get_ydata()) == 12


@pytest.mark.parametrize("shares", ["observed", "equilibrium"])
def test_without_cost_shocks_the_true_model_predicts_exactly(shares):
    frame = ml.datasets.simulate_market(
        cars(markets=10),
        lambda market: ml.Logit(market, -0.5),
        ml.Cournot(),
        ml.LogCost(scale=True),
        utility="2 + z1 + z2",
        cost_index="1.5 + 0.3 * w",
        output_coefficients=[-0.04],
    )
    demand = ml.Logit(ml.Market.from_frame(frame), -0.5)
    test = ml.compare_conduct(demand, MODELS, ml.LogCost("w", scale=True), "z1 + z2")
    errors = ml.cross_validate(test, [2001, 2002], shares=shares).to_frame()
    assert errors["Cournot"].max() < 1e-8 < 1e-3 < errors["Bertrand"].min()


@pytest.mark.parametrize("shares", ["observed", "equilibrium"])
def test_a_rule_of_thumb_cannot_see_the_price_that_it_predicts(shares):
    demand = ml.Logit(market_of(cars(markets=12)), -0.5)
    models = {"low": ml.RuleOfThumb(1.2), "high": ml.RuleOfThumb(3)}
    errors = ml.cross_validate(
        ml.compare_conduct(demand, models, ml.LogCost("x"), "z1"), shares=shares
    ).to_frame()
    np.testing.assert_allclose(errors["low"], errors["high"])


@pytest.mark.parametrize(
    "cost", [ml.LogCost("x + C(market_ids)"), ml.LogCost("x", absorb="market_ids")]
)
def test_effects_that_other_markets_lack_are_flagged(cost):
    test = ml.compare_conduct(ml.Logit(market_of(cars(markets=12)), -0.5), MODELS, cost, "z1")
    with pytest.warns(ml.DataWarning, match="Other markets lack"):
        ml.cross_validate(test, [2003])


def duopoly_test(markets, seed=0):
    market = ml.Market.from_frame(ml.datasets.synthetic_duopolies(markets, seed=seed))
    return ml.compare_conduct(
        ml.Logit(market, -1), MODELS, ml.LinearCost("w1 + w2"), "x1 + rival_x1"
    )


@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
@pytest.mark.slow
def test_power_is_near_that_of_fresh_samples():
    fresh = [duopoly_test(400, seed).mcs["Cournot"] < 0.05 for seed in range(100)]
    analyses = [
        ml.power_analysis(duopoly_test(400, seed), "Bertrand", 25, seed=seed) for seed in range(4)
    ]
    table = sum(each.to_frame() for each in analyses) / 4
    assert 0.2 < np.mean(fresh) < 0.9
    assert table.loc["Cournot", "rejected"] == pytest.approx(np.mean(fresh), abs=0.17)
    assert table.loc["Bertrand", "rejected"] < 0.03
    assert "with Bertrand true" in repr(analyses[0])


@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
@pytest.mark.slow
def test_power_does_not_depend_on_the_workers():
    test = duopoly_test(100)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        parallel = ml.power_analysis(test, "Cournot", 15, seed=3, executor=executor)
    pd.testing.assert_frame_equal(
        parallel.to_frame(), ml.power_analysis(test, "Cournot", 15, seed=3).to_frame()
    )
    with pytest.raises(ml.SpecificationError, match="'Bertrand', 'Cournot'"):
        ml.power_analysis(test, "Stackelberg")
