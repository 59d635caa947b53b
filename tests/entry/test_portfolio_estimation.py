"""The bounding functions, the moment inequalities and the coverage of the two-step set."""

import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import marketlab as ml
from marketlab.datasets.portfolio_play import Strategies
from marketlab.datasets.portfolios import Setting, _primitives
from marketlab.entry.portfolio.inequalities import EntryStep, PortfolioStep, Side
from marketlab.entry.portfolio.predictions import predict
from marketlab.entry.portfolio.stages import Stages
from marketlab.inference.two_step import two_step_set
from marketlab.numerics.lognormal import LogNormal
from portfolio_games import GAMES, option

MEANS, SDS, SCORES = st.floats(-3, 6), st.floats(0.05, 3), st.floats(-6, 6)


def assert_rising_and_convex(x, y, sign=1):
    """Each point is below the chord between its neighbours. A sign of -1 asks for concavity."""
    error, along = 1e-11 * (1 + np.abs(y[2:]) + np.abs(y[:-2])), np.diff(x)[:-1] / (x[2:] - x[:-2])
    assert (sign * (y[:-2] + along * (y[2:] - y[:-2]) - y[1:-1]) >= -error).all()
    assert (np.diff(y)[1:] >= -error).all()


@settings(max_examples=150)
@given(MEANS, SDS, SCORES | st.just(-np.inf))
def test_the_bounds_on_a_cdf_have_their_shapes_and_touch_it(mean, sd, score):
    cost, at = LogNormal(mean, sd), np.exp(mean + sd * score)
    x = np.r_[-np.exp(mean), 0, np.exp(mean + sd * np.linspace(-7, 7, 400))]
    cdf = stats.lognorm(sd, scale=np.exp(mean)).cdf
    above, below = cost.convex_above(x, at), cost.concave_below(x, at)
    assert (below <= cdf(x) + 1e-12).all() and (cdf(x) <= above + 1e-12).all()
    assert_rising_and_convex(x, above)
    assert_rising_and_convex(x, below, -1)
    for bound in (cost.convex_above, cost.concave_below):
        assert bound(at, at) == pytest.approx(cdf(at), abs=1e-12)


@given(MEANS, SDS, SCORES)
def test_the_option_value_matches_quadrature_and_lies_above_its_tangent(mean, sd, score):
    cost, at = LogNormal(mean, sd), np.exp(mean + sd * score)

    def gain(z):
        return (at - np.exp(mean + sd * z)) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    expected = integrate.quad(gain, -12, score, epsabs=0)[0]
    assert cost.option_value(at) == pytest.approx(expected, rel=1e-7)
    x = at * np.linspace(-1, 4, 201)
    assert_rising_and_convex(x, cost.option_value(x))
    assert (cost.option_tangent(x, at) <= cost.option_value(x) + 1e-12 * at).all()


@settings(max_examples=100)
@given(MEANS, SDS, st.floats(-2, 3), SDS, st.integers(0, 10**6))
def test_the_portfolio_bounds_have_their_shapes_along_any_ray(mean, sd, gap, spread, seed):
    rng, steps = np.random.default_rng(seed), np.linspace(0, 6, 200)
    start, direction, predicted = np.exp(mean + rng.normal(size=(3, 3)))
    values = start / 20 + np.outer(steps, direction)
    costs = SimpleNamespace(
        entry=lambda _: LogNormal(mean, sd), portfolio=lambda _: LogNormal(mean + gap, spread)
    )
    side = Side(values, np.broadcast_to(predicted, values.shape), {})
    below, above = PortfolioStep(costs, None, side, side, None).bounds({})
    exact = option(option(values, mean, sd)[1].sum(axis=1), mean + gap, spread)[0]
    assert (below <= exact + 1e-10).all() and (exact <= above + 1e-10).all()
    assert_rising_and_convex(steps, above)
    assert_rising_and_convex(steps, below, -1)


