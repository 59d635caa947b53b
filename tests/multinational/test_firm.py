from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from marketlab.errors import DataError, SpecificationError
from marketlab.multinational import FirmProblem
from marketlab.multinational.locations.pollak import LEAST_ELASTICITY, price
from subset_problems import every_set


def draw(rng, kind, size):
    spread = 3 if kind == "vast" else 0.3
    costs = np.exp(spread * rng.normal(size=(size, 4)))
    fixed = np.exp(3 * spread * rng.normal(size=size)) / 10
    if kind == "barred":
        costs[rng.random(costs.shape) < 0.4], fixed[rng.random(size) < 0.2] = np.inf, np.inf
    if kind == "free":
        fixed[rng.random(size) < 0.4] = 0
    if kind == "identical":
        twins = rng.integers(2, size=size) % size
        costs, fixed = costs[twins], fixed[twins]
    return costs, fixed, rng.uniform(0.5, 2, 4), rng.uniform(0.8, 1.25, 4)


def accounts(inputs, demand, sigma, theta, sets, z):
    """Variable profit and fixed costs from the definitions, with Pollak's price by bisection."""
    costs, fixed, size, index = inputs
    total = sets @ costs**-theta
    cost = np.where(total > 0, total, 1) ** (-1 / theta) / z
    if demand == "ces":
        charged = cost * sigma / (sigma - 1)
        sold = (charged / index) ** -sigma
    else:
        low, high = cost, cost * sigma / (sigma - 1)
        for _ in range(32):
            charged = (low + high) / 2
            sold = (charged / index) ** -sigma - 1
            rising = sold > sigma * (sold + 1) * (1 - cost / charged)
            low, high = np.where(rising, charged, low), np.where(rising, high, charged)
    variable = np.where((total > 0) & (sold > 0), (charged - cost) * sold, 0) @ size
    return variable, np.where(sets, fixed, 0).sum(axis=-1)


def build(inputs, demand, sigma, theta):
    return FirmProblem(*inputs, demand=demand, demand_elasticity=sigma, sourcing_elasticity=theta)


def test_chosen_locations_follow_their_labels():
    firm = FirmProblem(pd.DataFrame({"x": [1.0, 2.0]}, ["near", "far"]), [0.01, 0.05])
    chosen = pd.Series({"far": False, "near": True})
    near, far = firm.profit([[True, False], [False, True]], 1)
    assert firm.profit(chosen, 1) == firm.profit(chosen.to_frame().T, 1)[0] == near != far


def verify(inputs, model, types, rng):
    firm, size = build(inputs, *model), len(inputs[1])
    policy = firm.policy(types)
    cuts = policy.cutoffs
    assert (np.diff(np.log(cuts)) > 1e-12).all()
    anywhere = np.exp(rng.uniform(*np.log(types or (1e-3, 1e3)), 8))
    for z in np.r_[cuts * (1 - 1e-7), cuts * (1 + 1e-7), anywhere]:
        variable, fixed = accounts(inputs, *model, every_set(size), z)
        profit = variable - fixed
        margin = 1e-11 * variable[profit.argmax()]
        single = firm.solve(z)
        assert abs(single.value - profit.max()) <= margin + 1e-14
        for flags in (single.chosen, policy(z)):
            assert profit[flags @ 2 ** np.arange(size)] >= profit.max() - margin
    return len(cuts)


