"""Estimating a general game, against brute force and a known truth."""

import numpy as np
import pandas as pd
import pytest

import brute_force
import marketlab as ml
from marketlab.entry.estimation.stacked import StackedGames

pytestmark = pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
RIVALS = -np.ones((2, 2))


def duopoly(player, actions, shocks, base, rivalry):
    return actions[..., player] * (base - rivalry * actions[..., 1 - player] + shocks[..., player])


def observe(markets, seed):
    """Where either firm could be the monopolist, the first is."""
    alone = 0.8 + np.random.default_rng(seed).standard_normal((markets, 2))
    first = (alone[:, 0] > 1.2) | ((alone[:, 0] > 0) & (alone[:, 1] < 1.2))
    return pd.DataFrame({"first": first, "second": alone[:, 1] > 1.2 * first})


MOMENTS = {"both": lambda a: a.all(axis=1), "either": lambda a: a.any(axis=1)}


def test_stacked_games_agree_with_solving_each_and_contain_brute_force():
    branched = 0
    for seed in range(12):
        rng, profiles = np.random.default_rng(seed), brute_force.all_profiles(5)
        owners, base = np.array([0, 0, 0, 1, 1]), rng.normal(size=(25, 5))
        effects = rng.normal(size=(5, 5)) * (1 - np.eye(5))
        effects = np.where(owners[:, None] == owners, effects + effects.T, effects)

        def payoff(player, actions, base=base, effects=effects, owners=owners):
            return (actions * (base + actions @ effects.T))[..., owners == player].sum(axis=-1)

        lower, upper = StackedGames(payoff, owners, np.sign(effects)).solve((25, 5), False)
        for k, row in enumerate(base):
            one, squeezed = (
                ml.entry.solve_ieds(
                    lambda p, a, row=row, payoff=payoff: payoff(p, a, row),
                    owners,
                    np.sign(effects),
                    dominance=False,
                    branch=branch,
                )
                for branch in (True, False)
            )
            np.testing.assert_array_equal([lower[k], upper[k]], [one.lower, one.upper])
            branched += (one.upper != squeezed.upper).any()
            alive, _ = brute_force.solve([payoff(p, profiles, row) for p in (0, 1)], owners)
            assert ((lower[k] <= alive) & (alive <= upper[k])).all()
    assert branched


def test_the_bounds_are_the_normal_probabilities():
    from scipy.stats import norm

    point, (low, high) = {"base": 0.8, "rivalry": 1.2}, norm.cdf([-0.4, 0.8])
    arguments = duopoly, [0, 1], RIVALS, observe(4000, 0), {k: [v] for k, v in point.items()}
    iterated, once = (
        ml.entry.estimate_game(*arguments, rationality=each).moments().loc["first"]
        for each in ("iterated", "level-1")
    )
    assert list(once[["lower", "upper"]]) == pytest.approx([low, high], abs=0.01)
    expected = [low + (high - low) * (1 - high), high - (high - low) * low]
    assert list(iterated[["lower", "upper"]]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("cluster", [None, np.arange(400) % 50])
def test_the_variance_is_the_greater_of_the_samples_and_the_models(cluster):
    """Two firms that ignore each other: the first never enters, and the second half the time."""
    actions, draws = np.c_[np.zeros(400), np.arange(400) % 2], 5
    result = ml.entry.estimate_game(
        duopoly, [0, 1], RIVALS, actions, {"base": -2, "rivalry": 0}, draws=draws, cluster=cluster
    )
    simulated = result._inequalities.simulator.shocks >= 2
    members = pd.get_dummies(np.arange(400) if cluster is None else cluster).to_numpy(float).T
    slack = actions - simulated.mean(axis=0)
    sampled = ((members @ (slack - slack.mean(axis=0))) ** 2).sum(axis=0)
    implied = (members @ simulated).var(axis=0, ddof=1).sum(axis=0) * (1 + 1 / draws)
    assert list(implied > sampled) == [True, False]
    expected = slack.sum(axis=0) / np.sqrt([implied[0], sampled[1]])
    assert result.region.data["studentised"].values.ravel() == pytest.approx(
        [*expected, *-expected]
    )


def test_the_truth_is_accepted_and_distant_points_are_not():
    grid = {"base": [0.0, 0.8, 1.6], "rivalry": [0.0, 1.2]}
    result = ml.entry.estimate_game(
        duopoly, [0, 1], RIVALS, observe(2000, 0), grid, moments=MOMENTS
    )
    assert result.region.points.to_dict("records") == [{"base": 0.8, "rivalry": 1.2}]
    assert len(result.refine().region.points) >= 1
    assert "either" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"base": [0], "rivalry": [-1]}}, r"signs\[0, 1\] is -1, but at base=0"),
        ({"actions": [[0, 2]]}, "true or false"),
        ({"actions": [[0, np.nan]]}, "none missing"),
        ({"payoff": lambda *args, **point: 1.0}, "by draw and market"),
        ({"moments": {"alone": lambda a: a.sum(axis=1) == 1}}, "fall"),
    ],
)
def test_bad_input(options, message):
    arguments = {
        "payoff": duopoly,
        "actions": observe(50, 0),
        "grid": {"base": [0], "rivalry": [1]},
    }
    with pytest.raises(ml.MarketLabError, match=message):
        ml.entry.estimate_game(owners=[0, 1], signs=RIVALS, **arguments | options)


@pytest.mark.slow
def test_coverage():
    grid = {"base": [0.8], "rivalry": [1.2]}
    missed = [
        ml.entry.estimate_game(
            duopoly, [0, 1], RIVALS, observe(500, seed), grid, moments=MOMENTS, seed=seed
        ).region.empty
        for seed in range(1000)
    ]
    print(1 - np.mean(missed))
    assert np.mean(missed) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 1000)
