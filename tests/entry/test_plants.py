from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import lambertw

import marketlab as ml
from brute_force import all_profiles, as_set, solve
from marketlab.entry.plants._kernels import lambert_w_array
from plant_games import flat, general_bounds, owners, payoffs, small_game

COSTS = {"plant": (4.0, 2.0), "entry": (2.0, 2.0), "home_bias": -3}


def limits(bounds):
    return flat(bounds.data, "_lower"), flat(bounds.data, "_upper")


def brute_force(data, plant_cost, entry_cost):
    who = owners(data)
    return solve(payoffs(data, plant_cost, entry_cost, all_profiles(len(who))), who)


def test_lambert_w_over_its_whole_range():
    x = np.r_[np.geomspace(1e-300, 1.7e308, 20_000), np.linspace(1e-4, 5, 200_000)]
    np.testing.assert_allclose(lambert_w_array(x), lambertw(x, tol=1e-15).real, rtol=1e-14)
    assert lambert_w_array(np.zeros(1)) == 0


@pytest.mark.parametrize("games", [400, pytest.param(5_000, marks=pytest.mark.slow)])
def test_bounds_hold_everything_that_survives(games):
    rng, kinds = np.random.default_rng(0), Counter()
    for _ in range(games):
        data, *costs = small_game(rng)
        surviving, equilibria = brute_force(data, *costs)
        bounds = ml.entry.PlantLocationGame(data).solve(*costs)
        lower, upper = limits(bounds)
        assert (lower <= surviving).all()
        assert (surviving <= upper).all()
        assert as_set(flat(bounds.nash_equilibria())) == as_set(equilibria)
        kinds[min(len(equilibria), 2)] += 1
    print(kinds)
    assert kinds[2] > games / 50


def test_one_firm_gets_the_optimum():
    rng = np.random.default_rng(1)
    for _ in range(150):
        data, *costs = small_game(rng, firms=1)
        optima = brute_force(data, *costs)[1]
        lower, upper = limits(ml.entry.PlantLocationGame(data).solve(*costs))
        assert (list(lower), list(upper)) == (list(optima.all(axis=0)), list(optima.any(axis=0)))


@pytest.mark.slow
def test_the_kernel_agrees_with_the_general_solver():
    rng = np.random.default_rng(2)
    for _ in range(40):
        data, *costs = small_game(rng, most=12)
        game = ml.entry.PlantLocationGame(data)
        for branch in (False, True):
            expected = general_bounds(data, *costs, branch=branch, dominance=False, check=10)
            lower, upper = limits(game.solve(*costs, branch, dominance=False, value_function=False))
            assert (list(lower), list(upper)) == (list(expected.lower), list(expected.upper))
            lower, upper = limits(game.solve(*costs, branch))
            assert (expected.lower <= lower).all()
            assert (upper <= expected.upper).all()


@pytest.fixture(scope="module")
def primitives():
    return ml.datasets.synthetic_plant_game(
        firms=5, products=20, origins=4, destinations=7, shocks=3
    )


@pytest.fixture(scope="module")
def game(primitives):
    return ml.entry.PlantLocationGame(primitives)


def test_order_labels_and_workers_do_not_matter(primitives, game):
    costs = game.draw_fixed_costs(**COSTS, draws=6)
    expected = game.solve(*costs).data
    order = np.random.default_rng(0).permutation(20)
    other = ml.entry.PlantLocationGame(primitives.isel(product=order).transpose("destination", ...))
    with ThreadPoolExecutor(2) as executor:
        found = other.solve(
            *(cost.transpose(..., "product") for cost in costs), executor=executor
        ).data
    xr.testing.assert_equal(found, expected.isel(product=order))
    alone = game.solve(*(cost.values[4] for cost in costs)).data
    xr.testing.assert_equal(alone, expected.isel(draw=4, drop=True))


