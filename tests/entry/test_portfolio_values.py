"""The pricing stage of a portfolio game against prices found by root-finding."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, wrightomega

import marketlab as ml
from marketlab.entry.portfolio.compiled_stages import AgentStage, LogitStage
from marketlab.entry.portfolio.draws import draw
from marketlab.entry.portfolio.general_stage import GeneralStage
from marketlab.entry.portfolio.stages import Stages
from portfolio_games import SENSITIVITY, SIZE, Buyers, cells, game_of, price

FIRMS, COVARIANCE = "ABAACB", np.array([[0.3, 0.03], [0.03, 0.02]])
TABLE = cells(FIRMS, [3.0, 2.0, 1.0, 3.5, 2.5, -1.0])
AGENTS = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), columns=["a", "b"])
MIXED = Buyers(-0.5 * np.exp(0.4 * AGENTS.a.values), np.outer(0.9 * AGENTS.b, TABLE.x))


def mixed(market):
    tastes = {"x": "0.9 * b"}
    return ml.MixedLogit(market, AGENTS, price_coefficient="-0.5 * exp(0.4 * a)", tastes=tastes)


def nested(market):
    return ml.NestedLogit(market, -SENSITIVITY, 0.4, "nest")


#: Demand, conduct, the same again for brute force, and the path that they should take.
MODELS = {
    "logit": (None, ml.Bertrand(), Buyers(), "", LogitStage),
    "logit Cournot": (None, ml.Cournot(), Buyers(), "ABC", LogitStage),
    "mixed logit": (mixed, ml.Bertrand(), MIXED, "", AgentStage),
    "nested": (nested, ml.Bertrand(), Buyers(rho=0.4), "", GeneralStage),
    "nested, mixed conduct": (nested, ml.Mixed(["B"]), Buyers(rho=0.4), "AC", GeneralStage),
    "mixed logit Cournot": (mixed, ml.Cournot(), MIXED, "ABC", GeneralStage),
}
#: Firm A keeps three different fractions of its three prices.
SCHEDULE = (
    ml.TariffSchedule()
    .on_goods(0.25, products=["p1"])
    .on_goods(0.15, products=["p4"], base="price")
    .subsidise_consumers(0.4, products=["p0"])
    .subsidise_consumers(0.1, products=["p3", "p5"])
    .subsidise_production(0.2, products=["p2"])
)
KEEP, FACTOR = np.array([1 / 0.6, 1, 1, 1 / 0.9, 0.85, 1 / 0.9]) / 1.2, [1, 1.25, 0.8, 1, 1, 1]
#: By draw: a mixture, nothing at all, everything, and a firm alone.
OWN = np.array([[1, 0, 0, 1, 1, 1], [0] * 6, [1] * 6, [1, 1, 1, 0, 0, 0]], dtype=bool)
RIVALS = np.array([[0, 1, 1, 1, 0, 0], [0] * 6, [1] * 6, [0] * 6], dtype=bool)


@pytest.mark.parametrize("taxed", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_values_outcomes_and_deviations_match_brute_force(name, taxed):
    demand, conduct, buyers, quantity_setters, path = MODELS[name]
    roles = {"sales_tax": "vat"} if taxed else {}
    game = game_of(TABLE.assign(vat=0.2), demand, conduct, COVARIANCE, **roles)
    stage = Stages(game, SCHEDULE if taxed else None, len(OWN), 3)[0]
    assert type(stage) is path
    keep, factor = (KEEP, np.array(FACTOR)) if taxed else (np.ones(6), 1.0)
    shocks, firms = draw(COVARIANCE, len(OWN), 6, 3, 0), np.array(list(FIRMS))

    @cache
    def solved(t, *offered):
        quality = TABLE.expected_quality.values + shocks.quality[t]
        cost = 4 * factor * np.exp(shocks.log_cost[t])
        return price(buyers, quality, cost, keep, FIRMS, offered, quantity_setters)

    values, deviations = np.zeros(OWN.shape), np.zeros((3, *OWN.shape))
    for t, j in np.ndindex(OWN.shape):
        mine, this = firms == firms[j], np.arange(6) == j
        offered = np.where(mine, OWN[t], RIVALS[t])
        gain = solved(t, *(offered | this))[0] - solved(t, *(offered & ~this))[0]
        values[t, j], deviations[:, t, j] = gain[2] @ mine, solved(t, *offered)[0][:, j]
    close = dict(rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(stage.marginal_values(OWN, RIVALS), values, **close)
    np.testing.assert_allclose(stage.deviations(OWN, RIVALS)[:3], deviations.mean(axis=1), **close)
    found, surplus = zip(*(solved(t, *offered) for t, offered in enumerate(OWN)))
    np.testing.assert_allclose(stage.outcomes(OWN)[:3], np.mean(found, axis=0), **close)
    assert stage.outcomes(OWN).surplus == pytest.approx(np.mean(surplus), rel=1e-7)


def monopoly_profit(quality):
    """Lambert's W of the total type: the closed form under logit."""
    return SIZE * wrightomega(logsumexp(np.array(quality) - 4 * SENSITIVITY - 1)) / SENSITIVITY