@pytest.mark.parametrize("draws", [6, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["plain", "barred", "free", "identical", "vast"])
@pytest.mark.parametrize(("sigma", "theta"), [(1.5, 9), (4, 4.5), (4, 3), (4, 2.5), (7, 2)])
def test_ces_equals_brute_force(sigma, theta, kind, draws):
    rng, model = np.random.default_rng(draws), ("ces", sigma, theta)
    cuts = [verify(draw(rng, kind, n), model, None, rng) for n in rng.integers(1, 10, draws)]
    assert sum(cuts) >= draws / 2


@pytest.mark.parametrize("draws", [1, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["plain", "barred", "free", "identical"])
@pytest.mark.parametrize(("sigma", "theta"), [(1.25, 3), (4, 4.5), (4, 3), (4, 2.9), (6, 2)])
def test_pollak_equals_brute_force(sigma, theta, kind, draws):
    rng, model = np.random.default_rng(draws), ("pollak", sigma, theta)
    assert sum(verify(draw(rng, kind, 6), model, (0.2, 20), rng) for _ in range(draws))


@pytest.mark.parametrize(("sigma", "theta"), [(1.1, 0.05), (2, 8), (4, 4.5), (4, 2.9), (6, 2)])
def test_pollak_bounds_hold_for_every_set_in_a_box(sigma, theta):
    rng, sets, items = np.random.default_rng(0), every_set(6), np.arange(6)
    for _ in range(60):
        costs, fixed, _, _ = draw(rng, "plain", 6)
        firm = build((costs[:, :1], fixed, 1, 1), "pollak", sigma, theta)
        z, (lower, upper) = np.exp(rng.uniform(-1, 1.5)), rng.random(6) < [[0.15], [0.9]]
        _, worst, best = firm._pollak.extremes(items, lower, upper, z)
        box, own = sets[((sets >= lower) & (sets <= upper)).all(axis=1), None], np.eye(6) > 0
        gains = firm.profit(box | own, z) - firm.profit(box & ~own, z)
        assert (worst - 1e-10 <= gains).all() and (gains <= best + 1e-10).all()
        if len(box):
            ceilings = firm._pollak.ceilings(lower, upper, None, z)
            assert (firm.profit(box, z).max() <= ceilings + 1e-10).all()


@pytest.mark.parametrize("draws", [1, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("theta", [2, 2.9, 4.5])
def test_pollak_with_similar_locations_that_need_branching(theta, draws):
    rng = np.random.default_rng(draws)
    for _ in range(draws):
        inputs = rng.uniform(1, 1.5, (9, 4)), rng.uniform(0.2, 0.3, 9), np.ones(4), np.ones(4)
        assert verify(inputs, ("pollak", 4, theta), (0.2, 20), rng)


def test_pollak_price_maximises_profit():
    for sigma, cost in product([1.05, 2, 4, 15], [0.01, 0.3, 0.9, 0.999]):
        best = minimize_scalar(
            lambda p, c=cost, s=sigma: (c - p) * (p**-s - 1),
            bounds=(cost, 1),
            options={"xatol": 1e-12},
        )
        assert price(np.array(cost), sigma) == pytest.approx(best.x, rel=1e-6)
        firm = FirmProblem([[cost]], 0, demand="pollak", demand_elasticity=sigma)
        assert firm.solve(1).value == pytest.approx(-best.fun)
    assert FirmProblem([[1.5]], 0, demand="pollak").solve(1).value == 0


def test_pollak_locations_can_be_substitutes_when_sigma_exceeds_one_plus_theta():
    """OA.5 has them complements, since it puts elasticity times pass-through at sigma or more."""
    firm = build((np.ones((2, 1)), 0, 1, 1), "pollak", 4, 2.95)
    _, one, _, both = firm.profit(every_set(2), 3)
    assert both - one > one
    firm = build(([[1], [4], [4]], 0, 1, 1), "pollak", 4, 2.95)
    alone, one, _, both = firm.profit(every_set(3)[1::2], 2.3)
    assert both - one < one - alone


@pytest.mark.parametrize("sigma", [1.1, 1.24, LEAST_ELASTICITY, 4])
def test_a_pollak_policy_is_refused_just_where_gains_can_fall_with_productivity(sigma):
    firm = build(([[1], [2]], 0, 1, 1), "pollak", sigma, 4.5)
    gains = [np.diff(firm.profit(every_set(2)[1::2], z))[0] for z in np.geomspace(1, 300, 100)]
    assert (np.diff(gains) < 0).any() == (sigma < LEAST_ELASTICITY)
    if sigma < LEAST_ELASTICITY:
        with pytest.raises(SpecificationError, match="can fall with productivity"):
            firm.policy((1, 2))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_cost_does_not_matter_when_sourcing_is_very_elastic(unit):
    costs, fixed, size, index = draw(np.random.default_rng(1), "plain", 6)
    plain, scaled = (build((costs * each, fixed, size, index), "ces", 4, 80) for each in (1, unit))
    assert len(plain.policy().cutoffs) > 2
    np.testing.assert_allclose(scaled.policy().cutoffs[:3], unit * plain.policy().cutoffs[:3])


def test_a_cheap_location_is_seen_beside_a_vastly_dearer_one():
    firm = FirmProblem([[1], [1e-5]], [0.5, 1e15])
    assert firm.policy().sets[:2].tolist() == [[False, False], [True, False]]
    assert firm.policy().cutoffs[0] ** 3 == pytest.approx(0.5 * 4 * (4 / 3) ** 3)


def test_a_location_that_adds_nothing_beside_the_best_is_still_used_before_it():
    firm = build(([[1], [0.01]], [1, 100], 1, 1), "ces", 1.5, 9)
    assert firm.policy().sets.tolist() == [[False, False], [True, False], [False, True]]


def test_labels_ranges_and_plot():
    costs = pd.DataFrame([[1, 2], [2, 1]], ["uk", "fr"], ["UK", "FR"])
    firm = FirmProblem(costs, {"fr": 9, "uk": 1})
    first, second = firm.policy().cutoffs
    assert firm.solve((first + second) / 2).items == ["uk"]
    assert firm.solve(0).items == []
    part = firm.policy((1.01 * first, 2 * second))
    assert part.cutoffs.tolist() == [second] and part.sets[0].tolist() == [True, False]
    assert [bar.get_x() for bar in firm.policy().plot().patches] == [first, second]


def test_refusals():
    with pytest.raises(DataError, match="every cell positive"):
        FirmProblem([[0.0]], 1)
    with pytest.raises(DataError, match="missing or negative"):
        FirmProblem([[1.0]], -1)
    with pytest.raises(DataError, match="beyond floating point"):
        FirmProblem([[1.0], [3.0]], 1, sourcing_elasticity=1000)
    with pytest.raises(SpecificationError, match="range of productivities"):
        FirmProblem([[1.0]], 1, demand="pollak").policy()
    with pytest.raises(SpecificationError, match="cannot be negative"):
        FirmProblem([[1.0]], 1).solve(-1)
