import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import marketlab as ml
from marketlab.datasets.demo import INSTRUMENTS
from synthetic import CONDUCTS, DEMANDS, market_of


@pytest.mark.parametrize(
    ("cost", "outcome", "term"), [(ml.LogCost, "np.log(c)", "np.log(q)"), (ml.LinearCost, "c", "q")]
)
def test_cost_regressions_match_linearmodels(petrin, cost, outcome, term):
    function = cost("log(hpwt) + air + trend", absorb="firm_ids", scale=True)
    supply = ml.Supply.fit(
        petrin, ml.Cournot(), function, instruments=INSTRUMENTS[:5], cluster="clustering_ids"
    )
    frame = petrin.market.to_frame().assign(c=supply.marginal_cost.values)
    excluded = " + ".join(INSTRUMENTS[:5])
    formula = f"{outcome} ~ 1 + np.log(hpwt) + air + trend + C(firm_ids) + [{term} ~ {excluded}]"
    expected = IV2SLS.from_formula(formula, frame).fit(
        cov_type="clustered", clusters=frame.clustering_ids
    )
    terms, regression = [term, "np.log(hpwt)", "air", "trend"], supply.regression
    np.testing.assert_allclose(regression.coefficients, expected.params[terms], rtol=1e-7)
    np.testing.assert_allclose(regression.standard_errors, expected.std_errors[terms], rtol=1e-7)
    np.testing.assert_allclose(regression.residuals, expected.resids, atol=1e-8)
    wald = expected.first_stage.diagnostics["f.stat"].item()
    assert regression.first_stage_f.item() == pytest.approx(wald / 5, rel=1e-6)
    slope = expected.params[term]
    elasticity = (
        slope if cost is ml.LogCost else np.average(slope * frame.q / frame.c, weights=frame.q)
    )
    assert supply.scale_elasticity == pytest.approx(elasticity, rel=1e-6)
    assert "clustered by clustering_ids" in repr(supply)


def test_production_takes_the_place_of_sales(frame):
    frame["made"] = frame.shares * frame.buyers * frame.z1 * 2
    demand = ml.Logit(market_of(frame, production="made"), -0.5)
    supply = ml.Supply.fit(demand, ml.Bertrand(), ml.LogCost("x", scale=True), "z1 + z2")
    data = frame.assign(c=supply.marginal_cost.values)
    expected = IV2SLS.from_formula("np.log(c) ~ 1 + x + [np.log(made) ~ z1 + z2]", data).fit()
    assert supply.scale_elasticity == pytest.approx(expected.params["np.log(made)"])


def test_negative_costs(frame):
    frame.loc[4, "prices"] = 0.5
    demand, name = ml.Logit(market_of(frame), -0.5), f"{frame.product_ids[4]} in 2000"
    arguments = (demand, ml.Cournot(), ml.LogCost("x"))
    cost = frame.prices - ml.Cournot().markups(demand).values
    with pytest.raises(ml.DataError, match=rf"Cournot\(\).*{name}.*negative_costs.*Supply.fit"):
        ml.Supply.fit(*arguments)
    with pytest.warns(ml.DataWarning, match="Left 1 row out"):
        dropped = ml.Supply.fit(*arguments, negative_costs="drop").regression
    assert dropped.dropped == 1
    assert dropped.coefficients["x"] == pytest.approx(
        np.polyfit(frame.x.drop(4), np.log(cost.drop(4)), 1)[0]
    )
    with pytest.warns(ml.DataWarning, match="Raised the cost of 1 row"):
        floored = ml.Supply.fit(*arguments, negative_costs="floor").regression
    assert floored.coefficients["x"] == pytest.approx(
        np.polyfit(frame.x, np.log(cost.clip(0.005)), 1)[0]
    )
    assert ml.Supply.fit(demand, ml.Cournot(), ml.LinearCost("x")).marginal_cost[4] == cost[4]

    with pytest.raises(ml.DataError, match=name):
        ml.Supply.calibrate(demand, ml.Cournot(), -0.05)
    with pytest.warns(ml.DataWarning, match=name):
        supply = ml.Supply.calibrate(demand, ml.Cournot(), -0.05, negative_costs="keep")
    with pytest.warns(ml.EquilibriumWarning, match="zero or less.*subsidy"):
        result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.1))
    assert result.data.production_cost[4] == cost[4]


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("demand", DEMANDS)
def test_first_order_residuals(market, frame, demand, conduct):
    supply = ml.Supply.calibrate(DEMANDS[demand](market), CONDUCTS[conduct], -0.05)
    np.testing.assert_allclose(supply.first_order_residuals(), 0, atol=1e-10)
    cheaper = supply.first_order_residuals(production_cost=supply.production_cost - 1)
    np.testing.assert_allclose(cheaper, 1)
    assert (supply.first_order_residuals(frame.prices + 1) > 0.5).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: ml.Supply.fit(d, ml.Bertrand(), ml.LogCost("x", scale=True)), "instruments="),
        (lambda d: ml.Supply.fit(d, ml.Bertrand, ml.LogCost("x")), "with the brackets"),
        (lambda d: ml.Supply.fit(d, ml.Bertrand(), "x"), "LogCost"),
        (lambda d: ml.Supply.fit(d, ml.Bertrand(), ml.LogCost("x"), cluster="make"), "'make'"),
        (lambda d: ml.Supply.calibrate(d.market, ml.Bertrand()), "Expected a Demand"),
        (lambda d: ml.Supply.calibrate(d, ml.Bertrand(), -11), "above -1"),
        (lambda d: ml.LogCost("x", scale=-0.1), "not an option"),
    ],
)
def test_bad_arguments(market, call, message):
    with pytest.raises(ml.MarketLabError, match=message):
        call(ml.Logit(market, -0.5))


def test_sales_as_a_shifter_are_flagged(market):
    with pytest.warns(ml.DataWarning, match="scale=True"):
        ml.Supply.fit(ml.Logit(market, -0.5), ml.Bertrand(), ml.LogCost("log(shares)"))


def test_to_frame_lines_up_with_the_users_table(frame):
    shuffled = frame.sample(frac=1, random_state=0)
    table = ml.Supply.calibrate(ml.Logit(market_of(shuffled), -0.5), ml.Bertrand()).to_frame()
    owned = frame.groupby(["market_ids", "firm_ids"]).shares.transform("sum")
    pd.testing.assert_series_equal(table.markup.sort_index(), 2 / (1 - owned), check_names=False)
