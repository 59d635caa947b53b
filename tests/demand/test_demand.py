"""What every demand must satisfy."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import marketlab as ml
from synthetic import DEMANDS, LogPriceDemand, agents, differences, market_of, nested_shares

EVERY = DEMANDS | {"own": LogPriceDemand}


@pytest.fixture(params=EVERY)
def demand(request, market):
    return EVERY[request.param](market)


def moved(frame):
    return frame.prices.to_numpy() * np.random.default_rng(0).uniform(0.8, 1.3, len(frame))


def test_observed_shares_come_back(demand, frame):
    np.testing.assert_allclose(demand.shares(), frame.shares, rtol=1e-11)


def test_derivatives_at_other_prices_match_finite_differences(demand, frame):
    prices, rows = moved(frame), (frame.market_ids == 2002).to_numpy()
    expected = differences(lambda p: demand.shares(p).values, prices)[np.ix_(rows, rows)]
    shares = demand.shares(prices).values[rows]
    np.testing.assert_allclose(demand.jacobian(2002, prices), expected, rtol=1e-6)
    elasticities = demand.elasticities(2002, prices[rows])
    np.testing.assert_allclose(elasticities, expected * prices[rows] / shares[:, None], rtol=1e-6)
    np.testing.assert_allclose(demand.own_elasticities(prices)[rows], np.diag(elasticities))
    diversion = demand.diversion_ratios(2002, prices)
    np.testing.assert_allclose(diversion.sum("to"), 1)
    assert diversion[0, 1] == pytest.approx(-expected[1, 0] / expected[0, 0], rel=1e-6)
    assert list(diversion["product"].values) == list(frame.product_ids[rows])


@pytest.mark.parametrize("name", DEMANDS)
def test_surplus_is_the_area_under_demand(name, market, frame):
    demand, start = DEMANDS[name](market), frame.prices.to_numpy()
    step, rows = moved(frame) - start, (frame.market_ids == 2001).to_numpy()
    area = quad(lambda t: (demand.shares(start + t * step).values * step)[rows].sum(), 0, 1)[0]
    change = demand.consumer_surplus(start + step) - demand.consumer_surplus()
    assert float(change.sel(market=2001)) == pytest.approx(-1100 * area, rel=1e-9)


def test_an_infinite_price_is_the_limit_of_a_high_one(demand, frame):
    high, gone = moved(frame), moved(frame)
    high[[0, 9]], gone[[0, 9]] = 1e5, np.inf
    np.testing.assert_allclose(demand.shares(gone), demand.shares(high), atol=1e-14)


@pytest.mark.parametrize("name", DEMANDS)
def test_extreme_prices_do_not_overflow(name, market, frame):
    shares = DEMANDS[name](market).shares(frame.prices - 5000)
    np.testing.assert_allclose(shares.groupby("market").sum(), 1)


@pytest.mark.parametrize("name", DEMANDS)
def test_shuffled_rows_and_labelled_prices(name, frame):
    prices = pd.Series(moved(frame), frame.index)
    shuffled = frame.sample(frac=1, random_state=1)
    expected = DEMANDS[name](market_of(frame)).shares(prices).to_series()
    found = DEMANDS[name](market_of(shuffled)).shares(prices).to_series()
    np.testing.assert_allclose(found, expected[shuffled.index], rtol=1e-10)


def test_nested_logit_matches_the_textbook_formula(frame):
    one = frame[frame.market_ids == 2000].copy()
    utility, nests = np.linspace(-2, -1, len(one)), one.segment.to_numpy()
    one["shares"], step = nested_shares(utility, nests, 0.6), np.linspace(-1, 2, len(one))
    demand = ml.NestedLogit(market_of(one), price_coefficient=-0.3, rho=0.6, nest="segment")
    expected = nested_shares(utility - 0.3 * step, nests, 0.6)
    np.testing.assert_allclose(demand.shares(one.prices + step), expected, rtol=1e-12)


def test_identical_agents_are_a_logit(market, frame):
    mixed = ml.MixedLogit(market, agents(), price_coefficient=-0.5)
    expected = ml.Logit(market, -0.5).shares(moved(frame))
    np.testing.assert_allclose(mixed.shares(moved(frame)), expected, rtol=1e-11)


def test_inversion_with_wide_tastes_and_a_small_outside_good(frame):
    frame["shares"] *= 0.995 / frame.groupby("market_ids").shares.transform("sum")
    tastes = {"x": "25 * nu", "1": "8 * nu"}
    demand = ml.MixedLogit(
        market_of(frame), agents(200), price_coefficient="-1 / income", tastes=tastes
    )
    np.testing.assert_allclose(demand.shares(), frame.shares, rtol=1e-9)


def test_upward_sloping_demand(market):
    with pytest.raises(ml.SpecificationError, match="must be negative"):
        ml.Logit(market, 0.3)
    with pytest.raises(ml.SpecificationError, match="check the sign"):
        ml.MixedLogit(market, agents(), price_coefficient="1 / income")
    with pytest.warns(ml.DataWarning, match=r"2\.5% of the weight"):
        ml.MixedLogit(market, agents(), price_coefficient=np.r_[0.1, np.full(39, -0.5)])


@pytest.mark.parametrize(
    ("keywords", "table", "message"),
    [
        ({"price_coefficient": "__import__('os')"}, agents(), "not allowed"),
        ({"price_coefficient": "-1 / wage"}, agents(), "no column 'wage'"),
        ({"price_coefficient": "log(nu)"}, agents(), "undefined"),
        ({"price_coefficient": -1, "tastes": {"prices": "nu"}}, agents(), "involves price"),
        ({"price_coefficient": -1}, agents().assign(market_ids=2000), "2001, 2002, 2003"),
        ({"price_coefficient": -1}, agents().assign(weights=0.001), "weights sum to 0.04"),
    ],
)
def test_bad_agents(market, keywords, table, message):
    with pytest.raises(ml.MarketLabError, match=message):
        ml.MixedLogit(market, table, **keywords)


def test_a_users_demand_must_fit_the_data_and_may_lack_surplus(market):
    class Flat(ml.Demand):
        def market_shares(self, rows, prices):
            return np.full(len(rows), 0.01)

    with pytest.raises(ml.SpecificationError, match="does not return the Market's shares"):
        ml.Bertrand().markups(Flat(market))
    with pytest.raises(ml.SpecificationError, match="market_surplus"):
        LogPriceDemand(market).consumer_surplus()
    with pytest.raises(ml.SpecificationError, match="Subclass Demand"):
        type("Changed", (ml.Logit,), {"market_shares": Flat.market_shares})


def test_summaries_print(demand):
    assert "own price" in repr(demand)
