"""Bounds on counterfactuals with relocation, against plain loops over every completion."""

import dataclasses
import itertools
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import lambertw

import marketlab as ml
from marketlab.entry import PlantModel
from marketlab.entry.plants.solver import Options, solve
from marketlab.errors import SpecificationError, UnknownLabelError
from marketlab.policy.relocation import completions, simulation
from marketlab.policy.relocation._kernels import least_mean

pytestmark = pytest.mark.filterwarnings("ignore:There is a tariff on goods made and sold")

POINT = dict(plant_mean=0.0, plant_sd=1.0, entry_mean=-0.5, entry_sd=1.0)
# B only makes, D only buys and E only owns.
ORIGINS, DESTINATIONS, COUNTRIES = ["C", "A", "B"], ["A", "D", "C"], list("ABCDE")
IN_FORCE = ml.TariffSchedule().on_goods(0.1, importer="C", per_unit=0.05)
POLICY = (
    ml.TariffSchedule(parts_share=0.5, parts_pass_through=0.6)
    .on_goods(0.4, importer="A")
    .on_parts(0.3, importer="A")
    .subsidise_production(0.2, origins="B")
    .subsidise_production(per_unit=0.1, origins="C", paid_by="abroad")
    .subsidise_consumers(per_unit=0.15, destinations="D")
)


def random_primitives(rng, products=4):
    """Twins tie on cost, some tariffs are negative, and some routes are closed."""
    spread = rng.uniform() < 0.75
    cost = 1 + spread * rng.uniform(0, 1, (products, 3))
    cost[rng.uniform(size=cost.shape) < 0.1] = np.inf
    delta = rng.normal(2.5, 1.5, (products, 3))
    delta[rng.uniform(size=delta.shape) < 0.1] = -np.inf
    route = ("origin", "destination")
    return xr.Dataset(
        {
            "delta": (("product", "destination"), delta),
            "xi": (("shock", "product", "destination"), rng.normal(0, 0.5, (2, products, 3))),
            "alpha": ("destination", rng.uniform(0.7, 1.3, 3)),
            "size": ("destination", rng.uniform(5, 15, 3)),
            "cost": (("product", "origin"), cost),
            "trade_cost": (route, 1 + spread * rng.uniform(0, 0.5, (3, 3))),
            "tariff": (route, spread * rng.uniform(-0.1, 0.3, (3, 3))),
            "firm": ("product", rng.integers(3, size=products)),
            "headquarters": ("product", rng.choice(["A", "E"], products)),
            "brand_country": ("product", rng.choice(COUNTRIES, products)),
            "foreign_parts": ("product", rng.uniform(size=products)),
        },
        {"origin": ORIGINS, "destination": DESTINATIONS},
    )


def unit_accounts(data, m, o, n, after):
    """A route's delivered cost, its cost, and who gets what on a unit, written out by hand."""
    maker, buyer = ORIGINS[o], DESTINATIONS[n]
    cost = data["cost"][m, o] * data["trade_cost"][o, n]
    if cost == np.inf:
        return np.inf, cost, []
    into_c = buyer == "C" and maker != "C"
    rate = data["tariff"][o, n] + 0.1 * into_c + 0.4 * (after and buyer == "A" and maker != "A")
    parts = 0.5 * data["foreign_parts"][m] * cost * (after and maker == "A")
    landed = cost + parts * 0.6 * 0.3
    duty = rate * landed + 0.05 * into_c
    aid = {
        "A": 0.2 * landed * (after and maker == "B"),
        "C": 0.1 * (after and maker == "C"),
        "D": 0.15 * (after and buyer == "D"),
    }
    flows = [("variable_cost", maker, cost), ("goods_duty", buyer, duty)]
    flows += [("parts_duty", maker, 0.3 * parts * (1 + 0.6 * 0.3) / 1.3)]
    flows += [("subsidies", payer, amount) for payer, amount in aid.items()]
    return landed + duty - sum(aid.values()), cost, flows


