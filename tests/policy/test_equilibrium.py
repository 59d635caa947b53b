from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import marketlab as ml
from deviations import best_gain, greatest_curvature
from synthetic import CONDUCTS, DEMANDS, LogPriceDemand, cars, market_of

TARIFF = ml.TariffSchedule().on_goods(0.25, importer="us")


@pytest.mark.parametrize("elasticity", [0, -0.08, 0.1])
@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("make", [*DEMANDS.values(), LogPriceDemand], ids=[*DEMANDS, "asymmetric"])
def test_no_firm_gains_by_deviating(make, conduct, elasticity):
    frame = cars(markets=1, most=6, firms=3)
    frame["made"] = frame.shares * frame.buyers * np.where(frame.country == "jp", 3, 1)
    demand, rows = make(market_of(frame, production="made")), np.arange(len(frame))
    supply = ml.Supply.calibrate(demand, CONDUCTS[conduct], elasticity)
    result = ml.counterfactual(supply, TARIFF)

    firms, made = frame.firm_ids.to_numpy(), frame.made.to_numpy()
    abroad, duty = made - 1000 * frame.shares.to_numpy(), np.where(frame.country == "us", 1, 1.25)
    cost = supply.marginal_cost.values
    quantity = {"Bertrand": firms < 0, "Cournot": firms >= 0, "Mixed": firms == 1}[conduct]

    def total_cost(output):
        return cost * (output / made) ** elasticity * output / (1 + elasticity)

    def profits(prices, shares):
        elsewhere = np.where(abroad > 1e-9, total_cost(np.maximum(abroad, 1e-9)), 0)
        return 1000 * prices * shares - duty * (total_cost(abroad + 1000 * shares) - elsewhere)

    def shares_of(prices):
        return demand.market_shares(rows, prices)

    prices = result.data.price.values
    np.testing.assert_allclose(result.data.profit, profits(prices, shares_of(prices)), rtol=1e-8)
    for own in (firms == firm for firm in range(3)):
        gain = best_gain(
            shares_of, lambda p, s, own=own: profits(p, s)[own].sum(), prices, own, quantity, [0.05]
        )
        assert abs(gain) < 1e-8


@pytest.mark.parametrize("elasticity", [0, -0.08])
@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("demand", DEMANDS)
def test_a_zero_tariff_returns_the_baseline(market, demand, conduct, elasticity):
    supply = ml.Supply.calibrate(DEMANDS[demand](market), CONDUCTS[conduct], elasticity)
    result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.0))
    for name in ("price", "quantity", "marginal_cost", "profit"):
        np.testing.assert_allclose(result.data[name], result.data[f"baseline_{name}"], rtol=1e-10)
    np.testing.assert_allclose(result.welfare, 0, atol=1e-10 * result.data.revenue.sum().item())


def test_units_order_and_workers_do_not_matter(frame, monkeypatch):
    def solve(table, unit=1, **options):
        demand = ml.NestedLogit(
            market_of(table.assign(prices=table.prices * unit)), -0.35 / unit, 0.4, "segment"
        )
        return ml.counterfactual(
            ml.Supply.calibrate(demand, ml.Mixed([1]), -0.05), TARIFF, **options
        )

    expected = solve(frame)
    shuffled = frame.sample(frac=1, random_state=0)
    monkeypatch.setattr(ml.NestedLogit, "_rows_at_once", 10)
    with ThreadPoolExecutor(2) as executor:
        found = solve(shuffled, 1000, executor=executor)
    np.testing.assert_allclose(
        found.data.price / 1000, expected.data.price[shuffled.index], rtol=1e-10
    )
    np.testing.assert_allclose(found.welfare / 1000, expected.welfare, rtol=1e-9)
    some = solve(frame, markets=[2003, 2001]).data
    np.testing.assert_allclose(some.price, expected.data.price.sel(row=some.row), rtol=1e-10)
    assert set(some.market.values) == {2001, 2003}


def test_marginal_accounting(market):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Cournot(), -0.05)
    result = ml.counterfactual(supply, TARIFF, accounting="marginal")
    data, imported = result.data, result.data.origin != "us"
    np.testing.assert_allclose(data.profit, (data.price - data.marginal_cost) * data.quantity)
    duty = (0.25 * data.production_cost * data.quantity).where(imported).sum()
    assert result.welfare["tariff_revenue"] == pytest.approx(float(duty))
    integral = ml.counterfactual(supply, TARIFF).welfare
    assert integral["tariff_revenue"] == pytest.approx(float(duty) / 0.95)
    assert integral["total"] == pytest.approx(integral.drop("total").sum())


