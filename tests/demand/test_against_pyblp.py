import numpy as np
import pandas as pd
import pyblp
import pytest

import marketlab as ml
from conftest import evaluate
from synthetic import cars, differences, market_of

TARIFF = ml.TariffSchedule().on_goods(0.25)


def blp_mixed_logit():
    spreads = {"1": 3.612, "hpwt": 4.628, "air": 1.818, "mpd": 1.050, "space": 2.056}
    return ml.MixedLogit(
        ml.datasets.blp_market(),
        pd.read_csv(pyblp.data.BLP_AGENTS_LOCATION),
        price_coefficient="-43.501 / income",
        tastes={name: f"{value} * nodes{k}" for k, (name, value) in enumerate(spreads.items())},
    )


@pytest.mark.parametrize("data", ["blp", "petrin"])
def test_bertrand_costs_prices_and_surplus(request, data):
    results = request.getfixturevalue(f"{data}_pyblp")
    own = blp_mixed_logit() if data == "blp" else request.getfixturevalue("petrin")
    market = own.market
    costs = results.compute_costs()
    dearer = costs * np.where(market.data.origin == "US", 1, 1.25)[:, None]
    # pyblp's default tolerance is absolute, and leaves cars with tiny shares 5e-7 short.
    prices = results.compute_prices(
        costs=dearer, iteration=pyblp.Iteration("simple", {"atol": 2e-16})
    )
    size = market.data["size"].groupby("market").first().values
    before, after = (size * results.compute_consumer_surpluses(p).ravel() for p in (None, prices))

    for demand in (own, ml.PyBLPDemand(market, results)):
        supply = ml.Supply.calibrate(demand, ml.Bertrand())
        np.testing.assert_allclose(supply.marginal_cost, costs.ravel(), rtol=1e-8)
        np.testing.assert_allclose(demand.consumer_surplus(), before, rtol=1e-8)
        result = ml.counterfactual(supply, TARIFF)
        np.testing.assert_allclose(result.data.price, prices.ravel(), rtol=1e-8)
        assert result.welfare["consumer_surplus"] == pytest.approx((after - before).sum(), rel=1e-8)


def solve(linear, random=None, nests=False, demographics=None, problem=None, **parameters):
    """Return synthetic data and pyblp results on them, at the given parameters."""
    frame, rng = cars(markets=5), np.random.default_rng(0)
    frame = frame.assign(
        **{f"demand_instruments{k}": rng.normal(size=len(frame)) for k in range(8)}
    )
    if nests:
        frame["nesting_ids"] = frame.segment
    table = None
    if random:
        table = pd.DataFrame(
            {"market_ids": np.repeat(frame.market_ids.unique(), 30), "weights": 1 / 30}
        )
        for name in ("nodes0", "nodes1", "income", *(f"distance{j}" for j in range(9))):
            table[name] = rng.normal(size=len(table))
        if parameters.pop("available", False):
            for j in range(9):
                table[f"availability{j}"] = rng.uniform(size=len(table)) < 0.8
    formulations = tuple(
        pyblp.Formulation(f) if isinstance(f, str) else f for f in (linear, random)
    )
    demographics = demographics and pyblp.Formulation(demographics)
    built = pyblp.Problem(formulations, frame, demographics, table, **(problem or {}))
    return frame, evaluate(built, **parameters)