def by_loops(data, plants, sales, after):
    """Every outcome at one profile, keyed by variable and labels."""
    out = defaultdict(float)
    for n, buyer in enumerate(DESTINATIONS):
        alpha, size, sold = data["alpha"][n], data["size"][n], {}
        for m in np.flatnonzero(sales[:, n] & np.isfinite(data["delta"][:, n])):
            routes = [(*unit_accounts(data, m, o, n, after), o) for o in np.flatnonzero(plants[m])]
            if routes and (best := min(routes, key=lambda route: route[0]))[0] < np.inf:
                sold[m] = best
        markups = dict.fromkeys(sold, 0.0)
        for xi in data["xi"][:, :, n]:
            utility, index = data["delta"][:, n] + xi, defaultdict(float)
            for m, route in sold.items():
                index[data["firm"][m]] += np.exp(utility[m] - alpha * route[0] - 1)
            markup = {m: (1 + lambertw(index[data["firm"][m]]).real) / alpha for m in sold}
            appeal = {m: np.exp(utility[m] - alpha * (sold[m][0] + markup[m])) for m in sold}
            whole = 1 + sum(appeal.values())
            out["consumer_surplus", buyer] += size / alpha * np.log(whole) / 2
            for m, (_, _, flows, o) in sold.items():
                quantity = size * appeal[m] / whole / 2
                markups[m] += markup[m] / 2
                for name, country, amount in [
                    *flows,
                    ("profit_by_headquarters", data["headquarters"][m], markup[m]),
                    ("profit_by_brand", data["brand_country"][m], markup[m]),
                    ("profit_by_plant", ORIGINS[o], markup[m]),
                ]:
                    out[name, country] += amount * quantity
        local = [m for m in sold if ORIGINS[sold[m][3]] == buyer]
        panels = {"all": list(sold), "domestic": local, "imported": sold.keys() - local}
        for source, members in panels.items():
            out["products", buyer, source] = len(members)
            out["price", buyer, source] = mean([sold[m][0] + markups[m] for m in members])
            out["markup", buyer, source] = mean([markups[m] for m in members])
            out["cost", buyer, source] = mean([sold[m][1] for m in members])
        for o, maker in enumerate(ORIGINS):
            out["sourcing_share", buyer, maker] = mean([route[3] == o for route in sold.values()])
    for c in COUNTRIES:
        out["labour_cost", c] = 0.3 * out["variable_cost", c]
        out["tariff_revenue", c] = out["goods_duty", c] + out["parts_duty", c]
        rest = sum(out[name, c] for name in ("consumer_surplus", "labour_cost", "tariff_revenue"))
        for way in ("headquarters", "brand", "plant"):
            out[f"net_by_{way}", c] = out[f"profit_by_{way}", c] + rest - out["subsidies", c]
    return out


def mean(values):
    return sum(values) / len(values) if values else np.nan


def flatten(result):
    """The keys of `by_loops`, and the bounds on them by stage, side and key."""
    keys, values, data = [], [], result.data
    for name, each in data.data_vars.items():
        keys += itertools.product([name], *(data.indexes[dim] for dim in each.dims[2:]))
        values.append(each.values.reshape(3, 2, -1))
    return keys, np.concatenate(values, axis=2)


def profiles(bounds):
    """Every array of flags between two."""
    cells = np.nonzero(bounds[0] != bounds[1])
    for choice in itertools.product([False, True], repeat=len(cells[0])):
        flags = bounds[0].copy()
        flags[cells] = choice
        yield flags


def every_outcome(data, game, before, after, keys, relocation):
    """One draw's outcomes by stage, each with a row for every completion or pair of them."""
    data, back = {name: each.values for name, each in data.items()}, game._unsort
    old, new = (
        np.array(
            [
                [
                    [found[key] for key in keys]
                    for sales in profiles(solved.sales)
                    for found in [by_loops(data, plants[back], sales[back], solved is after)]
                ]
                for plants in profiles(solved.plants)
            ]
        )
        for solved in (before, after)
    )
    if relocation:
        change = new[:, :, None, None] - old
    else:
        assert (before.plants == after.plants).all()
        change = new[:, :, None] - old[:, None]
    return [each.reshape(-1, len(keys)) for each in (old, new, change)]


def extremes(outcomes):
    return np.array([[np.fmin.reduce(each), np.fmax.reduce(each)] for each in outcomes])


