"""Ordinary tables whose form could change an answer without anyone noticing."""

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from synthetic import agents, cars, market_of

MODELS = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}


@pytest.fixture
def frame():
    return cars(markets=12)


def run(market, instruments="z1 + z2", formula="x", **options):
    return ml.compare_conduct(
        ml.Logit(market, -0.5), MODELS, ml.LogCost(formula), instruments, **options
    )


def test_results_line_up_with_a_multiindex(frame):
    expected = ml.Bertrand().markups(ml.Logit(market_of(frame), -0.5)).values
    indexed = frame.set_index(["market_ids", "product_ids"])
    market = market_of(indexed)
    indexed["markup"] = ml.Bertrand().markups(ml.Logit(market, -0.5)).to_series()[::-1]
    np.testing.assert_array_equal(indexed["markup"], expected)
    assert run(market, indexed[["z1", "z2"]]).t.equals(run(market).t)
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Cournot())
    assert ml.counterfactual(supply, withdraw=["p1"]).to_frame().index[0] == indexed.index[0]


def test_columns_line_up_after_zero_shares_leave_a_repeated_index(frame):
    frame.loc[3, "shares"], frame.index = 0, np.zeros(len(frame), dtype=int)
    with pytest.warns(ml.DataWarning):
        market = market_of(frame, zero_shares="drop")
    assert run(market, frame[["z1", "z2"]]).t.equals(run(market).t)


def test_dates_as_market_ids(frame):
    dates = pd.to_datetime(frame.market_ids.astype(str))
    market = market_of(frame.assign(market_ids=dates.dt.as_unit("ns")))
    people = agents().merge(
        pd.DataFrame({"market_ids": dates.dt.as_unit("s").unique()}), how="cross"
    )
    demand = ml.MixedLogit(market, people, price_coefficient="-1 / income")
    for label in (market.markets[0], market.data.market.values[0], "2000-01-01"):
        assert len(demand.jacobian(label)) == (frame.market_ids == 2000).sum()
    assert (
        market.by("firm", markets=market.markets[:2])["products"].sum()
        == (frame.market_ids < 2002).sum()
    )


def test_instruments_without_names_of_their_own(market, frame):
    expected = run(market, "z1 + z2 + z3", variance="published").t
    unnamed = [pd.Series(frame[name].to_numpy()) for name in ("z1", "z2", "z3")]
    for instruments in (unnamed, frame[["z1", "z2", "z3"]].to_numpy()):
        assert run(market, instruments, variance="published").t.equals(expected)


def test_transforms_that_keep_state(market):
    np.testing.assert_allclose(
        run(market, formula="poly(x, 2)").t, run(market, formula="x + I(x**2)").t
    )


def test_price_and_output_are_recognised_under_any_name(frame):
    market = market_of(frame.rename(columns={"prices": "list price"}), price="list price")
    for formula in ("I(price**2)", "`list price`:x"):
        with pytest.raises(ml.SpecificationError, match="out of the formula"):
            ml.Logit.fit(market, formula, instruments="z1")
    with pytest.warns(ml.DataWarning, match="scale=True"):
        run(market, formula="log(quantity)")


def test_output_without_a_market_size_is_flagged(frame):
    frame = frame.assign(
        made=frame.shares * frame.buyers, to=frame.market_ids % 2, year=frame.market_ids // 2
    )
    for roles in ({"production": "made"}, {"destination": "to", "period": "year"}):
        demand = ml.Logit(ml.Market.from_frame(frame, **roles), -0.5)
        with pytest.warns(ml.DataWarning, match="no size"):
            ml.counterfactual(ml.Supply.calibrate(demand, ml.Bertrand(), -0.05))


def test_a_plants_production_is_never_counted_twice():
    frame = cars(markets=12, most=14, firms=2)
    frame["made"] = (
        (frame.shares * frame.buyers)
        .groupby([frame.market_ids, frame.firm_ids, frame.country])
        .transform("sum")
    )
    cost = ml.LogCost("x", scale=True, pool="firm")

    def fit(**roles):
        return ml.Supply.fit(ml.Logit(market_of(frame, **roles), -0.8), ml.Bertrand(), cost, "z1")

    with pytest.raises(ml.DataError, match="production_level="):
        fit(production="made")
    assert fit(production="made", production_level="plant").scale_elasticity == pytest.approx(
        fit().scale_elasticity
    )
