import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import marketlab as ml
from deviations import best_gain
from synthetic import CONDUCTS, DEMANDS, LogPriceDemand, cars, market_of


class Dense(ml.Conduct):
    """A user's conduct, which sends a built-in one down the general path."""

    def __init__(self, conduct):
        self.conduct = conduct

    def market_markups(self, state):
        return self.conduct.market_markups(state)


def test_mixed_markups_match_numerical_best_responses():
    """Appendix D.2 of Duarte et al. prints a sign that would give firm 0 a markup of 1.182186."""
    expected = np.array([1.608534, 1.608534, 1.421104, 1.421104, 1.285853])
    prices = np.array([1, 0.8, 1.2, 0.5, 1.1]) + expected
    odds = np.exp(np.array([2, 1.5, 2.2, 1, 1.8]) - prices)
    frame = pd.DataFrame({"market_ids": 0, "firm_ids": [0, 0, 1, 1, 2], "prices": prices})
    demand = ml.Logit(ml.Market.from_frame(frame.assign(shares=odds / (1 + odds.sum()))), -1)
    for conduct in (ml.Mixed([0, 2]), Dense(ml.Mixed([0, 2]))):
        np.testing.assert_allclose(conduct.markups(demand), expected, atol=1e-6)


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("make", [*DEMANDS.values(), LogPriceDemand], ids=[*DEMANDS, "asymmetric"])
def test_no_firm_gains_at_the_implied_costs(make, conduct):
    frame = cars(markets=1, most=6, firms=3)
    demand, rows = make(market_of(frame)), np.arange(len(frame))
    prices, firms = frame.prices.to_numpy(), frame.firm_ids.to_numpy()
    cost = prices - CONDUCTS[conduct].markups(demand).values
    quantity = {"Bertrand": firms < 0, "Cournot": firms >= 0, "Mixed": firms == 1}[conduct]

    def gain(own, cost):
        def profit(p, s):
            return ((p - cost) * s)[own].sum()

        return best_gain(
            lambda p: demand.market_shares(rows, p), profit, prices, own, quantity, [0]
        )

    assert max(gain(firms == firm, cost) for firm in range(3)) < 1e-9
    assert gain(firms == 0, cost * 1.01) > 1e-5


@given(
    seed=st.integers(0, 10**6),
    rho=st.sampled_from([0, 0.3, 0.9]),
    taxed=st.booleans(),
    data=st.data(),
)
def test_closed_forms_agree_with_the_general_condition(seed, rho, taxed, data):
    frame = cars(seed, markets=3, most=12, firms=data.draw(st.integers(1, 12)))
    market = market_of(frame, sales_tax="parts" if taxed else None)
    demand = ml.NestedLogit(market, -0.4, rho, "segment")
    setters = data.draw(st.sets(st.sampled_from(list(market.firms))))
    for conduct in (ml.Bertrand(), ml.Cournot(), ml.Mixed(setters)):
        np.testing.assert_allclose(
            conduct.markups(demand), Dense(conduct).markups(demand), rtol=1e-9
        )


@pytest.mark.parametrize("name", DEMANDS)
def test_mixed_conduct_at_its_extremes(name, frame):
    lone = frame.iloc[[0]].assign(market_ids=1999)
    demand = DEMANDS[name](market_of(pd.concat([frame, lone], ignore_index=True)))
    bertrand, cournot = ml.Bertrand().markups(demand), ml.Cournot().markups(demand)
    np.testing.assert_allclose(ml.Mixed([0, 1, 2, 3]).markups(demand), bertrand)
    np.testing.assert_allclose(ml.Mixed([]).markups(demand), cournot)
    monopoly = -lone.shares.item() / demand.jacobian(1999).item()
    for markups in (bertrand, cournot, ml.Mixed([1]).markups(demand)):
        assert markups[-1] == pytest.approx(monopoly)


def test_an_unknown_price_setter_is_refused(market):
    with pytest.raises(ml.UnknownLabelError, match="No firm in the data is called 'ford'"):
        ml.Mixed([0, "ford"]).markups(ml.Logit(market, -1))


@pytest.mark.parametrize(("markets", "products"), [(1, 9_000), (400_000, 2)])
def test_memory_is_linear_in_rows(markets, products):
    rows = markets * products
    frame = pd.DataFrame({"market_ids": np.repeat(np.arange(markets), products), "prices": 9.0})
    frame = frame.assign(
        firm_ids=np.arange(rows) % products, shares=0.5 / products, nest=np.arange(rows) % 3
    )
    demand = ml.NestedLogit(ml.Market.from_frame(frame), -1, 0.5, "nest")
    tracemalloc.start()
    ml.Mixed([0]).markups(demand)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * rows


def test_a_market_of_price_setters_alone_and_a_market_of_one_product():
    columns = {"market": [1, 1, 2, 3, 3], "firm": list("abcac"), "share": [0.2, 0.3, 0.4, 0.1, 0.2]}
    demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(columns).assign(price=9.0)), -2)
    markups = ml.Supply.calibrate(demand, ml.Mixed(["a", "b"])).markups
    np.testing.assert_allclose(markups[:3], 1 / (2 * (1 - np.array([0.2, 0.3, 0.4]))))
