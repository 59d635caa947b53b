"""Mergers, cost shocks, entry, withdrawal and frozen prices."""

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from deviations import best_gain
from synthetic import CONDUCTS, DEMANDS, cars, market_of

TARIFF = ml.TariffSchedule().on_goods(0.25)


def test_a_merger_with_savings_matches_pyblp(blp_pyblp):
    market = ml.datasets.blp_market()
    firms, supply = (
        market.data.firm.values,
        ml.Supply.calibrate(ml.PyBLPDemand(market, blp_pyblp), ml.Bertrand()),
    )
    merged, rows = np.where(firms == 18, 19, firms), market.data.market.values == 1990
    saving = -0.05 * (merged == 19)
    costs = blp_pyblp.compute_costs(market_id=1990) * (1 + saving[rows, None])
    expected = blp_pyblp.compute_prices(firm_ids=merged[rows], costs=costs, market_id=1990).ravel()
    for owners in ({18: 19}, {18: "new", 19: "new"}, merged, pd.Series(merged)[::-1]):
        result = ml.counterfactual(supply, markets=1990, owners=owners, cost_change=saving)
        np.testing.assert_allclose(result.data.price, expected, rtol=1e-6)
    assert set(result.to_frame().query("firm == 18")["owner"]) == {19}


@pytest.mark.parametrize("conduct", [*CONDUCTS, "weights"])
@pytest.mark.parametrize("demand", DEMANDS)
def test_frozen_prices_stay_and_the_rest_are_best_responses(demand, conduct):
    frame = cars(markets=1, most=8, firms=3)
    demand, rows, firms = (
        DEMANDS[demand](market_of(frame)),
        np.arange(len(frame)),
        frame.firm_ids.to_numpy(),
    )
    weight = 0.5 * (conduct == "weights")
    supply = ml.Supply.calibrate(demand, CONDUCTS.get(conduct, ml.Cournot(profit_weights=weight)))
    frozen = np.isin(rows, [0, 1])
    prices = ml.counterfactual(
        supply, TARIFF, freeze=list(frame.product_ids[frozen])
    ).data.price.values
    np.testing.assert_array_equal(prices[frozen], frame.prices[frozen])

    cost = supply.marginal_cost.values * np.where(frame.country == "us", 1, 1.25)
    quantity = {"Bertrand": firms < 0, "Mixed": firms == 1}.get(conduct, firms >= 0) & ~frozen
    for firm in set(firms[~frozen]):
        cares = np.where(firms == firm, 1, weight)
        gain = best_gain(
            lambda p: demand.market_shares(rows, p),
            lambda p, s, cares=cares: cares @ ((p - cost) * s),
            prices,
            (firms == firm) & ~frozen,
            quantity,
            [0],
        )
        assert gain < 1e-9


@pytest.mark.parametrize("elasticity", [0, -0.04])
@pytest.mark.parametrize(("demand", "conduct"), list(zip(DEMANDS, CONDUCTS.values())))
def test_adding_a_twin_of_a_withdrawn_product_restores_the_baseline(
    market, frame, demand, conduct, elasticity
):
    supply = ml.Supply.calibrate(DEMANDS[demand](market), conduct, elasticity)
    result = ml.counterfactual(supply, withdraw=["p1"], add=[{"product": "twin", "like": "p1"}])
    data, old = result.to_frame(), frame[frame.product_ids == "p1"]
    np.testing.assert_allclose(data.query("product == 'twin'").price, old.prices, rtol=1e-9)
    assert (data.query("product == 'p1'").quantity == 0).all()
    np.testing.assert_allclose(result.welfare, 0, atol=1e-6)
    assert result.exits.empty


@pytest.mark.parametrize("pool", ["product", "firm"])
def test_a_twin_shares_output_as_the_original_did(frame, pool):
    frame = frame.assign(to=frame.market_ids.map({2000: "us", 2001: "de", 2002: "jp", 2003: "mx"}))
    frame["made"] = 1.5 * (frame.shares * frame.buyers).groupby(frame.product_ids).transform("sum")
    demand = ml.Logit(market_of(frame, destination="to", production="made"), -0.5)
    supply = ml.Supply.calibrate(demand, ml.Bertrand(), -0.08, pool=pool)
    result = ml.counterfactual(supply, withdraw=["p1"], add={"product": "twin", "like": "p1"})
    np.testing.assert_allclose(result.welfare, 0, atol=1e-6)


def test_doubtful_owners_are_flagged(market):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Mixed([0]))
    with pytest.warns(ml.DataWarning) as caught:
        ml.counterfactual(supply, owners={0: 11})
    assert [
        "nothing merges" in str(caught[0].message),
        "set quantities" in str(caught[1].message),
    ] == [True] * 2


def test_an_entrant_matches_a_simulation_with_it(frame):
    frame = frame[frame.market_ids == 2000]
    make = DEMANDS["nested"]

    def simulate(table):
        return ml.datasets.simulate_market(
            table, make, ml.Cournot(), utility="1 + x", cost_index="4 + w"
        )

    like = frame.iloc[0]
    entrant = frame.iloc[[0]].assign(product_ids="new", firm_ids=9, x=like.x + 0.5, w=1.0)
    expected = simulate(pd.concat([frame, entrant], ignore_index=True))
    supply = ml.Supply.calibrate(make(market_of(simulate(frame))), ml.Cournot())
    add = pd.DataFrame(
        {
            "product": ["new"],
            "like": like.product_ids,
            "firm": 9,
            "country": "cn",
            "utility_change": 0.5,
        }
    )
    result = ml.counterfactual(supply, add=add.assign(production_cost=5))
    np.testing.assert_allclose(result.data.price, expected.prices, rtol=1e-9)
    assert result.welfare["consumer_surplus"] > 0
    taxed = ml.counterfactual(
        supply, ml.TariffSchedule().on_goods(1, exporters="cn"), add=add.assign(production_cost=2.5)
    )
    np.testing.assert_allclose(taxed.data.price, expected.prices, rtol=1e-9)
    assert "products added" in repr(taxed)
    assert taxed.by("plant").loc["9 / cn", "baseline_quantity"] == 0


def test_withdrawal_matches_a_simulation_without_the_firm(frame):
    make = DEMANDS["mixed"]
    tables = [
        ml.datasets.simulate_market(table, make, ml.Bertrand(), utility="2 + x", cost_index="4 + w")
        for table in (frame, frame[frame.firm_ids != 2])
    ]
    supply = ml.Supply.calibrate(make(market_of(tables[0])), ml.Bertrand())
    for choice in ({"firm": 2}, frame.firm_ids == 2):
        prices = ml.counterfactual(supply, withdraw=choice).data.price.to_series()
        np.testing.assert_allclose(prices[tables[1].index], tables[1].prices, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"withdraw": ["p99"]}, "No product"),
        ({"owners": {7: 1}}, "No firm"),
        ({"owners": {2: 1, 1: 0}}, "final owner"),
        ({"owners": [1, 2]}, "one value for each"),
        ({"cost_change": {"p1": -1}}, "100% or more"),
        ({"add": [{"product": "p2", "like": "p1"}]}, "already on sale"),
        ({"add": [{"product": "n", "like": "p1", "prices": 3}]}, "cannot set price"),
        ({"add": [{"product": "n"}]}, "like"),
        ({"sales_abroad": "none"}, "not an option"),
    ],
)
def test_bad_changes(market, change, message):
    with pytest.raises(ml.MarketLabError, match=message):
        ml.counterfactual(ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand()), **change)
