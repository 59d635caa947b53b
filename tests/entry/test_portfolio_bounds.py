"""Algorithm 1 against Bayesian Nash equilibria that are computed directly."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import marketlab as ml
from portfolio_games import GAMES, Buyers, cells, choose, game_of, option, price

#: The simulation error allowed in a probability, at this many draws.
DRAWS, TOLERANCE = 4000, 1e-3


def test_the_quadrature_behind_the_equilibria_matches_simulated_choices():
    payoff = np.array([0.0, 3.0, 2.0, 3.8])
    costs = np.random.default_rng(0).lognormal(0.4, 0.7, (400_000, 2))
    net = payoff - costs @ [[0, 1, 0, 1], [0, 0, 1, 1]]
    chances, worth = choose(payoff, 0.4, 0.7)
    np.testing.assert_allclose(chances, np.bincount(net.argmax(axis=1)) / len(net), atol=2e-3)
    assert worth == pytest.approx(net.max(axis=1).mean(), abs=4e-3)


@pytest.mark.parametrize("name", GAMES)
def test_every_equilibrium_lies_within_the_bounds(name):
    small = GAMES[name]
    assert (len(small.equilibria("none")) > 1) == name.startswith("contested")
    # Bounds that close on the equilibrium leave no slack for simulation error.
    bounds = small.game.solve(small.parameters, draws=DRAWS * (4 if "single" in name else 1))
    assert bounds.converged
    data = bounds.data.sel(market=list(small.countries))
    for profile in small.equilibria("none"):
        sales = small.by_product(profile)
        portfolio = small.by_product(small.respond(profile, "none")[1])
        truths = {"sales": sales, "portfolio": portfolio}
        for kind, truth in truths.items():
            assert (data[f"{kind}_lower"] <= truth + TOLERANCE).all()
            assert (data[f"{kind}_upper"] >= truth - TOLERANCE).all()
        joint = [data[f"entry_{side}"].values * portfolio[:, None] for side in ("lower", "upper")]
        assert (joint[0] <= sales + TOLERANCE).all() and (joint[1] >= sales - TOLERANCE).all()
    if not name.startswith("contested"):
        # Without cannibalisation, the bounds close on a lone equilibrium.
        single = len(set(small.firms)) == len(small.firms)
        assert (data.sales_upper - data.sales_lower).max() < (TOLERANCE if single else 0.3)


@pytest.mark.parametrize("name", ["three firms", "portfolios", "single products"])
def test_every_bound_tightens_at_each_iteration(name):
    small = GAMES[name]
    steps = [
        small.game.solve(small.parameters, draws=500, tolerance=0, iterations=n)
        for n in (1, 2, 3, 4)
    ]
    for before, after in itertools.pairwise(steps):
        change = after.data - before.data
        for kind in ("portfolio", "entry", "sales", "value"):
            assert change[f"{kind}_lower"].min() >= -1e-12
            assert change[f"{kind}_upper"].max() <= 1e-12
    widths = steps[-1].history.diff("bound").sum(["bound", "market"])
    assert (np.diff(widths) < 0).all()
    np.testing.assert_allclose(steps[-1].history[1, 0], steps[1].data.sales_lower.sum("product"))


def duopoly_equilibria(alone, together, mean, sd):
    """Every fixed point, stable or not, from the sign changes of the composed best responses."""

    def best(firm, rival):
        return option(alone[firm] + rival * (together[firm] - alone[firm]), mean, sd)[0]

    def gap(first):
        return best(0, best(1, first)) - first

    grid = np.linspace(0, 1, 2001)
    crossings = np.flatnonzero(np.diff(gap(grid) > 0))
    roots = [optimize.brentq(gap, grid[i], grid[i + 1]) for i in crossings]
    return np.array([(root, best(1, root)) for root in roots])


@pytest.mark.parametrize(
    ("quality", "mean", "sd", "shocks", "count"),
    [
        ([4.0, 3.5], 4.0, 0.8, False, 1),
        ([7.0, 6.9], 5.6, 0.15, False, 3),
        ([7.0, 7.0], 5.65, 0.25, False, 3),
        ([7.0, 6.9], 5.6, 0.15, True, 3),
    ],
)
def test_two_single_product_firms_reach_the_extreme_equilibria(quality, mean, sd, shocks, count):
    covariance = np.array([[0.09, 0.018], [0.018, 0.01]]) * shocks
    root = np.linalg.cholesky(covariance) if shocks else covariance
    nodes, weights = np.polynomial.hermite_e.hermegauss(3 if shocks else 1)
    alone, together = np.zeros(2), np.zeros(2)
    for at in map(list, itertools.product(range(len(nodes)), repeat=4)):
        taste, expense = root @ nodes[at].reshape(2, 2)
        weight = np.prod(weights[at] / weights.sum())
        primitives = Buyers(), quality + taste, 4 * np.exp(expense), np.ones(2), "AB"
        alone += weight * sum(price(*primitives, flags)[0][2] for flags in np.eye(2))
        together += weight * price(*primitives, [1, 1])[0][2]
    equilibria = duopoly_equilibria(alone, together, mean, sd)
    assert len(equilibria) == count

    game = game_of(cells("AB", quality), covariance=covariance)
    data = game.solve(dict(entry_mean=mean, entry_sd=sd), draws=20_000, tolerance=1e-6).data
    np.testing.assert_allclose(data.sales_lower[:, 0], equilibria.min(axis=0), atol=TOLERANCE)
    np.testing.assert_allclose(data.sales_upper[:, 0], equilibria.max(axis=0), atol=TOLERANCE)


class Complements(ml.Demand):
    """Each product sells more, the cheaper the others are. An absent one is infinitely dear."""

    def _appeal(self, prices):
        own = np.exp(-0.5 * (prices - 10))
        return own * (1 + 3 * (np.tanh(own / 20).sum() - np.tanh(own / 20)))

    def market_shares(self, rows, prices):
        observed = self.market.data.share.values[rows]
        everyone = 1 + 3 * (len(self.market) - 1) * np.tanh(1 / 20)
        return observed * self._appeal(prices) / everyone


def test_complements_are_caught():
    table = cells("ABC", 0.0)
    game = game_of(table.assign(expected_log_cost=np.log(8.0)), Complements)
    check = game.check_submodularity(30)
    assert not check.holds
    assert (check.to_frame().eval("after / before") > 1.05).all()
    with pytest.warns(ml.EquilibriumWarning, match="check_submodularity"):
        game.solve(dict(entry_mean=1.8, entry_sd=0.5), draws=5, iterations=2)


def test_logit_firms_of_moderate_size_pass_the_check():
    game = game_of(cells("AAABBC", [1.5, 1, 0, -9, 2, 1]), covariance=[[0.25, 0], [0, 0.01]])
    assert game.check_submodularity(2000).holds


def test_the_check_finds_the_true_failures_of_logit_with_a_dominant_firm():
    quality = np.array([7.0, 2.0, 6.0, 4.0])
    violations = game_of(cells("AABC", quality)).check_submodularity(2000).to_frame()
    primitives = Buyers(), quality, np.full(4, 4.0), np.ones(4), "AABC"
    values = []
    for rivals in itertools.product((0, 1), repeat=2):
        less, more = (price(*primitives, [1, sold, *rivals])[0][2, :2].sum() for sold in (0, 1))
        values.append(more - less)
    assert len(violations) and (violations["after"] > violations["before"]).all()
    assert np.isclose(violations[["before", "after"]].values[..., None], values).any(axis=-1).all()
