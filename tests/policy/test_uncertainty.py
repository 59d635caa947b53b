from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from synthetic import cars, market_of

TARIFF = ml.TariffSchedule().on_goods(0.25)


def synthetic(seed, markets=60):
    frame, rng = cars(0, markets), np.random.default_rng(seed)
    xi, omega = rng.multivariate_normal([0, 0], [[0.09, 0.02], [0.02, 0.01]], len(frame)).T
    return ml.datasets.simulate_market(
        frame,
        lambda market: ml.Logit(market, -0.5),
        ml.Cournot(),
        ml.LogCost(scale=True),
        utility=1 + 1.5 * frame.x + xi,
        cost_index=1.2 + 0.6 * frame.w + omega,
        output_coefficients=[-0.03],
        size="buyers",
    )


def estimate(frame, cluster=None):
    demand = ml.Logit.fit(market_of(frame), "x", instruments="w", cluster=cluster)
    return ml.Supply.fit(demand, ml.Cournot(), ml.LogCost("w", scale=True), "x", cluster=cluster)


@pytest.mark.slow
def test_standard_errors_match_a_bootstrap():
    """Resample whole markets, estimate both sides again, and solve the same first market."""
    frame, rng = synthetic(0, 150), np.random.default_rng(0)
    markets = [part for _, part in frame.groupby("market_ids")]
    figures = []
    for _ in range(150):
        drawn = [
            markets[0],
            *(markets[k] for k in rng.integers(len(markets), size=len(markets) - 1)),
        ]
        table = pd.concat(drawn, ignore_index=True)
        table["market_ids"] = np.repeat(2000 + np.arange(len(drawn)), [len(part) for part in drawn])
        figures.append(ml.counterfactual(estimate(table), TARIFF, 2000).key_figures)
    result = ml.counterfactual(estimate(frame, "market_ids"), TARIFF, 2000)
    delta = result.uncertainty().to_frame()
    np.testing.assert_allclose(delta["standard_error"], pd.DataFrame(figures).std(), rtol=0.2)
    simulated = result.uncertainty(draws=150).to_frame()
    np.testing.assert_allclose(simulated["standard_error"], delta["standard_error"], rtol=0.2)
    assert ((simulated.lower <= delta.estimate) & (delta.estimate <= simulated.upper)).all()


def test_any_statistic_over_a_given_scale_error(market):
    demand = ml.Logit(market, -0.5)

    def profits(result):
        return result.by("firm")[["profit_change", "price_change"]]

    def at(elasticity):
        return ml.counterfactual(ml.Supply.calibrate(demand, ml.Bertrand(), elasticity), TARIFF)

    table = at(-0.05).uncertainty(profits, scale_error=0.01, level=0.9).to_frame()
    slope = (profits(at(-0.0499)) - profits(at(-0.0501))).stack() / 2e-4
    np.testing.assert_allclose(table.standard_error, 0.01 * slope.abs(), rtol=1e-4)
    np.testing.assert_allclose(table.upper - table.estimate, 1.6448536 * table.standard_error)
    with pytest.raises(ml.SpecificationError, match="Nothing here has a sampling error"):
        at(-0.05).uncertainty()


def test_draws_do_not_depend_on_workers_and_failures_are_counted():
    frame = synthetic(1)
    result = ml.counterfactual(estimate(frame), TARIFF, 2000)
    with ThreadPoolExecutor(2) as executor:
        parallel = result.uncertainty(lambda r: r.welfare["total"], draws=6, executor=executor)
    assert parallel.to_frame().equals(
        result.uncertainty(lambda r: r.welfare["total"], draws=6).to_frame()
    )

    few = frame[frame.market_ids < 2004]
    few = few.assign(shares=few.shares * np.random.default_rng(0).uniform(0.001, 1, len(few)) ** 3)
    demand = ml.Logit.fit(market_of(few), "x", instruments="w")
    assert demand.regression.to_frame().loc["price", "z"] > -2
    result = ml.counterfactual(ml.Supply.calibrate(demand, ml.ConstantMarkup(1)), TARIFF, 2000)
    with pytest.warns(ml.InferenceWarning, match="too narrow.*must be negative"):
        assert result.uncertainty(draws=60).failures > 0


def test_pyblp_estimates_carry_their_error():
    import pyblp

    frame = synthetic(2).assign(demand_instruments0=lambda table: table.w)
    results = pyblp.Problem(pyblp.Formulation("1 + prices + x"), frame).solve(method="1s")
    supply = ml.Supply.fit(
        ml.PyBLPDemand(market_of(frame), results), ml.Cournot(), ml.LogCost("w", scale=True), "x"
    )
    theirs, ours = (
        ml.counterfactual(each, TARIFF, 2000).uncertainty() for each in (supply, estimate(frame))
    )
    pd.testing.assert_frame_equal(theirs.to_frame(), ours.to_frame(), rtol=1e-4)
    assert "independent" not in repr(ours)


def test_key_figures_print_as_words_and_names_as_given():
    result = ml.counterfactual(estimate(synthetic(0)), TARIFF, 2000)
    figures = result.uncertainty()
    assert "consumer surplus" in str(figures) and "fractions" in str(figures)
    assert "consumer_surplus" in figures.to_frame().index
    named = str(result.uncertainty(lambda r: {"firm_a": r.welfare["profit"]}))
    assert "firm_a" in named and "fractions" not in named