@pytest.mark.parametrize("name", ["portfolios", "contested portfolios", "single products"])
@pytest.mark.parametrize("error", [0.5, 1.0, 2.0])
def test_the_inequalities_hold_in_exact_expectation_in_every_equilibrium(name, error):
    """Rivals' offers are enumerated, jointly over two markets. Predictions are off by `error`."""
    small = GAMES[name]
    game, point, count = small.game, small.parameters, len(small.firms)
    order = [list(game.data.market.values).index(each) for each in small.countries]
    assert order == [0, 1]
    profit, rows = small.outcomes("none")[0][2], np.arange(len(small.structures))
    place = 4 ** np.arange(len(small.names))[::-1]

    def values(j, own):
        firm, bit = small.owner[j], 1 << small.bit[j]
        emptied = rows - place[firm] * small.structures[:, firm]
        earned = profit @ (small.owner == firm)
        return np.subtract(*(earned[:, emptied + place[firm] * s] for s in (own | bit, own & ~bit)))

    pairs = np.array(list(itertools.product(rows, repeat=2)))
    for profile, j in itertools.product(small.equilibria("none"), range(count)):
        # Firms choose market by market once their portfolios are set.
        offers, portfolios = small.respond(profile, "none", given_portfolio=True)
        joint = np.einsum("fg,fgs,fgt->fst", portfolios, offers[:, 0], offers[:, 1])
        weights = np.prod(
            [joint[f][tuple(small.structures[pairs, f].T)] for f in range(len(joint))], axis=0
        )
        sides = []
        for own in (3, 0):
            faced = values(j, own)[[0, 1], pairs]
            sides.append(Side(faced, np.broadcast_to(error * weights @ faced, faced.shape), {}))
        firm, has = small.owner[j], (np.arange(4) >> small.bit[j]) & 1

        below, above = (weights @ b for b in EntryStep(game._costs, None, *sides).bounds(point))
        for subset in np.flatnonzero(has):
            entered = offers[firm, :, subset] @ has
            assert (below <= entered + 1e-5).all() and (entered <= above + 1e-5).all()
        least = np.broadcast_to(values(j, 3)[:, -1], faced.shape)
        seen = 1 - (1 - has) @ joint[firm] @ (1 - has)
        for floor, chance in ((None, portfolios[firm] @ has), (least, seen)):
            step = PortfolioStep(game._costs, None, *sides, floor)
            below, above = (weights @ bound for bound in step.bounds(point))
            assert below - 1e-5 <= chance <= above + 1e-5


def test_predictions_match_statsmodels():
    rng = np.random.default_rng(0)
    quality, cost, noise, taste = rng.normal(size=(4, 80, 2))
    alone = np.exp(quality - cost + 0.3 * taste)
    values, available = alone**0.8 * np.exp(0.3 * noise), rng.random((80, 2)) < 0.8
    found = predict(values, available, quality, cost, alone)
    for market, rows in enumerate(available.T):
        columns = dict(y=values, q=quality, c=cost, a=alone)
        frame = pd.DataFrame({name: each[rows, market] for name, each in columns.items()})
        fit = smf.poisson("y ~ q * c + np.log(a)", frame).fit(disp=False, method="newton")
        np.testing.assert_allclose(found[rows, market], fit.predict(frame), rtol=1e-6)
    assert not found[~available].any()


def test_each_step_spends_half_of_the_error():
    sample = np.random.default_rng(0).normal(size=(2, 400))
    x, y = (sample - sample.mean(axis=1, keepdims=True)) / sample.std(axis=1, keepdims=True) / 20

    def first(a):
        return (400 * x - a)[:, None]

    def second(a, b):
        return (400 * y - a - b)[:, None]

    # Both means have a standard error of 1, so each step stops near 1.96, and not at 1.64.
    grid = {"a": np.array([0, 1.8, 2.3]), "b": np.array([-3, 0, 1.8, 2.3])}
    with pytest.warns(ml.InferenceWarning, match="edge"):
        region = two_step_set(first, second, grid, 1, 0.95, "andrews-soares", None, 0, None, None)
    a, b = np.meshgrid(*grid.values(), indexing="ij")
    np.testing.assert_array_equal(region.accepted, (a < 1.96) & (a + b < 1.96))