def widened_solves(monkeypatch, rng, plants, sales):
    """Make the solver leave some decisions open at random. Return the list of its answers."""
    answers = []

    def widened(game, options, draw):
        solved = solve(game, options, draw)
        bounds = {"plants": solved.plants.copy(), "sales": solved.sales.copy()}
        for each, count in zip(bounds.values(), (plants * (draw[2] is None), sales)):
            if each is bounds["sales"] or draw[2] is None:
                each[0] = each[1] = each[1] | (rng.uniform(size=each[0].shape) < 0.2)
            for cell in rng.choice(each[0].size, count, replace=False):
                each[0].flat[cell], each[1].flat[cell] = False, True
        answers.append(dataclasses.replace(solved, **bounds))
        return answers[-1]

    monkeypatch.setattr(simulation, "solve", widened)
    return answers


def assert_within(bounds, truth):
    assert not (np.isnan(bounds) & ~np.isnan(truth)).any()
    assert not (bounds[:, 0] > truth[:, 0] + 1e-10).any()
    assert not (bounds[:, 1] < truth[:, 1] - 1e-10).any()


def check_random_game(monkeypatch, seed, plants, sales):
    data, relocation = random_primitives(np.random.default_rng(seed)), seed % 2 == 0
    game = ml.entry.PlantLocationGame(data, IN_FORCE, home="A")
    found = {}
    for route, most in (("enumerated", 10**6), ("analytic", -1)):
        monkeypatch.setattr(completions, "MOST_MARKETS", most)
        answers = widened_solves(monkeypatch, np.random.default_rng(seed), plants, sales)
        result = ml.counterfactual(
            PlantModel(game, POINT), POLICY, relocation=relocation, draws=1, labour_share=0.3
        )
        assert result.enumerated == (route == "enumerated")
        keys, found[route] = flatten(result)
    truth = extremes(every_outcome(data, game, *answers, keys, relocation))
    np.testing.assert_allclose(found["enumerated"], truth, rtol=1e-10, atol=1e-10)
    assert_within(found["analytic"], truth)
    # These analytic bounds on levels are attained too.
    sharp = [key[0] in ("consumer_surplus", "products", "sourcing_share", "cost") for key in keys]
    np.testing.assert_allclose(found["analytic"][:2, :, sharp], truth[:2, :, sharp], atol=1e-10)


@pytest.mark.parametrize("seed", range(18))
def test_every_completion_is_within_the_bounds_and_enumeration_attains_them(monkeypatch, seed):
    check_random_game(monkeypatch, seed, *[(3, 2), (1, 4), (4, 0)][seed % 3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 190))
def test_the_same_with_more_games_and_more_open_decisions(monkeypatch, seed):
    check_random_game(monkeypatch, seed, *[(4, 3), (2, 5), (7, 0)][seed % 3])