def test_outcomes_are_a_cournot_equilibrium_of_the_main_engine():
    primitives = ml.datasets.synthetic_plant_game(4, 12, 3, 4, shocks=1)
    game, rng = ml.entry.PlantLocationGame(primitives), np.random.default_rng(0)
    plants, sales = rng.uniform(size=(12, 3)) < 0.5, rng.uniform(size=(12, 4)) < 0.8
    plant_cost, entry_cost = game.draw_fixed_costs(**COSTS)
    found = game.outcomes(plants, sales, plant_cost, entry_cost)
    np.testing.assert_array_equal(found.quantity > 0, sales & plants.any(axis=1, keepdims=True))

    whole = primitives.assign(trade_cost=primitives.trade_cost * (1 + primitives.tariff))
    expected = payoffs(
        whole, plant_cost.values, entry_cost.values, np.hstack([plants, sales]).reshape(1, -1)
    )
    np.testing.assert_allclose(found.profit.groupby("firm").sum(), expected[:, 0])
    frame = found.assign(size=primitives["size"]).to_dataframe().reset_index().query("quantity > 0")
    for (name, rows), alpha in zip(frame.groupby("destination"), primitives.alpha.values):
        demand = ml.Logit(
            ml.Market.from_frame(rows, market="destination", quantity="quantity", size="size"),
            -alpha,
        )
        np.testing.assert_allclose(ml.Cournot().markups(demand), rows.price - rows.marginal_cost)
        assert demand.consumer_surplus().item() == pytest.approx(
            found.consumer_surplus.loc[name].item()
        )
        routes = game.data.delivered_cost.sel(destination=name).to_pandas()
        assert list(rows.marginal_cost) == [
            routes.loc[m, o] for m, o in zip(rows["product"], rows.source)
        ]


def test_a_schedule_is_a_change_in_the_primitives(primitives, game):
    schedule = ml.TariffSchedule().on_goods(0.25, importer="c00", exempt="C01")
    schedule = schedule.subsidise_production(0.1, origins="C02", where={"headquarters": "C00"})
    found = ml.entry.PlantLocationGame(primitives, schedule).data.delivered_cost
    taxed = (primitives.destination == "C00") & ~primitives.origin.isin(["C00", "C01"])
    aided = (primitives.origin == "C02") & (primitives.headquarters == "C00")
    expected = (
        primitives.cost
        * primitives.trade_cost
        * (1 + primitives.tariff + 0.25 * taxed - 0.1 * aided)
    )
    xr.testing.assert_allclose(found, expected.transpose(*found.dims))
    for bad, message in [
        (schedule.on_goods(0.1, importer="C00", base="price"), "closed form"),
        (schedule.on_goods(0.1, importer="USA"), "C00, C01"),
    ]:
        with pytest.raises(ml.MarketLabError, match=message):
            ml.entry.PlantLocationGame(primitives, bad)


def test_plants_held_fixed():
    rng = np.random.default_rng(3)
    for _ in range(60):
        data, plant_cost, entry_cost = small_game(rng)
        game, held = ml.entry.PlantLocationGame(data), rng.uniform(size=plant_cost.shape) < 0.6
        lower, upper = limits(game.solve(plant_cost, entry_cost, plants=held))
        surviving = brute_force(data, np.where(held, 0, 1e3), entry_cost)[0]
        assert (lower <= surviving).all()
        assert (surviving <= upper).all()
        earlier = game.solve(plant_cost, entry_cost, branch=False)
        unknown = game.solve(plant_cost, 2 * entry_cost, plants=earlier)
        for side in ("plants_lower", "plants_upper"):
            assert unknown.data[side].equals(earlier.data[side])
            surviving = brute_force(data, np.where(earlier.data[side], 0, 1e3), 2 * entry_cost)[0]
            assert (limits(unknown)[0] <= surviving).all()
            assert (surviving <= limits(unknown)[1]).all()


def test_fixed_costs_follow_their_distribution(game, primitives):
    plant_cost, entry_cost = game.draw_fixed_costs((4, 2), (1, 0.5), -1.5, draws=400)
    free = plant_cost == 0
    assert (free.sum("origin") == 1).all()
    np.testing.assert_array_equal((entry_cost == 0).values[..., :4], free)
    at_home = free.where(primitives.origin == primitives.headquarters).mean()
    assert float(at_home) == pytest.approx(1 / (1 + 3 * np.exp(-1.5)), abs=0.02)
    logs = np.log(plant_cost.where(~free))
    assert (float(logs.mean()), float(logs.std())) == pytest.approx((4, 2), abs=0.05)
    doubled = game.draw_fixed_costs((4 + np.log(2), 2), (1, 0.5), -1.5)[0]
    np.testing.assert_allclose(doubled, 2 * plant_cost[0])


