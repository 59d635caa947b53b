"""Random markets each end in an equilibrium that is verified here, or in a clear error."""

import warnings

import numpy as np
import pytest

import marketlab as ml
from synthetic import LogPriceDemand, agents, cars, differences, market_of


def random_problem(seed):
    rng = np.random.default_rng(seed)
    frame = cars(seed, markets=1, most=int(rng.integers(2, 15)), firms=int(rng.integers(1, 7)))
    frame["shares"] *= rng.uniform(0.05, 1.3)
    frame["prices"] *= rng.uniform(1, 2)
    frame["made"] = (
        frame.shares
        * frame.buyers
        * np.where(rng.uniform(size=len(frame)) < 0.5, 1, rng.uniform(1, 4))
    )
    frame.loc[frame.index[:2], "country"] = ["us", "jp"]
    market, slope = market_of(frame, production="made"), -rng.uniform(0.3, 0.8)
    demand = [
        lambda: ml.Logit(market, slope),
        lambda: ml.NestedLogit(market, slope, rng.uniform(0, 0.7), "segment"),
        lambda: ml.MixedLogit(
            market, agents(), price_coefficient=f"{slope} / income", tastes={"x": "nu"}
        ),
        lambda: LogPriceDemand(market),
    ][rng.choice(4, p=[0.3, 0.3, 0.37, 0.03])]()
    setters = [firm for firm in market.firms if rng.uniform() < 0.5]
    conduct = [ml.Bertrand(), ml.Cournot(), ml.Mixed(setters)][rng.integers(3)]
    return frame, demand, conduct, rng.uniform(-0.2, 0.2), rng.uniform(0, 2)


def verify(frame, demand, conduct, elasticity, rate, supply, result):
    """Check the general first-order condition, and stability, with none of the solver's code."""
    assert not result.to_frame().isna().any(axis=None)
    prices, rows = result.data.price.values, np.flatnonzero(result.data.quantity.values > 0)
    firms, made = frame.firm_ids.to_numpy()[rows], frame.made.to_numpy()[rows]
    abroad = (
        np.round(made / (1000 * frame.shares.to_numpy()[rows]) - 1, 9)
        * 1000
        * frame.shares.to_numpy()[rows]
    )
    base = supply.marginal_cost.values[rows]
    duty = np.where(frame.country == "us", 1, 1 + rate)[rows]
    quantity = ~np.isin(
        firms, getattr(conduct, "price_setters", firms if type(conduct) is ml.Bertrand else [])
    )
    own = firms[:, None] == firms

    def target(at):
        shares, slopes = demand.market_shares(rows, at), demand.market_jacobian(rows, at)
        effects = np.linalg.inv(np.where(quantity[:, None], slopes, np.diag(np.diag(slopes))))
        effects *= np.diag(slopes)
        left, right = (
            own * (slopes @ effects).T / shares[:, None],
            (own * effects.T) @ shares / shares,
        )
        growth = np.where(base > 0, (abroad + 1000 * shares) / made, 1)
        return duty * base * growth**elasticity - np.linalg.solve(left, right)

    np.testing.assert_allclose(target(prices[rows]), prices[rows], rtol=1e-7)
    if not isinstance(demand, LogPriceDemand):
        stable = np.linalg.eigvals(differences(target, prices[rows], 1e-4)).real.max() < 1 + 1e-4
        assert stable or any("new prices are an unstable" in message for message in result.warnings)


@pytest.mark.parametrize("count", [30, pytest.param(1000, marks=pytest.mark.slow)])
def test_random_markets(count):
    errors, exits = [], 0
    for seed in range(count):
        _, demand, conduct, elasticity, rate = problem = random_problem(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ml.MarketLabWarning)
            supply = ml.Supply.calibrate(demand, conduct, elasticity, negative_costs="keep")
            try:
                result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(rate))
            except ml.ConvergenceError as error:
                errors.append((seed, str(error)))
                continue
        try:
            verify(*problem, supply, result)
        except AssertionError as error:
            pytest.fail(f"Seed {seed}: {error}")
        exits += bool(result.data.exited.any())
    print(f"{len(errors)} errors, and {exits} markets with exits", *errors, sep="\n")
    assert len(errors) < count / 100
    assert exits > count / 10
