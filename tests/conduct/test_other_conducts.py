import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import marketlab as ml
from deviations import best_gain
from synthetic import CONDUCTS, DEMANDS, LogPriceDemand, cars, differences, market_of

WEIGHTS = pd.DataFrame([[1, 0.6, 0], [0.1, 1, 0.3], [0, 0.5, 1]])
EVERY = {
    **CONDUCTS,
    "Monopoly": ml.Monopoly(),
    "competition": ml.PerfectCompetition(),
    "partial": ml.Bertrand(profit_weights=0.4),
    "common owners": ml.Mixed([1], profit_weights=WEIGHTS),
    "thumb": ml.RuleOfThumb(1.3),
    "constant": ml.ConstantMarkup("w"),
    "vertical": ml.Vertical("shop"),
    "vertical Cournot": ml.Vertical(
        "shop", upstream=ml.Cournot(), downstream=ml.Cournot(), integrated="own"
    ),
}


@pytest.fixture
def frame():
    frame = cars(markets=1, most=7, firms=3)
    frame["prices"] += 10
    frame["shop"], frame["own"] = np.arange(len(frame)) % 2, np.arange(len(frame)) == 2
    frame["vat"] = np.where(frame.segment == "suv", 0.3, 0.1)
    return frame.assign(levy=frame.z1 / 2, duty=np.where(frame.country == "us", 0, 0.1))


@pytest.mark.parametrize("base", ["cost", "price"])
@pytest.mark.parametrize("setters", [[0, 1, 2], [], [1]])
@pytest.mark.parametrize("weights", [None, 0.4, WEIGHTS], ids=["own", "common", "table"])
@pytest.mark.parametrize("demand", ["nested", "mixed"])
def test_best_responses_under_taxes_and_profit_weights(frame, demand, weights, setters, base):
    market = market_of(frame, sales_tax="vat", unit_tax="levy", tariff="duty", tariff_base=base)
    demand, rows = DEMANDS[demand](market), np.arange(len(frame))
    cost = ml.Supply.calibrate(
        demand, ml.Mixed(setters, profit_weights=weights)
    ).production_cost.values
    firms, vat, levy, duty = (
        frame[name].to_numpy() for name in ("firm_ids", "vat", "levy", "duty")
    )
    matrix = WEIGHTS.to_numpy() if weights is WEIGHTS else np.where(np.eye(3), 1, weights or 0)
    for firm in range(3):

        def objective(prices, shares, firm=firm):
            net = prices / (1 + vat)
            margin = net - levy - cost - duty * (cost if base == "cost" else net)
            return matrix[firm, firms] @ (margin * shares)

        quantity = ~np.isin(firms, setters)
        gain = best_gain(
            lambda p: demand.market_shares(rows, p),
            objective,
            frame.prices.to_numpy(),
            firms == firm,
            quantity,
            [0],
        )
        assert gain < 1e-9


@pytest.mark.parametrize("make", [*DEMANDS.values(), LogPriceDemand], ids=[*DEMANDS, "asymmetric"])
def test_manufacturers_foresee_retail_prices(frame, make):
    frame["own"] = frame.firm_ids == 2
    demand, rows = make(market_of(frame)), np.arange(len(frame))
    prices, firms, shops = (frame[name].to_numpy() for name in ("prices", "firm_ids", "shop"))

    def retail_margins(at):
        slopes = (shops[:, None] == shops) * demand.market_jacobian(rows, at).T
        return -np.linalg.solve(slopes, demand.market_shares(rows, at))

    wholesale = prices - retail_margins(prices)
    cost = prices - ml.Vertical("shop", integrated="own").markups(demand).values
    np.testing.assert_allclose(cost[firms == 2], wholesale[firms == 2])

    def profits(w):
        retail = root(lambda p: p - retail_margins(p) - w, prices, tol=1e-12).x
        return np.bincount(firms, (w - cost) * demand.market_shares(rows, retail))

    slopes = differences(profits, wholesale, 1e-3)[firms, rows]
    np.testing.assert_allclose(slopes[firms < 2], 0, atol=2e-7)


@pytest.mark.parametrize("elasticity", [0, -0.03])
@pytest.mark.parametrize("conduct", EVERY)
@pytest.mark.parametrize("demand", DEMANDS)
def test_counterfactuals_and_pass_through(frame, demand, conduct, elasticity):
    demand = DEMANDS[demand](market_of(frame, sales_tax="vat", unit_tax="levy"))
    supply = ml.Supply.calibrate(demand, EVERY[conduct], elasticity)
    up, down = (
        ml.counterfactual(supply, ml.TariffSchedule().on_goods(r)).data.price for r in (1e-4, -1e-4)
    )
    expected = supply.pass_through().values @ np.where(
        frame.country == "us", 0, supply.production_cost
    )
    np.testing.assert_allclose((up - down) / 2e-4, expected, rtol=1e-5, atol=1e-6)

    data = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.05)).data
    cost = supply.production_cost * (data.quantity / data.baseline_quantity) ** elasticity
    cost = cost * np.where(frame.country == "us", 1, 1.05)
    np.testing.assert_allclose(supply.first_order_residuals(data.price, cost), 0, atol=1e-9)


def test_rules_of_thumb_apply_to_what_the_firm_receives(frame):
    demand = ml.Logit(market_of(frame, sales_tax="vat", unit_tax="levy"), -0.5)
    received = frame.prices / (1 + frame.vat) - frame.levy
    for conduct, cost in [
        (ml.RuleOfThumb(1.3), received / 1.3),
        (ml.ConstantMarkup(2), received - 2),
        (ml.PerfectCompetition(), received),
        (ml.SuppliedMarkups(frame.w[::-1]), received - frame.w),
    ]:
        np.testing.assert_allclose(ml.Supply.calibrate(demand, conduct).production_cost, cost)
    with pytest.raises(ml.SpecificationError, match="observed prices alone"):
        ml.counterfactual(ml.Supply.calibrate(demand, ml.SuppliedMarkups("w")))


def test_weights_can_differ_by_market():
    frame = cars(markets=2, firms=3)
    demand = ml.Logit(market_of(frame), -0.5)
    table = pd.concat({2001: pd.DataFrame(1.0, range(3), range(3)), 2000: WEIGHTS})
    expected = np.where(
        frame.market_ids == 2000,
        ml.Bertrand(profit_weights=WEIGHTS).markups(demand),
        ml.Monopoly().markups(demand),
    )
    np.testing.assert_allclose(ml.Bertrand(profit_weights=table).markups(demand), expected)
    for bad, message in [
        (table.loc[[2000]], "2001"),
        (WEIGHTS / 2, "own profit"),
        (WEIGHTS.rename({0: 9}), "9"),
    ]:
        with pytest.raises(ml.MarketLabError, match=message):
            ml.Bertrand(profit_weights=bad).markups(demand)


@pytest.mark.parametrize(
    "conduct", [ml.Vertical("segment"), ml.Cournot(profit_weights=0.5), ml.Monopoly()]
)
def test_logit_needs_no_matrix_over_products(conduct):
    """This market is past the limit on dense matrices."""
    rows = np.arange(30_000)
    frame = pd.DataFrame(
        {"market_ids": 0, "firm_ids": rows % 5, "segment": rows % 3, "prices": 20.0, "shares": 1e-5}
    )
    merged = frame.iloc[:15].assign(shares=2e-2)
    many, few = (
        conduct.markups(ml.NestedLogit(ml.Market.from_frame(f), -1, 0.4, "segment"))
        for f in (frame, merged)
    )
    np.testing.assert_allclose(many[:15], few)
