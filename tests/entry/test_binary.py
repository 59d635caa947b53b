from collections import Counter

import numpy as np
import pytest

import marketlab as ml
from brute_force import all_profiles, as_set, solve


def random_game(rng, players=None, parts=1):
    """Each part is linear-quadratic, with whole numbers in half of the games, to make ties."""
    count = rng.integers(2, 8)
    owners = np.unique(
        rng.integers(players or rng.integers(1, 5), size=count), return_inverse=True
    )[1]
    whole, functions, signs = rng.uniform() < 0.5, [], []
    for _ in range(parts):
        value, effect = (
            rng.normal(0, 1.5, count),
            rng.normal(0, 2, (count, count)) * (rng.uniform(size=(count, count)) < 0.7),
        )
        value, effect = (value.round(), effect.round()) if whole else (value, effect)
        own = owners[:, None] == owners
        effect = np.where(own, np.triu(effect, 1) + np.triu(effect, 1).T, effect)

        def payoff(player, actions, value=value, weights=np.where(own, 0.5, 1) * effect):  # noqa: B008
            return (actions * (owners == player) * (value + actions @ weights.T)).sum(axis=-1)

        functions.append(payoff)
        signs.append(np.sign(effect))
    table = [
        sum(f(player, all_profiles(count)) for f in functions) for player in range(owners.max() + 1)
    ]
    return (functions, owners, signs) if parts > 1 else (functions[0], owners, signs[0]), table


def inside(profiles, bounds):
    return (bounds.lower <= profiles).all() and (profiles <= bounds.upper).all()


@pytest.mark.parametrize(
    ("ties", "parts", "games"), [("yes", 1, 1500), ("either", 1, 400), ("yes", 2, 400)]
)
def test_bounds_hold_everything_that_survives(ties, parts, games):
    rng, kinds = np.random.default_rng(0), Counter()
    for _ in range(games):
        game, table = random_game(rng, parts=parts)
        surviving, equilibria = solve(table, game[1], ties == "yes")
        bounds = ml.entry.solve_ieds(*game, ties=ties)
        squeezed = ml.entry.solve_ieds(*game, ties=ties, branch=False)
        assert inside(surviving, bounds)
        assert inside(np.array([bounds.lower, bounds.upper]), squeezed)
        assert as_set(bounds.nash_equilibria()) == as_set(equilibria)
        kinds[min(len(equilibria), 2)] += 1
        kinds["sharper"] += (bounds.lower != bounds.upper).sum() < (
            squeezed.lower != squeezed.upper
        ).sum()
    assert min(kinds[key] for key in (0, 1, 2, "sharper")) >= 5


@pytest.mark.parametrize("parts", [1, 2])
def test_one_player_gets_the_optimum(parts):
    rng = np.random.default_rng(1)
    for _ in range(300):
        game, table = random_game(rng, players=1, parts=parts)
        optima, bounds = solve(table, game[1])[1], ml.entry.solve_ieds(*game)
        assert list(bounds.lower) == list(optima.all(axis=0))
        assert list(bounds.upper) == list(optima.any(axis=0))


def test_squeezing_is_sharp_with_one_decision_a_player():
    rng = np.random.default_rng(2)
    for _ in range(300):
        value, effect = rng.normal(size=5), rng.normal(size=(5, 5)) * (1 - np.eye(5))
        table = (all_profiles(5) * (value + all_profiles(5) @ effect.T)).T
        surviving = solve(table, np.arange(5))[0]
        bounds = ml.entry.solve_ieds(
            lambda i, a, v=value, e=effect: a[i] * (v[i] + e[i] @ a),
            range(5),
            np.sign(effect),
            branch=False,
        )
        assert list(bounds.lower) == list(surviving.all(axis=0))
        assert list(bounds.upper) == list(surviving.any(axis=0))


def test_dominance_is_valid_against_many_open_rivals(monkeypatch):
    monkeypatch.setattr("marketlab.entry.elimination._MOST_ENUMERATED", 0)
    rng = np.random.default_rng(3)
    for _ in range(300):
        game, table = random_game(rng, players=2)
        assert inside(solve(table, game[1])[0], ml.entry.solve_ieds(*game))


def complements(player, actions):
    return 3 * actions.all() - actions.sum()


def test_a_small_budget_leaves_valid_bounds_and_says_so():
    arguments = (complements, ["a", "a"], np.ones((2, 2)))
    assert ml.entry.solve_ieds(*arguments).lower.all()
    assert not ml.entry.solve_ieds(*arguments, dominance=False).lower.any()
    short = ml.entry.solve_ieds(*arguments, budget=1)
    assert short.exhausted
    assert (list(short.lower), list(short.upper)) == ([False] * 2, [True] * 2)
    assert "ran out of budget" in repr(short)
    assert list(short.data.player.values) == ["a", "a"]
    assert not ml.entry.solve_ieds(*arguments, upper=[True, False]).upper.any()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((complements, [0, 0], -np.ones((2, 2))), {"check": 20}, r"is -1, but decision . changes"),
        ((complements, [0, 0], np.ones((3, 3))), {}, r"shape \(3, 3\)"),
        ((complements, [0, 0], [[0, 0.5], [1, 0]]), {}, r"\+1, -1 or 0"),
        ((complements, [0, 0], [[0, np.nan], [1, 0]]), {}, r"\+1, -1 or 0"),
        ((lambda p, a: np.nan, [0, 0], np.ones((2, 2))), {}, "payoff of nan"),
        ((lambda p, a: a, [0, 0], np.ones((2, 2))), {}, "one number"),
        ((complements, [0, 0], np.ones((2, 2))), {"lower": [1, 0], "upper": [0, 0]}, "exceeds"),
    ],
)
def test_bad_games(arguments, options, message):
    with pytest.raises(ml.SpecificationError, match=message):
        ml.entry.solve_ieds(*arguments, **options)


def test_a_large_penalty_does_not_turn_a_loss_into_a_tie():
    def payoff(player, a):
        own = a[0] * (1 - 2 * a[1]) + 3 * a[2] + 2 * a[3] - 1e12 * (a[2] & a[3])
        return a[1] if player else own

    signs = np.zeros((4, 4))
    signs[0, 1] = signs[2, 3] = signs[3, 2] = -1
    for branch in (True, False):
        bounds = ml.entry.solve_ieds(payoff, [0, 1, 0, 0], signs, branch=branch)
        assert bounds.nash_equilibria().tolist() == [[False, True, True, False]]


def test_a_tie_that_rounds_below_zero_is_kept():
    def payoff(player, a):
        return a[1] if player else a[0] * (0.3 - 0.1 - 0.2 * a[1])

    assert ml.entry.solve_ieds(payoff, [0, 1], [[0, -1], [0, 0]]).upper.all()