@pytest.mark.parametrize("seed", range(4))
def test_means_over_draws_skip_those_with_no_products(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    data = random_primitives(rng, products=2)
    game = ml.entry.PlantLocationGame(data, IN_FORCE, home="A")
    answers = widened_solves(monkeypatch, rng, 1, 1)
    result = ml.counterfactual(PlantModel(game, POINT), POLICY, draws=3, labour_share=0.3)
    keys, bounds = flatten(result)
    draws = [every_outcome(data, game, *answers[k : k + 2], keys, True) for k in (0, 2, 4)]
    means, doubt = [], False
    for stage in zip(*draws):
        cases = np.array(list(itertools.product(*stage)))
        counts = np.isfinite(cases).sum(axis=1)
        means.append(np.nansum(cases, axis=1) / np.where(counts, counts, np.nan))
        doubt |= (counts != counts[0]).any()
    assert doubt
    np.testing.assert_allclose(bounds, extremes(means), atol=1e-10)


def test_the_least_mean_is_that_of_the_best_subset():
    rng = np.random.default_rng(0)
    for _ in range(100):
        values, sure = rng.normal(size=6), rng.uniform(size=6) < 0.3
        subsets = [each for each in profiles(np.array([sure, sure | True])) if each.any()]
        assert least_mean(values, sure) == pytest.approx(min(values[s].mean() for s in subsets))


@pytest.fixture(scope="module")
def model():
    game = ml.entry.PlantLocationGame(
        ml.datasets.synthetic_plant_game(4, 12, 3, 4, 2).isel(product=np.arange(12) * 5 % 12),
        home="C00",
    )
    points = pd.DataFrame({"plant_mean": [4.0, 6.0], "entry_mean": [3.0, 2.0]})
    return PlantModel(game, points.assign(plant_sd=2.0, entry_sd=1.5, home_bias=-2.0))


TARIFF = ml.TariffSchedule().on_goods(0.5)


@pytest.fixture(scope="module")
def pair(model):
    return [ml.counterfactual(model, TARIFF, relocation=r, draws=3, seed=5) for r in (True, False)]


@pytest.mark.parametrize("relocation", [True, False])
def test_draws_and_points_are_those_of_solving_the_games_by_hand(model, pair, relocation):
    game, ends = model.game, []
    taxed = ml.entry.PlantLocationGame(game.data, TARIFF, home="C00")
    for point in model.parameters.to_numpy():
        costs = game.draw_fixed_costs(point[:2], point[2:4], point[4], draws=3, seed=5)
        before = game.solve(*costs)
        after = taxed.solve(*costs, plants=None if relocation else before)
        surplus = np.zeros((2, 2, 4))
        for stage, side, draw in np.ndindex(2, 2, 3):
            bounds, end = (before, after)[stage], ("lower", "upper")[side]
            profile = (bounds.data[f"{name}_{end}"][draw] for name in ("plants", "sales"))
            surplus[stage, side] += bounds.game.outcomes(*profile)["consumer_surplus"].values / 3
        ends.append([*surplus, surplus[1] - surplus[0][::-1]])
    expected = np.stack([np.min(ends, axis=0)[:, 0], np.max(ends, axis=0)[:, 1]], axis=1)
    found = pair[not relocation].data["consumer_surplus"]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_batches_workers_and_checkpoints_change_nothing(model, pair, monkeypatch, tmp_path):
    def run(schedule=TARIFF, **options):
        return ml.counterfactual(model, schedule, **{"draws": 3, "seed": 5} | options).data

    with monkeypatch.context() as patch:
        patch.setattr(simulation, "MOST_TASKS", 1)
        assert run().identical(pair[0].data)
    path = tmp_path / "run"
    with ThreadPoolExecutor(3) as pool:
        assert run(executor=pool, checkpoint=path).identical(pair[0].data)
    monkeypatch.setattr(simulation, "solve", None)
    assert run(checkpoint=path).identical(pair[0].data)
    others = {"seed": 6, "draws": 4, "relocation": False, "labour_share": 0.5, "schedule": None}
    for name, value in others.items():
        with pytest.raises(ml.MarketLabError, match="checkpoint"):
            run(checkpoint=path, **{name: value})


def test_draws_that_run_out_of_budget_are_counted(monkeypatch):
    monkeypatch.setattr(simulation, "OPTIONS", Options(budget=0))
    game = ml.entry.PlantLocationGame(ml.datasets.synthetic_plant_game(2, 30, 4, 6, 2))
    costs = game.draw_fixed_costs((6, 0.5), (2, 0.5), draws=8)
    expected = game.solve(*costs, budget=0).to_frame()["final", "exhausted"].sum()
    point = dict(plant_mean=6, plant_sd=0.5, entry_mean=2, entry_sd=0.5)
    result = ml.counterfactual(PlantModel(game, point), draws=8)
    assert result.exhausted == expected > 0
    assert "ran out of budget" in repr(result)


def test_tables_and_plots_show_the_data(pair):
    moving, held = pair
    net = moving.data["net_by_plant"].sel(stage="change", country="C01").values
    assert list(moving.to_frame().loc[("C01", "net_by_plant"), "change"]) == list(net)
    per_household = moving.to_frame("c01", households=4).loc["net_by_plant", "change"]
    assert list(per_household) == list(net / 4)
    price = held.data["price"].sel(stage="after", destination="C03", source="imported").values
    assert list(held.prices("C03").loc[("imported", "price"), "after"]) == list(price)

    text = repr(held.summary("C01", destination="C00", beside=moving))
    row = next(line for line in text.splitlines() if line.startswith("sourcing share"))
    shares = [each.data["sourcing_share"].sel(destination="C00", origin="C01") for each in pair]
    shown = [float(cell.strip("[],")) for cell in row.split()[3:]]
    assert shown == pytest.approx(100 * np.r_[shares[0][0], shares[0][2], shares[1][2]], abs=0.01)
    assert text.index("change with relocation") < text.index("change without relocation")
    assert "Effect on C00" in repr(moving) and "sourcing" not in repr(moving.summary("C03"))

    ax = moving.plot("C01", beside=held)
    assert ax.get_yticklabels()[-1].get_text() == "Net by plant"
    assert list(ax.collections[0].get_segments()[-1][:, 0]) == list(net)


def test_shuffled_products_get_the_same_draws(model, pair):
    game = ml.entry.PlantLocationGame(model.game.data.sortby("product"), home="C00")
    result = ml.counterfactual(PlantModel(game, model.parameters), TARIFF, draws=3, seed=5)
    xr.testing.assert_allclose(result.data, pair[0].data, atol=1e-6)


def test_a_rule_that_does_nothing_stays_on_record(model):
    idle = ml.TariffSchedule().on_goods(0.1, importer="C00", exporters="C00")
    with pytest.warns(ml.DataWarning, match="fall on no product"):
        result = ml.counterfactual(model, idle, draws=1)
    assert "fall on no product" in result.warnings[0]


def test_a_game_with_no_labels_or_home_has_an_overview():
    data = ml.datasets.synthetic_plant_game(2, 3, 2, 3, 1)
    game = ml.entry.PlantLocationGame(data.drop_vars(["headquarters", "origin", "destination"]))
    result = ml.counterfactual(PlantModel(game, POINT), draws=1)
    assert "most affected" in repr(result) and "profit_by_headquarters" not in result.data
    assert "Effect on 0" in repr(result.summary(0))
    with pytest.raises(SpecificationError, match="name a country"):
        result.plot()


def test_misuse_is_refused(model, pair):
    for options in ({"markets": ["C00"]}, {"cost_change": 0.1}, {"accounting": "marginal"}):
        with pytest.raises(SpecificationError, match=f"Only a Supply takes {next(iter(options))}"):
            ml.counterfactual(model, TARIFF, **options)
    for options in ({"draws": 0}, {"seed": -1}, {"relocation": "no"}, {"labour_share": 20}):
        with pytest.raises(SpecificationError, match=next(iter(options))):
            ml.counterfactual(model, TARIFF, **options)
    frame = pd.DataFrame(dict(market_ids=1, firm_ids=[1, 2], prices=9.0, shares=0.2))
    demand = ml.Logit(ml.Market.from_frame(frame), price_coefficient=-1)
    with pytest.raises(SpecificationError, match="Only a PlantModel takes relocation"):
        ml.counterfactual(ml.Supply.calibrate(demand, ml.Cournot()), relocation=True)
    with pytest.raises(SpecificationError, match="game with its fixed costs"):
        ml.counterfactual(model.game, TARIFF)
    with pytest.raises(SpecificationError, match="confidence set is empty"):
        ml.counterfactual(PlantModel(model.game, model.parameters[:0]), TARIFF)
    with pytest.raises(SpecificationError, match="fall on cost"):
        ml.counterfactual(model, ml.TariffSchedule().on_goods(0.2, base="price"))
    with pytest.raises(UnknownLabelError, match="No country"):
        pair[0].summary("Narnia")
    with pytest.raises(SpecificationError, match="households"):
        pair[0].to_frame(households=3)
    for other in (pair[0], ml.counterfactual(model, relocation=False, draws=3, seed=5)):
        with pytest.raises(SpecificationError, match="beside"):
            pair[0].summary(beside=other)
    for bad in ({"plant_sd": -1}, {"entry_mean": np.nan}, {"plant": 1}, {"entry_sd": [1, 2]}):
        with pytest.raises(SpecificationError, match=r"plant_sd|entry_mean|DataFrame"):
            PlantModel(model.game, POINT | bad)


def test_schedules_that_cannot_be_stacked_are_refused():
    data = random_primitives(np.random.default_rng(0))
    own = ml.TariffSchedule(groups={"G": ["B"]}).on_parts(0.1).on_goods(0.1, exporters="C")
    model = PlantModel(ml.entry.PlantLocationGame(data, own, home="A"), POINT)
    with pytest.raises(SpecificationError, match="parts_share"):
        ml.counterfactual(model, POLICY)
    for name in "GC":
        with pytest.raises(SpecificationError, match="another meaning"):
            ml.counterfactual(model, ml.TariffSchedule(groups={name: ["A"]}))