def test_an_infinite_cost_is_not_available(primitives, game):
    plant_cost, entry_cost = (cost.values.copy() for cost in game.draw_fixed_costs(**COSTS))
    plant_cost[:, 1], entry_cost[:, 2] = np.inf, np.inf
    closed = primitives.copy(deep=True)
    closed["trade_cost"][:, 5], closed["cost"][:, 3] = np.inf, np.inf
    data = ml.entry.PlantLocationGame(closed).solve(plant_cost + 1e-9, entry_cost + 1e-9).data
    assert not data.plants_upper[:, [1, 3]].any()
    assert not data.sales_upper[:, [2, 5]].any()
    assert data.sales_lower.any()


def test_the_budget_the_counts_and_the_plot():
    game = ml.entry.PlantLocationGame(ml.datasets.synthetic_plant_game())
    costs = game.draw_fixed_costs((11, 4.5), (3, 3), home_bias=-5, draws=3)
    full, short, squeezed = (
        game.solve(*costs),
        game.solve(*costs, budget=1),
        game.solve(*costs, branch=False),
    )
    assert short.exhausted
    assert "ran out of budget" in repr(short)
    xr.testing.assert_equal(short.data, squeezed.data)
    counts, data = full.to_frame(), full.data
    assert list(counts["final", "open_sales"]) == list(
        (data.sales_lower != data.sales_upper).sum(["product", "destination"])
    )
    pd.testing.assert_frame_equal(
        counts["squeezed"], squeezed.to_frame()["final"].drop(columns="exhausted")
    )
    made = full.plot(1).axes[0].images[0].get_array()
    np.testing.assert_array_equal(made, data.plants_lower[1].groupby("firm").sum())


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("alpha", 0, "positive"),
        ("cost", -1, "zero or more"),
        ("delta", np.nan, "a number"),
        ("xi", np.inf, "finite"),
        ("size", np.nan, "finite"),
        ("delta", 1e4, "units"),
    ],
)
def test_bad_primitives(primitives, name, value, message):
    bad = primitives.copy(deep=True)
    bad[name].values.flat[1] = value
    with pytest.raises(
        ml.DataError, match=f"destination C01.*{message}" if name != "cost" else message
    ):
        ml.entry.PlantLocationGame(bad)


def test_bad_shapes_and_costs(primitives, game):
    plant_cost, entry_cost = game.draw_fixed_costs(**COSTS)
    with pytest.raises(ml.DataError, match="no alpha"):
        ml.entry.PlantLocationGame(primitives.drop_vars("alpha"))
    with pytest.raises(ml.DataError, match="cost has dimensions"):
        ml.entry.PlantLocationGame(primitives.assign(cost=primitives.delta))
    for bad, message in [
        (plant_cost.values.T, "20 products and 4 origins"),
        (-plant_cost, "zero or more"),
        (plant_cost.where(plant_cost > 0), "zero or more"),
        (plant_cost.assign_coords(origin=list("abcd")), "labels"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            game.solve(bad, entry_cost)


def monopolist(delta):
    data = xr.Dataset(
        {
            "delta": (("product", "destination"), [delta]),
            "cost": (("product", "origin"), [[1.0] * len(delta)]),
            "alpha": ("destination", [1.0] * len(delta)),
            "size": ("destination", [100.0] * len(delta)),
            "firm": ("product", [0]),
        }
    )
    return ml.entry.PlantLocationGame(data)


def test_a_free_sale_is_not_made_where_the_product_is_barred():
    game = monopolist([1, -np.inf])
    drawn = game.draw_fixed_costs((0, 1), (0, 1), draws=20)
    for costs in (drawn, np.zeros((2, 1, 2))):
        sales = game.solve(*costs).data.sales_upper
        assert sales.sel(destination=0).any()
        assert not sales.sel(destination=1).any()


def test_a_firm_that_just_breaks_even_enters():
    for delta in np.linspace(0, 4, 21):
        game = monopolist([delta])
        profit = game.outcomes([[1]], [[1]])["variable_profit"].values
        assert game.solve([[0]], profit).nash_equilibria().sales.values.tolist() == [[[True]]]