@pytest.mark.parametrize("conduct", [ml.Bertrand(), ml.Cournot()])
@pytest.mark.parametrize("quality", [[-40.0, -41.0], [3.0, -12.0], [45.0, 3.0], [200.0, 199.0]])
def test_a_monopolist_of_any_size_matches_the_closed_form(quality, conduct):
    game = game_of(cells("AA", quality), conduct=conduct)
    alone = np.array([monopoly_profit([each]) for each in quality])
    np.testing.assert_allclose(game.marginal_values("none", draws=1)[:, 0], alone, rtol=1e-8)
    np.testing.assert_allclose(
        game.marginal_values("all", draws=1)[:, 0],
        monopoly_profit(quality) - alone[::-1],
        rtol=1e-7,
        atol=1e-13 * alone.max(),
    )


def test_draws_have_the_right_joint_distribution():
    drawn = draw(COVARIANCE, 20_000, 3, 0, 0)
    columns = np.column_stack([drawn.quality, drawn.log_cost, stats.norm.ppf(drawn.uniform)])
    scale = np.sqrt([*np.diag(COVARIANCE), 1])
    blocks = np.eye(3)
    blocks[0, 1] = blocks[1, 0] = COVARIANCE[0, 1] / (scale[0] * scale[1])
    np.testing.assert_allclose(np.corrcoef(columns.T), np.kron(blocks, np.eye(3)), atol=0.025)
    np.testing.assert_allclose(columns.std(axis=0), np.repeat(scale, 3), rtol=2e-3)
    elsewhere = draw(COVARIANCE, 20_000, 3, 0, 1)
    assert abs(np.corrcoef(drawn.quality[:, 0], elsewhere.quality[:, 0])[0, 1]) < 0.025


@pytest.mark.parametrize("count", [1, 3])
def test_each_draw_alone_has_the_right_distribution(count):
    drawn = draw(COVARIANCE, count, 20_000, 1, 0)
    shocks = np.array([drawn.quality[0], drawn.log_cost[0]])
    white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), shocks)
    levels = np.column_stack([*stats.norm.cdf(white), drawn.uniform[0]])
    counts = np.histogramdd(levels, 6, [(0, 1)] * 3)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.001


def test_dominant_firms_that_keep_different_fractions_meet_their_conditions():
    rng, firms = np.random.default_rng(0), np.array(list("AAABBBCCD"))
    rates, schedule = rng.uniform(0, 0.95, 9), ml.TariffSchedule()
    for j, rate in enumerate(rates):
        schedule = schedule.subsidise_consumers(rate, products=[f"p{j}"])
    covariance = np.diag([64.0, 0])
    game = game_of(cells(firms, 10.0), covariance=covariance)
    flags = rng.random((2, 3000, 9)) < 0.5
    assert np.isfinite(Stages(game, schedule, 3000, 0)[0].marginal_values(*flags)).all()
    for seed, offered in enumerate(flags[0, :100]):
        prices, shares, profit, _ = Stages(game, schedule, 1, seed)[0].outcomes(offered)
        quality = 10 + draw(covariance, 1, 9, seed, 0).quality[0]
        odds = offered * np.exp(quality - SENSITIVITY * prices)
        np.testing.assert_allclose(shares, odds / (1 + odds.sum()), rtol=1e-6)
        margin = (prices - 1 / SENSITIVITY) / (1 - rates) - 4
        earned = (firms[:, None] == firms) @ profit / SIZE
        np.testing.assert_allclose(margin[offered], earned[offered], atol=1e-6)


def test_prices_at_a_lesser_peak_of_profit_are_flagged():
    slopes = np.array([-1.0] * 19 + [-0.01])

    def profit(markup):
        return markup * Buyers(slopes)(np.array([6.0]), np.array([4 + markup]), np.arange(1))[0][0]

    near = optimize.minimize_scalar(lambda m: -profit(m), bounds=(0, 4), method="bounded")
    assert near.x < 3.9 and profit(400) > -2 * near.fun

    def demand(market):
        return ml.MixedLogit(market, pd.DataFrame({"a": slopes}), price_coefficient="a")

    game = game_of(cells("A", 6.0), demand, observed_price=200.0)
    with pytest.warns(ml.EquilibriumWarning, match="not an equilibrium"):
        game.marginal_values(draws=1)