@pytest.mark.parametrize("seed", range(6))
def test_exits_are_those_of_gradual_adjustment(seed):
    frame = cars(seed, markets=1)
    demand = ml.Logit(market_of(frame), -0.5)
    supply = ml.Supply.calibrate(demand, ml.Bertrand(), -0.14)
    with pytest.warns(ml.EquilibriumWarning, match="collapse"):
        result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.3))

    start, shares = frame.prices.to_numpy(), frame.shares.to_numpy()
    cost = supply.marginal_cost.values * np.where(frame.country == "us", 1, 1.3)
    owns = frame.firm_ids.to_numpy()[:, None] == frame.firm_ids.to_numpy()

    def drift(_, x):
        prices = start * np.exp(np.minimum(x, 3))
        odds = shares / (1 - shares.sum()) * np.exp(-0.5 * (prices - start))
        now = odds / (1 + odds.sum())
        return np.minimum(
            np.log((cost * (now / shares) ** -0.14 + 2 / (1 - owns @ now)) / prices), 1
        )

    end = solve_ivp(
        drift, (0, 1000), np.zeros(len(frame)), method="LSODA", rtol=1e-9, atol=1e-11
    ).y[:, -1]
    gone = end > 3
    assert list(result.exits["product"]) == list(frame.product_ids[gone])
    np.testing.assert_allclose(
        result.data.price[~gone], (start * np.exp(end * ~gone))[~gone], rtol=1e-6
    )
    assert (result.data.quantity[gone] == 0).all()
    assert not result.to_frame().isna().any(axis=None)


def test_an_unstable_baseline_is_flagged_and_never_gives_reversed_signs(market):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand(), -0.3)
    with pytest.warns(ml.EquilibriumWarning) as caught:
        result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.01))
    messages = " ".join(str(each.message) for each in caught)
    assert "observed prices are an unstable equilibrium" in messages
    assert "observed prices are not a profit maximum" in messages
    assert result.by("source").loc["imported", "quantity_change"] < 0
    assert result.diagnostics["stable"].all()
    with pytest.warns(ml.EquilibriumWarning):
        unchanged = ml.counterfactual(supply).data
    np.testing.assert_allclose(unchanged.price, unchanged.baseline_price, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::marketlab.EquilibriumWarning")
@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("demand", DEMANDS)
def test_second_order_conditions_agree_with_a_search(demand, conduct):
    frame = cars(markets=1, most=5, firms=3)
    demand, rows = DEMANDS[demand](market_of(frame)), np.arange(len(frame))
    firms, prices, shares = (frame[name].to_numpy() for name in ("firm_ids", "prices", "shares"))
    quantity = {"Bertrand": firms < 0, "Cournot": firms >= 0, "Mixed": firms == 1}[conduct]
    verdicts = []
    for elasticity in (-0.1, -0.18, -0.26, -0.34, -0.6):
        supply = ml.Supply.calibrate(demand, CONDUCTS[conduct], elasticity)
        scale = supply.marginal_cost.values * shares / (1 + elasticity)

        def total(p, s, elasticity=elasticity, scale=scale):
            return p * s - scale * (s / shares) ** (1 + elasticity)

        curvature = max(
            greatest_curvature(
                lambda p: demand.market_shares(rows, p), total, prices, firms == f, quantity
            )
            for f in set(firms)
        )
        verdicts.append(ml.counterfactual(supply).diagnostics["profit_maximum"].item())
        assert verdicts[-1] == (curvature < 0)
    assert set(verdicts) == {True, False}


def test_prices_that_run_away_are_an_error(market):
    class Escalating(ml.Conduct):
        def market_markups(self, state):
            observed = self.observed[state.rows]
            return observed / 4 + 2 * (state.prices - observed)

    class Inelastic(ml.Demand):
        def market_shares(self, rows, prices):
            return (
                self.market.data.share.values[rows] * (prices / Escalating.observed[rows]) ** -0.5
            )

    Escalating.observed = market.data.price.values
    supply = ml.Supply.calibrate(Inelastic(market), Escalating())
    with pytest.raises(ml.ConvergenceError, match=r"\(2000\).*rise without limit.*residuals"):
        ml.counterfactual(supply, TARIFF, markets=2000)


@pytest.mark.parametrize(("markets", "products"), [(1, 9_000), (20_000, 2)])
def test_large_logit_problems_meet_their_first_order_conditions(markets, products):
    rng, rows = np.random.default_rng(0), markets * products
    frame = pd.DataFrame({"market_ids": np.repeat(np.arange(markets), products), "buyers": 1.0})
    frame["firm_ids"], frame["country"] = np.arange(rows) % 40, rng.choice(["us", "jp"], rows)
    frame["prices"], frame["shares"] = (
        rng.uniform(8, 12, rows),
        rng.uniform(0.2, 0.6, rows) / products,
    )
    supply = ml.Supply.calibrate(ml.Logit(market_of(frame), -0.5), ml.Bertrand(), -0.05)
    data = ml.counterfactual(supply, TARIFF).to_frame()
    owned = data.groupby(["market", "firm"]).quantity.transform("sum")
    cost = data.baseline_marginal_cost * (data.quantity / data.baseline_quantity) ** -0.05
    np.testing.assert_allclose(
        data.price, cost * np.where(data.origin == "us", 1, 1.25) + 2 / (1 - owned), rtol=1e-10
    )
