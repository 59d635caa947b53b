"""Labelled inputs to games follow their labels, and likely slips are pointed out."""

import numpy as np
import pandas as pd
import pytest

import marketlab as ml

pytestmark = pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
PLAYERS = ["leader", "follower"]


def follow(player, actions, shocks=(0, 0), base=1.0):
    """The leader gains by entering. The follower does only if the leader stays out."""
    k = PLAYERS.index(player)
    return actions[..., k] * (base - 2 * k * actions[..., 0] + np.asarray(shocks)[..., k])


SIGNS = pd.DataFrame([[0, 0], [-1, 0]], PLAYERS, PLAYERS)


def test_signs_and_bounds_follow_their_labels():
    signs = SIGNS.iloc[::-1, ::-1]
    bounds = ml.entry.solve_ieds(follow, PLAYERS, signs)
    assert bounds.lower.tolist() == bounds.upper.tolist() == [True, False]
    barred = pd.Series({"follower": True, "leader": False})
    assert ml.entry.solve_ieds(follow, PLAYERS, signs, upper=barred).lower.tolist() == [False, True]


def test_actions_and_clusters_follow_their_labels():
    rng = np.random.default_rng(0)
    actions = pd.DataFrame(rng.random((200, 2)) < [0.8, 0.3], columns=PLAYERS)
    cluster = pd.Series(np.arange(200) // 7)
    plain, shuffled = (
        ml.entry.estimate_game(follow, PLAYERS, SIGNS, seen, {"base": [0.5, 1]}, cluster=groups)
        for seen, groups in (
            (actions, cluster.to_numpy()),
            (actions[PLAYERS[::-1]], cluster.sample(frac=1, random_state=0)),
        )
    )
    pd.testing.assert_frame_equal(plain.moments(), shuffled.moments())
    assert plain.region.data.identical(shuffled.region.data)


@pytest.fixture
def primitives():
    return ml.datasets.synthetic_plants().game.data


def test_clusters_of_products_follow_their_labels():
    world = ml.datasets.synthetic_plants()
    firms, game = world.game.data["firm"].to_series(), world.game
    found = game.solve(*game.draw_fixed_costs((5, 2), (3, 1.5), seed=0)).data
    seen = found["plants_upper"].values, found["sales_upper"].values
    grid = {"plant_mean": [4, 5], "plant_sd": 2, "entry_mean": 3, "entry_sd": 1.5}
    plain, shuffled = (
        ml.entry.estimate_plant_costs(game, *seen, grid, draws=5, cluster=each).region.data
        for each in ("firm", firms.sample(frac=1, random_state=0))
    )
    assert plain.identical(shuffled)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda data: data.assign(tariff=100 * data["tariff"]), "Rates are fractions"),
        (lambda data: data.assign(tariff=data["tariff"] + 0.1), "made and sold in"),
        (lambda data: data.rename(tariff="tariffs"), "'tariffs' is not used"),
        (lambda data: data.assign(trade_cost=1 / (2 * data["trade_cost"])), "60% is 1.6"),
    ],
)
def test_a_slip_in_the_primitives_is_pointed_out(primitives, slip, message):
    with pytest.warns(ml.DataWarning, match=message):
        ml.entry.PlantLocationGame(slip(primitives))


def test_a_home_bias_needs_a_home_among_the_origins(primitives):
    elsewhere = ["elsewhere"] * primitives.sizes["product"]
    game = ml.entry.PlantLocationGame(primitives.assign(headquarters=("product", elsewhere)))
    with pytest.raises(ml.SpecificationError, match="home_bias can have no effect"):
        game.draw_fixed_costs((5, 2), (3, 1.5), -3)
