import numpy as np
import pandas as pd
import pyblp
import pytest
from linearmodels.iv import IV2SLS

import marketlab as ml

INSTRUMENTS = [f"demand_instruments{k}" for k in (0, 1, 3, 4, 5, 6, 7)]


@pytest.fixture(scope="module")
def cars():
    frame = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION)
    frame["odds"] = np.log(frame.shares / (1 - frame.groupby("market_ids").shares.transform("sum")))
    in_nest = frame.groupby(["market_ids", "air"]).shares
    frame["rho"] = np.log(frame.shares / in_nest.transform("sum"))
    return frame.assign(in_nest=in_nest.transform("size"))


@pytest.mark.parametrize("absorb", [None, "firm_ids", "C(region) + air"])
@pytest.mark.parametrize("cluster", [None, "clustering_ids"])
def test_logit_matches_linearmodels(cars, absorb, cluster):
    market = ml.Market.from_frame(cars)
    demand = ml.Logit.fit(
        market, "log(hpwt) + space", instruments=INSTRUMENTS, absorb=absorb, cluster=cluster
    )
    dummies = {None: "", "firm_ids": "+ C(firm_ids)"}.get(absorb, "+ C(region) + C(air)")
    formula = f"odds ~ 1 + np.log(hpwt) + space {dummies} + [prices ~ {' + '.join(INSTRUMENTS)}]"
    options = {"cov_type": "clustered", "clusters": cars[cluster].factorize()[0]} if cluster else {}
    expected = IV2SLS.from_formula(formula, cars).fit(**options)
    terms, ours = ["prices", "np.log(hpwt)", "space"], ["price", "log(hpwt)", "space"]
    regression = demand.regression
    np.testing.assert_allclose(regression.coefficients[ours], expected.params[terms], rtol=1e-7)
    np.testing.assert_allclose(
        regression.standard_errors[ours], expected.std_errors[terms], rtol=1e-7
    )
    wald = expected.first_stage.diagnostics.loc["prices", "f.stat"]
    assert regression.first_stage_f["price"] == pytest.approx(wald / 7, rel=1e-6)
    assert demand.price_coefficient == regression.coefficients["price"]


def test_nested_logit_matches_linearmodels(cars):
    instruments = " + ".join([*INSTRUMENTS, "in_nest"])
    demand = ml.NestedLogit.fit(
        ml.Market.from_frame(cars), "hpwt + space", instruments=instruments, nest="air"
    )
    expected = IV2SLS.from_formula(
        f"odds ~ 1 + hpwt + space + [prices + rho ~ {instruments}]", cars
    ).fit()
    assert demand.price_coefficient == pytest.approx(expected.params["prices"], rel=1e-8)
    assert demand.rho == pytest.approx(expected.params["rho"], rel=1e-8)
    assert demand.regression.standard_errors["rho"] == pytest.approx(expected.std_errors["rho"])
    assert "first-stage F for rho" in repr(demand)


def test_missing_cells(cars):
    holed = cars.assign(unused=np.nan)
    holed.loc[[5, 8], "hpwt"] = [0, np.nan]
    market = ml.Market.from_frame(holed)
    with pytest.raises(ml.DataError, match=r"'hpwt'.*1 row \(8\)"):
        ml.Logit.fit(market, "log(hpwt)", instruments=INSTRUMENTS)
    with pytest.raises(ml.DataError, match=r"'log\(hpwt\)'.*1 row \(5\)"):
        ml.Logit.fit(ml.Market.from_frame(holed.drop(8)), "log(hpwt)", instruments=INSTRUMENTS)
    with pytest.warns(ml.DataWarning, match="Left 1 row out"):
        demand = ml.Logit.fit(market, "log(hpwt)", instruments=INSTRUMENTS, missing="drop")
    formula = f"odds ~ 1 + np.log(hpwt) + [prices ~ {' + '.join(INSTRUMENTS)}]"
    expected = IV2SLS.from_formula(formula, cars.drop([5, 8])).fit()
    assert demand.price_coefficient == pytest.approx(expected.params["prices"], rel=1e-8)
    assert demand.regression.dropped == 2
    np.testing.assert_allclose(demand.shares(), cars.shares)


@pytest.mark.parametrize(
    ("formula", "instruments", "message"),
    [
        ("hpwt + log(prices)", INSTRUMENTS, "Leave 'prices' out"),
        ("hpwt", [], "at least 1 instrument"),
        ("hpwt", "prices", None),
        ("odds ~ hpwt", INSTRUMENTS, "right-hand side"),
        ("hpwt +* air", INSTRUMENTS, "cannot be evaluated"),
        ("horsepower", INSTRUMENTS, "no column 'horsepower'"),
        ("text", INSTRUMENTS, "numbers as text"),
    ],
)
def test_specifications(cars, formula, instruments, message):
    market = ml.Market.from_frame(cars.assign(text=cars.hpwt.astype(str)))
    if message is None:
        slope = np.linalg.lstsq(np.c_[cars.prices, cars.hpwt, np.ones(len(cars))], cars.odds)[0][0]
        assert ml.Logit.fit(
            market, formula, instruments=instruments
        ).price_coefficient == pytest.approx(slope)
        return
    with pytest.raises(ml.MarketLabError, match=message):
        ml.Logit.fit(market, formula, instruments=instruments)


def test_a_weak_first_stage_heads_the_report(cars, tmp_path):
    # An instrument that is almost all noise, and whose noise is orthogonal to the regression.
    known = np.c_[np.ones(len(cars)), cars.prices, cars.odds]
    noise = np.random.default_rng(0).normal(size=len(cars))
    noise -= known @ np.linalg.lstsq(known, noise, rcond=None)[0]
    market = ml.Market.from_frame(cars.assign(faint=noise + 0.002 * cars.prices))
    weak = ml.Logit.fit(market, instruments="faint")
    (message,) = weak.warnings
    assert "price" in message and "weak" in message
    ml.write_report(tmp_path / "study.html", weak)
    assert f"Section 1. {message}" in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert ml.Logit.fit(market, instruments=INSTRUMENTS).warnings == ()
    assert ml.Logit(market, -0.1).warnings == ()


def test_a_positive_estimate_is_refused(cars):
    market = ml.Market.from_frame(cars.assign(prices=100 - cars.prices))
    with pytest.raises(ml.SpecificationError, match=r"slope upward.*price_coefficient="):
        ml.Logit.fit(market, "hpwt", instruments=INSTRUMENTS)