SIGMA = np.diag([0.05, 0.7])
LINEAR = {
    "logit": lambda: solve("0 + prices + x", beta=[-0.5, None]),
    "absorbed": lambda: solve(
        pyblp.Formulation("prices + x", absorb="C(firm_ids)"), beta=[-0.5, None]
    ),
    "nested": lambda: solve("0 + prices + x", nests=True, rho=0.4, beta=[-0.4, None]),
    "nested random": lambda: solve(
        "0 + prices + x",
        "0 + prices + x",
        True,
        sigma=SIGMA,
        rho=[0.2, 0.5, 0.3],
        beta=[-0.4, None],
    ),
    "lognormal": lambda: solve(
        "0 + x",
        "0 + I(-prices) + x",
        demographics="1 + income",
        problem={"rc_types": ["log", "linear"]},
        sigma=[[0.1, 0], [0.3, 0.5]],
        pi=[[-0.6, 0.1], [0, 0.2]],
    ),
    "product demographics": lambda: solve(
        "0 + prices",
        "1 + x",
        demographics="0 + distance",
        sigma=SIGMA,
        pi=[[0.5], [0]],
        beta=[-0.5],
        available=True,
    ),
}
NONLINEAR = {
    "log price": lambda: solve("0 + log(prices) + x", beta=[-5, None]),
    "nested random log price": lambda: solve(
        "0 + log(prices) + x",
        "0 + log(prices) + x",
        True,
        sigma=np.diag([0.4, 0.7]),
        rho=0.3,
        beta=[-4, None],
    ),
    "by segment": lambda: solve(
        "0 + prices:segment + I(prices ** 2):x", beta=[-0.4, -0.5, -0.6, -0.002]
    ),
    "scaled": lambda: solve(
        "0 + log(prices)",
        "0 + prices + x",
        problem={"epsilon_scale": 0.8},
        sigma=SIGMA / 2,
        beta=[-5],
    ),
}


@pytest.mark.parametrize("name", LINEAR | NONLINEAR)
def test_any_pyblp_results(name):
    frame, results = (LINEAR | NONLINEAR)[name]()
    shuffled = frame.sample(frac=1, random_state=0)
    demand, order = ml.PyBLPDemand(market_of(shuffled), results), shuffled.index
    prices = frame.prices.to_numpy() * np.linspace(0.9, 1.2, len(frame))

    def shares(at):
        return results.compute_shares(at).ravel()

    np.testing.assert_allclose(demand.shares(prices[order]), shares(prices)[order], rtol=1e-10)
    rows = order[shuffled.market_ids == 2000]
    expected = differences(lambda p: shares(np.r_[p, prices[len(p) :]]), prices[: len(rows)])
    np.testing.assert_allclose(
        demand.jacobian(2000, prices[order]), expected[np.ix_(rows, rows)], rtol=1e-5
    )

    supply = ml.Supply.calibrate(demand, ml.Bertrand())
    costs = results.compute_costs().ravel()
    np.testing.assert_allclose(supply.marginal_cost, costs[order], rtol=1e-9)
    result = ml.counterfactual(supply, TARIFF)
    expected = results.compute_prices(costs=costs * np.where(frame.country == "us", 1, 1.25))
    np.testing.assert_allclose(result.data.price, expected.ravel()[order], rtol=1e-8)

    if name in LINEAR:
        found = demand.consumer_surplus(prices[order]).sortby("market") / frame.buyers.unique()
        np.testing.assert_allclose(
            found, results.compute_consumer_surpluses(prices).ravel(), rtol=1e-9
        )
    else:
        with pytest.raises(ml.SpecificationError, match="not linear in price"):
            _ = result.welfare
        assert "Consumer surplus is not defined" in repr(result)
        assert "tariff revenue" in repr(result)


def test_simulation_results(frame):
    simulation = pyblp.Simulation(
        tuple(map(pyblp.Formulation, ("1 + prices + x", "0 + prices", "1 + w"))),
        frame[["market_ids", "firm_ids", "x", "w"]],
        beta=[1, -1, 1],
        sigma=0.1,
        gamma=[2, 1],
        integration=pyblp.Integration("product", 5),
        omega_variance=0.01,
        seed=0,
    )
    results = simulation.replace_endogenous()
    market = ml.Market.from_frame(pd.DataFrame(pyblp.data_to_dict(results.product_data)))
    supply = ml.Supply.calibrate(ml.PyBLPDemand(market, results), ml.Bertrand())
    np.testing.assert_allclose(supply.marginal_cost, results.costs.ravel(), rtol=1e-8)


def test_results_for_other_data_are_refused():
    frame, results = LINEAR["logit"]()
    with pytest.raises(ml.DataError, match="same order and units"):
        ml.PyBLPDemand(market_of(frame.assign(prices=frame.prices * 1000)), results)
    with pytest.raises(ml.DataError, match="rows but"):
        ml.PyBLPDemand(market_of(frame.iloc[1:]), results)
    with pytest.raises(ml.SpecificationError, match=r"Problem\.solve"):
        ml.PyBLPDemand(market_of(frame), results.problem)
