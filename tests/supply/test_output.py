"""Costs with several output terms, and output pooled at several levels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import marketlab as ml
from synthetic import CONDUCTS, DEMANDS, cars, market_of

Z = "z1 + z2 + z3 + z4"


@pytest.fixture
def frame():
    frame = cars(markets=30, most=12, firms=2)
    frame["q"] = frame.shares * frame.buyers
    return frame.assign(
        platform=frame.firm_ids.astype(str) + frame.segment, made=frame.q * frame.z1
    )


def fit(frame, cost, **roles):
    supply = ml.Supply.fit(ml.Logit(market_of(frame, **roles), -0.8), ml.Bertrand(), cost, Z)
    return supply.regression, frame.assign(y=np.log(supply.marginal_cost.values))


@pytest.mark.parametrize("production", [None, "made", "pooled"])
@pytest.mark.parametrize(
    ("pool", "keys"),
    [
        ("product", ["product_ids"]),
        ("plant", ["firm_ids", "country"]),
        ("platform", ["platform", "country"]),
        ("firm", ["firm_ids"]),
    ],
)
def test_pools(frame, pool, keys, production):
    frame["pooled"] = frame.groupby(["market_ids", *keys])["made" if production else "q"].transform(
        "sum"
    )
    regression, data = fit(frame, ml.LogCost("x", scale=True, pool=pool), production=production)
    expected = IV2SLS.from_formula(f"y ~ 1 + x + [np.log(pooled) ~ {Z}]", data).fit()
    assert regression.coefficients["log(output)"] == pytest.approx(
        expected.params["np.log(pooled)"]
    )


def test_quadratic_cost(frame):
    regression, data = fit(frame, ml.LogCost("x", scale="quadratic"))
    expected = IV2SLS.from_formula(f"y ~ 1 + x + [q + I(q**2) ~ {Z}]", data).fit()
    order = ["output", "output squared"]
    np.testing.assert_allclose(
        regression.coefficients[order], expected.params.iloc[2:][["q", "I(q ** 2)"]], rtol=1e-7
    )
    np.testing.assert_allclose(
        regression.standard_errors[order], expected.std_errors[["q", "I(q ** 2)"]], rtol=1e-7
    )
    # Sanderson and Windmeijer's F: the first stage of what the other term leaves.
    data["left"] = IV2SLS.from_formula(f"q ~ 1 + x + [I(q**2) ~ {Z}]", data).fit().resids
    wald = (
        IV2SLS.from_formula(f"left ~ 1 + x + {Z}", data)
        .fit()
        .wald_test(formula=[f"z{k} = 0" for k in range(1, 5)])
    )
    assert regression.first_stage_f["output"] == pytest.approx(wald.stat / 3)


def test_scale_with_scope(frame):
    regression, data = fit(frame, ml.LogCost("x", scale=True, scope="plant"))
    rest = data.groupby(["market_ids", "firm_ids", "country"]).q.transform("sum") - data.q
    data = data.assign(alone=(rest < 1e-9) * 1.0, rest=np.log(rest.where(rest > 1e-9, 1)))
    expected = IV2SLS.from_formula(f"y ~ 1 + x + alone + [np.log(q) + rest ~ {Z}]", data).fit()
    np.testing.assert_allclose(
        regression.coefficients.iloc[:2], expected.params[["np.log(q)", "rest"]], rtol=1e-7
    )


def test_ols(frame):
    regression, data = fit(frame, ml.LogCost("x", scale=True, estimator="ols"))
    expected = IV2SLS.from_formula("y ~ 1 + x + np.log(q)", data).fit()
    assert regression.coefficients["log(output)"] == pytest.approx(expected.params["np.log(q)"])
    assert regression.standard_errors["log(output)"] == pytest.approx(
        expected.std_errors["np.log(q)"]
    )
    assert "OLS on" in repr(regression)


class RootCost(ml.Cost):
    """A user's own cost function."""

    def transform(self, cost):
        return np.sqrt(cost)

    def inverse(self, value):
        return value**2

    def output_terms(self, output, siblings):
        return {"root output": np.sqrt(output)}


@pytest.mark.parametrize(
    ("cost", "slopes"),
    [
        (ml.LogCost("w", scale=True, pool="plant"), [-0.05]),
        (ml.LogCost("w", scale=True, scope="firm"), [-0.04, -0.02]),
        (ml.LogCost("w", scale="quadratic"), [-1e-3, 5e-6]),
        (RootCost("w"), [-0.01]),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("demand", "conduct"), list(zip(DEMANDS, CONDUCTS)))
def test_simulated_costs_are_recovered_and_carry_into_counterfactuals(
    frame, demand, conduct, cost, slopes
):
    make, conduct = DEMANDS[demand], CONDUCTS[conduct] if conduct != "Mixed" else ml.Mixed([0])
    roles = {"size": "buyers", "origin": "country", "home": "us"}
    data = ml.datasets.simulate_market(
        frame,
        make,
        conduct,
        cost,
        utility="1 + z1 + z2 * z3 / 2",
        cost_index="2 + 0.2 * w",
        output_coefficients=slopes,
        **roles,
    )
    market = market_of(data)
    siblings = ml.instruments.rival_sums(market, "z1", same_firm=True)
    supply = ml.Supply.fit(make(market), conduct, cost, [Z, siblings])
    np.testing.assert_allclose(
        supply.regression.coefficients.iloc[: len(slopes)], slopes, rtol=1e-6
    )

    result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.02)).to_frame()
    after = market_of(
        data.assign(
            prices=result.price,
            shares=result.quantity / data.buyers,
            duty=0.02 * (data.country != "us"),
        ),
        tariff="duty",
    )
    again = ml.Supply.fit(make(after), conduct, cost, [Z, siblings])
    pd.testing.assert_series_equal(
        again.regression.coefficients, supply.regression.coefficients, atol=1e-7
    )
