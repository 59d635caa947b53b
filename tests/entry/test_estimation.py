"""Estimating fixed costs, against plain loops over the paper's equations and a known truth."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr

import marketlab as ml
from marketlab.entry.estimation import _kernels, plant_moments
from marketlab.entry.plants.solver import new_state
from plant_games import payoffs, small_game

pytestmark = pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
TRUTH = {"plant_mean": 5.0, "plant_sd": 2.0, "entry_mean": 3.0, "entry_sd": 1.5, "home_bias": -3.0}


@pytest.fixture(scope="module")
def game():
    return ml.entry.PlantLocationGame(ml.datasets.synthetic_plant_game(40, 120, 5, 10, 2))


def observe(game, seed=0):
    """A Nash equilibrium at the truth, picked at random where there are several."""
    found = game.solve(*game.draw_fixed_costs((5, 2), (3, 1.5), -3, seed=seed)).nash_equilibria()
    pick = found.isel(equilibrium=np.random.default_rng(seed).integers(found.sizes["equilibrium"]))
    return pick.plants.values, pick.sales.values


@pytest.fixture(scope="module")
def estimate(game):
    grid = TRUTH | {"plant_mean": [2, 5, 9], "entry_mean": [1.5, 3, 4.5], "home_bias": [-3, 0]}
    return ml.entry.estimate_plant_costs(game, *observe(game), grid, reference=TRUTH)


def variable_profit(data, m, plants, sales):
    zero = [np.zeros(each.shape) for each in (plants, sales)]
    firm = np.unique(data["firm"].values, return_inverse=True)[1][m]
    return payoffs(data, *zero, np.hstack([plants, sales]).reshape(1, -1))[firm, 0]


def marginal(data, profile, which, m, place):
    values = []
    for on in (True, False):
        changed = [each.copy() for each in profile]
        changed[which][m, place] = on
        values.append(variable_profit(data, m, *changed))
    return values[0] - values[1]


def sorted_small_game(seed):
    data, *costs = small_game(np.random.default_rng(seed))
    data = data.assign(firm=("product", np.sort(data["firm"].values)))
    return data, ml.entry.PlantLocationGame(data)._arrays, costs


def test_profitability_is_the_gain_from_one_more_plant_or_sale():
    for seed in range(25):
        data, arrays, costs = sorted_small_game(seed)
        profile = [np.random.default_rng(seed).uniform(size=c.shape) < 0.6 for c in costs]
        state = new_state(arrays, *costs, None, True)
        state.plants[:], state.sales[:] = profile
        for which, gains in enumerate(_kernels.gains(arrays, state)):
            for (m, place), gain in np.ndenumerate(gains):
                already = which == 0 and profile[0][m, place]
                expected = 0 if already else marginal(data, profile, which, m, place)
                assert gain == pytest.approx(expected, abs=1e-10)


def test_level_one_is_the_range_of_marginal_values_over_all_profiles():
    decided = 0
    for seed in range(60):
        data, arrays, costs = sorted_small_game(seed)
        state = new_state(arrays, *costs, None, False)
        _kernels.level_one(arrays, state)
        cost = np.hstack(costs).ravel()
        profiles = (np.arange(2**cost.size)[:, None] >> np.arange(cost.size)) & 1 == 1
        values, firm = payoffs(data, *costs, profiles), np.unique(data.firm, return_inverse=True)[1]
        lower, upper = np.concatenate([state.plants, state.sales], axis=2).reshape(2, -1)
        for i in np.flatnonzero(cost):
            on = np.flatnonzero(profiles[:, i] & profiles[:, cost == 0].all(axis=1))
            own = values[firm[i // (cost.size // len(firm))]]
            gains = own[on] - own[on - 2**i]
            assert (lower[i], upper[i]) == (gains.min() >= 0, gains.max() >= 0)
            decided += lower[i] == upper[i]
    assert decided > 50


def test_the_moments_are_equations_42_to_48(game, estimate):
    plants, sales = observe(game)
    seeds = np.random.SeedSequence([0, 2]).spawn(200)
    by_origin, by_destination = plant_moments.profitability(game, TRUTH, seeds)
    abroad = (game.data.headquarters != game.data.origin).transpose("product", ...).values

    def binned(flags, gains):
        # An octile, from the count of strictly lesser gains.
        rank = (gains.ravel() < gains[..., None]).sum(axis=-1) * 8 // gains.size
        return [flags.sum(), *((flags & (rank == k)).sum() for k in range(1, 8))]

    expected = [
        *binned(sales, by_destination),
        *binned(plants & abroad, by_origin),
        (plants & ~abroad).sum(),
    ]
    np.testing.assert_allclose(estimate.moments()["data"] * 120, expected)


def test_the_truth_is_accepted_and_distant_points_are_not(estimate):
    assert estimate.parameters.to_dict("records") == [TRUTH]
    assert "plant at home" in repr(estimate)


def test_the_bounds_lie_inside_the_level_one_bounds(game, estimate):
    loose = ml.entry.estimate_plant_costs(game, *observe(game), TRUTH, rationality="level-1")
    inner, outer = estimate.moments(TRUTH), loose.moments()
    assert (outer["lower"] <= inner["lower"]).all()
    assert (inner["upper"] <= outer["upper"]).all()
    assert (inner["upper"] - inner["lower"]).sum() < (outer["upper"] - outer["lower"]).sum() / 10


def test_the_order_of_products_does_not_matter_to_the_data_or_the_verdict(game, estimate):
    order = np.random.default_rng(0).permutation(120)
    shuffled = ml.entry.PlantLocationGame(game.data.isel(product=order))
    plants, sales = (each[order] for each in observe(game))
    result = ml.entry.estimate_plant_costs(shuffled, plants, sales, TRUTH, draws=40)
    assert not result.region.empty
    np.testing.assert_allclose(result.moments(), estimate.moments(TRUTH), atol=0.12)
    np.testing.assert_allclose(
        result.untargeted_moments().iloc[:, 0], estimate.untargeted_moments().iloc[:, 0]
    )


def test_the_fit_table_against_pandas(game, estimate):
    rows = game.outcomes(*observe(game))[["quantity", "source"]].to_dataframe().reset_index()
    rows = rows[rows["quantity"] > 0].assign(
        home=lambda f: game.data.headquarters.values[f["product"]]
    )
    fit = estimate.untargeted_moments()

    def check(name, keys, function):
        groups = [part for _, part in rows.groupby(keys)]
        values, weights = [function(p) for p in groups], [p["quantity"].sum() for p in groups]
        assert fit.loc[name, ("unweighted", "data")] == pytest.approx(np.mean(values))
        assert fit.loc[name, ("weighted", "data")] == pytest.approx(np.average(values, 0, weights))

    def share(part, flags):
        return part["quantity"][flags].sum() / part["quantity"].sum()

    check("products a firm", "firm", lambda p: p["product"].nunique())
    check("origins a firm", "firm", lambda p: p["source"].nunique())
    check("firms a destination", "destination", lambda p: p["firm"].nunique())
    for name, keys, flags in (
        ("a plant's output exported", ["product", "source"], "source != destination"),
        ("a firm's output made at home", "firm", "source == home"),
        ("a firm's output sold at home", "firm", "destination == home"),
    ):
        check(f"share of {name}", keys, lambda p, flags=flags: share(p, p.eval(flags)))
    check(
        "share of a destination's top three",
        "destination",
        lambda p: p.groupby("firm")["quantity"].sum().nlargest(3).sum() / p["quantity"].sum(),
    )
    np.testing.assert_allclose(fit["unweighted", "low"], fit["unweighted", "data"], rtol=0.25)


def test_a_moment_of_ones_own_can_reject(game):
    plants, sales = observe(game)
    odd = {"first country": lambda plants, sales: sales[:, 0]}
    assert not ml.entry.estimate_plant_costs(game, plants, sales, TRUTH, moments=odd).region.empty
    sales = sales & (np.arange(10) > 0)
    table = ml.entry.estimate_plant_costs(game, plants, sales, TRUTH, moments=odd).moments()
    assert table.loc["first country", "data"] == 0 < table.loc["first country", "lower"]


@pytest.mark.slow
def test_other_processes_give_the_same_set(game, estimate):
    grid = {name: estimate.region.accepted[name].values for name in TRUTH}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        again = ml.entry.estimate_plant_costs(
            game, *observe(game), grid, reference=TRUTH, executor=pool
        )
    xr.testing.assert_identical(again.region.data, estimate.region.data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"plant_mean": [1]}}, "grid must map"),
        ({"grid": TRUTH | {"entry_sd": [-1, 1]}}, "cannot be negative"),
        ({"grid": TRUTH | {"entry_sd": []}}, "no values"),
        ({"cluster": "brand"}, "no variable 'brand'"),
        ({"cluster": [1, 2]}, "one label for each of 120"),
        ({"reference": {"gamma": 1}}, "reference must map"),
        ({"draws": 1}, "draws"),
        ({"plants": np.zeros((120, 5))}, "free plant"),
        ({"moments": {"idle": lambda p, s: 5 - p.sum(axis=1)}}, "'idle'.* fall|idle.* fall"),
        ({"moments": {"one": lambda p, s: p.sum()}}, "each of 120 products"),
    ],
)
def test_bad_input(game, options, message):
    arguments = dict(zip(("plants", "sales"), observe(game)), grid=TRUTH) | options
    with pytest.raises(ml.MarketLabError, match=message):
        ml.entry.estimate_plant_costs(game, **arguments)


@pytest.mark.slow
def test_coverage_and_power(game, monkeypatch):
    monkeypatch.setattr(plant_moments, "REFERENCE_DRAWS", 20)
    # Few products have a second plant, so the data say little about how dear plants are.
    near = [{"plant_mean": 7}, {"plant_sd": 5}, {"plant_mean": 9}]
    far = [{"plant_sd": 8}, {"entry_mean": 4}, {"entry_sd": 3}, {"home_bias": 0}]
    accepted = []
    for seed in range(400):
        found = ml.entry.estimate_plant_costs(game, *observe(game, seed), TRUTH, seed=seed)
        others = [
            ml.inference.confidence_set(found._inequalities, TRUTH | each, cluster=game._firms.ids)
            for each in near + far
        ]
        accepted.append([not region.empty for region in (found.region, *others)])
    rates = np.mean(accepted, axis=0)
    print(rates)
    assert rates[0] >= 0.95 - 2 * np.sqrt(0.05 * 0.95 / 400)
    assert rates[1:4].max() < 0.6
    assert rates[4:].max() < 0.05
