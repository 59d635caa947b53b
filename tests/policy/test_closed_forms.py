"""Equilibria against answers that are known by other means."""

import numpy as np
import pandas as pd
import pyblp
import pytest
from scipy.optimize import root
from scipy.special import lambertw

import marketlab as ml
from synthetic import cars, market_of

TARIFF = ml.TariffSchedule().on_goods(0.25)


def test_logit_cournot_matches_lambert_w(market, frame):
    """A firm's sales over the outside good's solve x exp(x) = sum of exp(quality - a cost - 1)."""
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Cournot())
    outside = 1 - frame.groupby("market_ids").shares.transform("sum")
    cost = supply.marginal_cost.values * np.where(frame.country == "us", 1, 1.25)
    index = frame.shares / outside * np.exp(0.5 * (frame.prices - cost) - 1)
    ratio = lambertw(
        index.groupby([frame.market_ids, frame.firm_ids]).transform("sum").to_numpy()
    ).real
    np.testing.assert_allclose(
        ml.counterfactual(supply, TARIFF).data.price, cost + (1 + ratio) / 0.5, rtol=1e-11
    )


@pytest.mark.parametrize("form", ["log", "linear"])
def test_share_dependent_costs_match_pyblp(frame, form):
    """pyblp too reads its cost function as marginal cost. A tariff is a shock to it there."""
    formulations = (
        "1 + prices + x",
        "0 + prices",
        "1 + w + " + ("log(shares)" if form == "log" else "shares"),
    )
    gamma = [1.2, 0.2, -0.05] if form == "log" else [5, 1, -2]

    def solve(omega):
        simulation = pyblp.Simulation(
            tuple(map(pyblp.Formulation, formulations)),
            frame[["market_ids", "firm_ids", "x", "w"]].assign(shares=0.05, prices=8.0),
            beta=[1, -0.6, 1],
            sigma=0.05,
            gamma=gamma,
            integration=pyblp.Integration("product", 5),
            xi=frame.z1 - 1,
            omega=omega,
            costs_type=form,
        )
        iteration = pyblp.Iteration("simple", {"atol": 1e-15})
        return simulation.replace_endogenous(constant_costs=False, iteration=iteration)

    imported = (frame.country != "us").to_numpy()
    before, after = solve(0 * frame.x), solve(imported * (np.log(1.25) if form == "log" else 1.0))
    data = frame.assign(
        prices=before.product_data.prices, shares=before.product_data.shares, buyers=1.0
    )
    demand = ml.PyBLPDemand(market_of(data), before)
    cost = (ml.LogCost if form == "log" else ml.LinearCost)("w", scale=True)
    supply = ml.Supply.fit(demand, ml.Bertrand(), cost, "x + z1")
    assert supply.regression.coefficients.iloc[0] == pytest.approx(gamma[2])
    result = ml.counterfactual(
        supply, TARIFF if form == "log" else ml.TariffSchedule().on_goods(per_unit=1)
    )
    np.testing.assert_allclose(result.data.price, after.product_data.prices.ravel(), rtol=1e-8)


@pytest.fixture
def countries():
    """Synthetic: the same products sold in two countries, in two years."""
    frame = cars(markets=4, most=6, firms=3)
    return frame.assign(to=np.where(frame.market_ids % 2, "de", "us"), year=frame.market_ids // 2)


@pytest.mark.parametrize("pool", ["product", "plant"])
def test_a_shared_plant_carries_a_tariff_abroad(countries, pool):
    frame = countries
    market = market_of(frame, destination="to", period="year")
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand(), -0.06, pool=pool)
    result = ml.counterfactual(supply, TARIFF)

    def total(values, *keys):
        return pd.Series(values).groupby([frame[key] for key in keys]).transform("sum").to_numpy()

    shares, keys = (
        frame.shares.to_numpy(),
        ("year", "country", "product_ids" if pool == "product" else "firm_ids"),
    )
    duty = np.where((frame.to == "us") & (frame.country != "us"), 1.25, 1)

    def gap(prices):
        odds = shares / (1 - total(shares, "market_ids")) * np.exp(-0.5 * (prices - frame.prices))
        now = odds / (1 + total(odds, "market_ids"))
        growth = total(now * frame.buyers, *keys) / total(shares * frame.buyers, *keys)
        cost = duty * supply.marginal_cost.values * growth**-0.06
        return cost + 2 / (1 - total(now, "market_ids", "firm_ids")) - prices

    np.testing.assert_allclose(
        result.data.price, root(gap, frame.prices * duty, tol=1e-13).x, rtol=1e-9
    )
    assert result.by("destination").loc["de", "price_change"] > 1e-3
    assert (result.diagnostics["solved_together"] == 2).all()
    assert result.domestic_welfare["consumer_surplus"] > result.welfare["consumer_surplus"]
    alone = ml.counterfactual(supply, TARIFF, markets="us")
    assert (alone.diagnostics["solved_together"] == 1).all()


def test_offsetting_sales_abroad_hold_imports_costs(frame):
    frame["made"] = 2 * frame.shares * frame.buyers
    supply = ml.Supply.calibrate(
        ml.Logit(market_of(frame, production="made"), -0.5), ml.Cournot(), -0.1
    )
    data = ml.counterfactual(supply, TARIFF, sales_abroad="offset").to_frame()
    growth = np.where(data.origin == "us", (1 + data.quantity / data.baseline_quantity) / 2, 1)
    np.testing.assert_allclose(data.production_cost, data.baseline_production_cost * growth**-0.1)


def test_offsetting_sales_create_no_profit(market):
    demand, tariff = ml.Logit(market, -0.5), ml.TariffSchedule().on_goods(0.01)
    result = ml.counterfactual(
        ml.Supply.calibrate(demand, ml.Cournot(), -0.1), tariff, sales_abroad="offset"
    )
    imports = result.to_frame().query("origin != 'us'")
    np.testing.assert_allclose(imports.profit, imports.markup * imports.quantity)
    assert result.by("source").loc["imported", "profit_change"] < 0


@pytest.mark.slow
def test_the_demo_data_report_their_exits(petrin):
    supply = ml.Supply.calibrate(petrin, ml.Cournot(), -0.10)
    with pytest.warns(ml.EquilibriumWarning, match="collapse"):
        result = ml.counterfactual(supply, TARIFF, markets=[1993])
    assert len(result.exits) > 0
    assert "US" not in set(result.exits["origin"])

    # Plain, damped adjustment loses the same products.
    rows = result.data.row.values
    table = petrin.market.to_frame().loc[rows]
    prices, on = table.price.to_numpy().copy(), np.ones(len(rows), dtype=bool)
    cost = supply.marginal_cost.values[rows] * np.where(table.origin == "US", 1, 1.25)
    own = table.firm.to_numpy()[:, None] == table.firm.to_numpy()
    for _ in range(1500):
        shares, slopes = (
            petrin.market_shares(rows[on], prices[on]),
            petrin.market_jacobian(rows[on], prices[on]),
        )
        growth = shares / table.share.to_numpy()[on]
        target = cost[on] * growth**-0.1 - (own[np.ix_(on, on)] * np.linalg.inv(slopes).T) @ shares
        prices[on] *= (target / prices[on]) ** 0.5
        on[on] = growth > 1e-12
    assert list(rows[~on]) == list(result.exits.index)
    np.testing.assert_allclose(result.data.price[on], prices[on], rtol=1e-6)
