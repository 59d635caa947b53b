"""A portfolio counterfactual's bounds against each equilibrium's enumerated expectations."""

import itertools

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from portfolio_games import GAMES, POLICIES, Buyers, cells, game_of, price

#: The simulation error allowed at this many draws, as a fraction of an outcome's largest level.
DRAWS, TOLERANCE = 3000, 2e-3
OUTCOMES = ("products", "share", "profit")


def truth(small, profile, policy, by, groups):
    found, surplus = small.expectations(profile, policy)
    members = small.table[by].to_numpy(object)[: len(small.firms), None] == groups
    return dict(zip(OUTCOMES, found @ members.astype(float)), consumer_surplus=surplus)


def comparisons(name, policy, by, draws=DRAWS):
    """Yield bounds, the truth and the error allowed, for every pair of equilibria."""
    small = GAMES[name]
    model = ml.entry.PortfolioModel(small.game, small.parameters)
    data = ml.counterfactual(model, POLICIES[policy][0], by=by, draws=draws).data
    data, groups = data.sel(market=list(small.countries)), np.array(data.group.values, object)
    for old, new in itertools.product(small.equilibria("none"), small.equilibria(policy)):
        before = truth(small, old, "none", by, groups)
        for entry, profile in (("free", new), ("fixed", old)):
            for outcome, after in truth(small, profile, policy, by, groups).items():
                start, bounds = before[outcome], data[outcome].sel(entry=entry)
                error = TOLERANCE * max(start.max(), after.max())
                yield bounds.sel(stage="before").values, start, error
                yield bounds.sel(stage="after").values, after, error
                yield bounds.sel(stage="change").values, after - start, error
                if (sizeable := start > 20 * error).any():
                    ratio, relative = after[sizeable] / start[sizeable], "relative_change"
                    allowed = error * (1 + ratio) / start[sizeable]
                    yield bounds.sel(stage=relative).values[:, sizeable], ratio - 1, allowed


# By origin, "us" has parts of firms, and "jp" has the rest of them.
@pytest.mark.parametrize("policy", ["production", "consumer", "tariff"])
@pytest.mark.parametrize(
    ("name", "by"),
    [("portfolios", "origin"), ("contested portfolios", "origin"), ("three firms", "firm")],
)
def test_bounds_hold_every_equilibrium(name, by, policy):
    for (lower, upper), value, error in comparisons(name, policy, by):
        assert (lower <= value + error).all() and (upper >= value - error).all()


def test_bounds_close_on_a_lone_equilibrium_of_single_product_firms():
    for bounds, value, error in comparisons("single products", "consumer", "origin", 4 * DRAWS):
        assert (np.abs(bounds - value) <= 2 * error).all()


def test_several_points_give_the_widest_of_their_own_bounds():
    small, schedule = GAMES["portfolios"], POLICIES["tariff"][0]
    points = [small.parameters, small.parameters | {"entry_mean": 2.8}]
    first, second, both = (
        ml.counterfactual(ml.entry.PortfolioModel(small.game, each), schedule, draws=50).data.profit
        for each in (*points, pd.DataFrame(points))
    )
    for bound, widest in (("lower", np.minimum), ("upper", np.maximum)):
        np.testing.assert_allclose(both.sel(bound=bound), widest(first, second).sel(bound=bound))


def test_bounds_on_surplus_that_cross_are_flagged():
    # Selling the subsidised product makes this monopolist raise the price of its other one.
    quality, keep = np.array([8.0, 6.0]), np.array([1.0, 2.0])
    primitives = Buyers(), quality, np.full(2, 4.0), keep, "AA"
    assert price(*primitives, [1, 1])[1] < price(*primitives, [1, 0])[1]
    table = cells("AA", quality).assign(extra=[0.0, 1.0])
    supply = game_of(table).supply
    game = ml.entry.PortfolioGame(
        supply, table, shock_covariance=np.zeros((2, 2)), entry_covariates="extra"
    )
    model = ml.entry.PortfolioModel(game, dict(entry_mean=-5, entry_sd=0.5, entry_extra=11.5))
    with pytest.warns(ml.EquilibriumWarning, match="lower consumer surplus"):
        ml.counterfactual(model, ml.TariffSchedule().subsidise_consumers(0.5, products=["p1"]))
