"""The compiled mixed logit paths against the general one, and against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import marketlab as ml
from marketlab.conduct.agent_markups import AgentPricing
from marketlab.conduct.game import GamePricing
from marketlab.conduct.pricing import Players
from marketlab.model.wedges import Wedges
from synthetic import agents, cars, market_of


@pytest.mark.parametrize("conduct", [ml.Bertrand(), ml.Cournot(), ml.Monopoly()], ids=repr)
@given(seed=st.integers(0, 10**6), firms=st.integers(1, 6))
def test_markups_responses_and_second_order_conditions(conduct, seed, firms):
    frame, rng = cars(seed, markets=1, most=14, firms=firms), np.random.default_rng(seed)
    market = market_of(frame, sales_tax="parts")
    # Very unequal price sensitivities make second-order conditions fail now and then.
    demand = ml.MixedLogit(
        market, agents(), price_coefficient="-0.4 * exp(1.5 * nu)", tastes={"x": "income"}
    )
    rows, every = np.arange(len(frame)), np.ones(1, dtype=bool)
    fast = conduct._pricing(
        demand._one_market(rows), Players.observed(market, rows, Wedges.in_force(market))
    )
    assert isinstance(fast, AgentPricing)
    general = GamePricing(fast.system, fast.players, fast.game)

    prices, change = (
        frame.prices.to_numpy() * rng.uniform(0.7, 1.3, len(rows)),
        rng.normal(size=len(rows)),
    )
    markups = fast.evaluate(prices, every).markups
    np.testing.assert_allclose(markups, general.evaluate(prices, every).markups, rtol=1e-9)
    found, expected = (each.examine(prices, markups, every, None) for each in (fast, general))
    assert found.not_maximised.any() == expected.not_maximised.any()
    ((positions, respond),) = found.responses
    up, down = (general.evaluate(prices + step * change, every).markups for step in (1e-5, -1e-5))
    slope = ((up - down) / 2e-5)[positions]
    np.testing.assert_allclose(
        respond(change[positions])[0], slope, atol=5e-3 * np.abs(slope).max()
    )