TRUTH = dict(entry_mean=3.0, entry_sd=1.0, portfolio_mean=5.0, portfolio_sd=1.0)
SHIFTS = dict(entry_domestic=-1.0, portfolio_big=1.0)
#: Firms, products each, markets, the rise in all qualities, and the true parameters.
DESIGNS = {
    "single products": (240, 1, 3, 0.0, TRUTH),
    "three products": (100, 3, 3, 0.0, TRUTH),
    "crowded": (240, 1, 3, 3.0, TRUTH | dict(entry_mean=5.0, portfolio_mean=5.5)),
    "often sold nowhere": (200, 2, 3, 0.0, TRUTH | dict(entry_mean=5.0, portfolio_mean=2.5)),
    # At an entry_mean of 3, domestic products all but surely enter, so no discount is too large.
    "covariates": (200, 2, 3, 0.0, TRUTH | dict(entry_mean=5.0, portfolio_mean=4.0) | SHIFTS),
}


class World(Setting):
    """The synthetic data's setting, with other fixed costs and more draws of beliefs."""

    def __init__(self, firms, each, markets, rise, truth, rng):
        self._cells = cells = _primitives(rng, firms, each, markets)
        cells["expected_quality"] += rise
        big = np.tile(np.arange(firms * each) % 3 == 0, markets)
        cells["big"], self._covariates = 1.0 * big, {}
        means = dict(truth)
        if "entry_domestic" in truth:
            self._covariates = dict(entry_covariates="domestic", portfolio_covariates="big")
            domestic = cells.domestic.values.reshape(markets, firms, each).swapaxes(0, 1)
            means["entry_mean"] += truth["entry_domestic"] * domestic
            means["portfolio_mean"] += truth["portfolio_big"] * big[: firms * each].reshape(
                -1, each
            )
        self._game = self._game_on(
            cells.assign(price=25.0, quantity=cells["size"] / len(cells) / 2)
        )
        self._strategies = Strategies(Stages(self._game, None, 300, 0), means, each)

    def _game_on(self, sales):
        game = super()._game_on(sales)
        if not self._covariates:
            return game
        covariance = game.shock_covariance
        return ml.entry.PortfolioGame(
            game.supply, self._cells, shock_covariance=covariance, **self._covariates
        )


def rates(design, samples):
    """How often the truth, and each point that is far from it in one parameter, is accepted."""
    rng, truth = np.random.default_rng(0), DESIGNS[design][-1]
    world, rows = World(*DESIGNS[design], rng), {True: [], False: []}
    far = {k: (v / 5, v * 4) if k.endswith("sd") else (v - 2, v + 2) for k, v in truth.items()}
    unseen = []
    for seed in range(samples):
        sample = world.observe(rng)
        unseen.append(1 - sample.sales["product"].nunique() / len(sample.developed))
        for known, found in rows.items():
            developed = sample.developed if known else None
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ml.InferenceWarning)
                estimate = ml.entry.estimate_portfolio_costs(
                    sample.game, truth, developed=developed, draws=8, seed=seed
                )
                found.append({"truth": not estimate.region.empty})
                if seed >= 40:
                    continue
                steps, leading = estimate._inequalities, len(sample.game._costs.entry_names)
                for name, values in far.items():
                    grid = {k: [truth[k]] for k in sample.game.parameter_names} | {name: values}
                    options = leading, 0.95, "andrews-soares", None, seed, None, None
                    region = two_step_set(steps.entry, steps.portfolio, grid, *options)
                    labels = f"{name} low", f"{name} high"
                    found[-1] |= dict(zip(labels, region.accepted.values.ravel()))
    table = {known: pd.DataFrame(found).astype(float).mean() for known, found in rows.items()}
    return pd.DataFrame(table).set_axis(["known", "unknown"], axis=1), np.mean(unseen)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_the_set_covers_the_truth_and_rejects_distant_points(design):
    table, unseen = rates(design, 300)
    print(f"\n{design}: {unseen:.0%} of developed products are sold nowhere\n{table.round(3)}")
    # Two standard errors below the level.
    assert (table.loc["truth"] >= 0.925).all()
    assert (table.drop("truth")["known"] <= 0.1).all()
    # Unseen portfolios leave their costs less well known, above all from below.
    weak = {
        "often sold nowhere": ["portfolio_mean low", "portfolio_sd low", "portfolio_sd high"],
        "covariates": ["portfolio_sd low"],
    }
    assert (table.drop(["truth", *weak.get(design, [])])["unknown"] <= 0.1).all()
    assert unseen > 0.25 or design != "often sold nowhere"
