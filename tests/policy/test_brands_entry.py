"""Differences in expected values: draws of entry costs, where entry settles, and its cycles."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import marketlab as ml
from brand_policy_worlds import COUNTRIES, GROUPS, by_position, exact_world, policies
from marketlab.multinational.brands import _kernels
from marketlab.multinational.brands.entry import Entry, FixedCosts
from marketlab.multinational.brands.solver import Solver
from marketlab.multinational.brands.world import Shock, World

pytestmark = pytest.mark.filterwarnings("ignore:Brand entry cycled")
CARS = ml.TariffSchedule().on_goods(0.25, importer="us")


def run(model, schedule=CARS, draws=6, **options):
    return ml.counterfactual(model, schedule, method="expected", draws=draws, **options)


def fixed_costs(model):
    return FixedCosts(model._findings.expected, model._layout.present, 1.25)


def true_costs(world, seed, like):
    """The first draw of log costs in the economy's own units, given the gaps to fitted profit."""
    costs = fixed_costs(world.fitted())
    gaps = costs.draw(np.random.default_rng([seed, 0])) - costs._profit
    return np.log(world.levels.profit) + by_position(like.copy(data=gaps))


def test_draws_are_normal_and_truncated_at_profit():
    model = exact_world().fitted()
    costs, rng, present = fixed_costs(model), np.random.default_rng(0), model._layout.present
    gaps = np.array([costs.draw(rng) for _ in range(400)]) - costs._profit
    assert ((gaps < 0) == present).all()
    # A cost's mean is below profit by the probit's index, in standard deviations.
    index = model._findings.expected.entry_index
    ends = np.where(present, -np.inf, index), np.where(present, index, np.inf)
    uniform = stats.truncnorm.cdf(gaps / 1.25 + index, *ends)[:, np.isfinite(index)]
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("z", "spread"), [(0.3, 2), (-4, 4), (-1, 23.9), (-1, 24.1), (-10, 30.7)])
def test_the_outlay_on_models_is_its_integral(z, spread):
    outlay = integrate.quad(
        lambda u: np.exp(-spread * u) * stats.norm.pdf(z - u), 0, 10, epsabs=0, epsrel=1e-12
    )
    assert_allclose(_kernels._spent(float(z), float(spread)), outlay[0], 1e-9)


@pytest.mark.parametrize(
    ("segments", "scale", "policy"),
    [(1, True, "cars"), (1, False, "agreements"), (3, True, "agreements")],
)
def test_each_draw_is_an_equilibrium_in_levels_but_for_the_cycles_reported(segments, scale, policy):
    world, moves, cycles = exact_world(segments), 0, 0
    schedule, agreements, changes = policies(world.economy)[policy]
    deals = (changes.get("deep", world.economy.deep) - world.economy.deep)[
        world.economy.headquarters
    ]
    friction = deals * world.economy.frictions.loc["agreement", "brand_entry"]
    for seed in range(8):
        result = run(world.fitted(), schedule, 1, agreements=agreements, seed=seed, scale=scale)
        data = result.data
        costs = true_costs(world, seed, data["presence"]) + friction
        present, cycling = (by_position(data[name]) == 1 for name in ("presence", "cycling"))
        levels = world.solve(changes, scale, present)
        assert_allclose(by_position(data["flows"]), levels.flows.sum(axis=3), 1e-6)
        assert_array_equal(np.log(levels.profit) > costs, present | cycling)
        assert not (present & cycling).any()
        assert bool(result.warnings) == cycling.any()
        moves, cycles = moves + (present != world.entry).sum(), cycles + cycling.sum()

        kept, table = world.solve(changes, scale, present | cycling), result.cycles().loc[COUNTRIES]
        assert_array_equal(table["share_of_draws"], cycling.any(axis=0))
        # The baseline is the data, where nobody cycles, and the share is a mean of the two.
        share = (kept.sales.sum(axis=2) * cycling).sum(axis=0) / kept.sales.sum(axis=(0, 2))
        assert_allclose(table["share_of_sales"], share / 2, atol=1e-6)
        effect = (kept.output - levels.output) / world.levels.output
        assert_allclose(table["effect_on_output"], effect, atol=1e-6)
        if segments == 1:
            effect = world.levels.price_index * (1 / kept.price_index - 1 / levels.price_index)
            assert_allclose(table["effect_on_surplus"], effect[:, 0], atol=1e-6)
    assert moves > 5
    assert cycles > 0


def one_market(shares):
    """Brands of one model, always offered, whose profits are then their shares of the market."""
    count, appeal = len(shares), np.log(shares)[:, None, None]
    one, each = np.ones(1), np.ones((count, 1))
    plants = np.arange(count), np.zeros(count, int), each, one, 0 * one
    world = World(*plants, one[:, None], each, appeal, appeal + np.inf, 8.0, 3 * one, one)
    return Entry(Solver(world, Shock(), 0.0), appeal, each > 0)


@pytest.mark.parametrize(
    ("cost", "enters", "cycles"), [(0.3, True, False), (0.5, False, True), (0.7, False, False)]
)
def test_a_brand_cycles_if_its_own_entry_makes_it_lose(cost, enters, cycles):
    """The second brand expects 2/3 from outside, and gets 2/5 inside."""
    state, cycling = one_market([0.6, 0.4]).settle(np.log([[0.01], [cost]]))
    assert state.present.ravel().tolist() == [True, enters]
    assert cycling.ravel().tolist() == [False, cycles]


def test_a_cycle_is_reported_only_where_no_equilibrium_exists():
    rng, found = np.random.default_rng(0), []
    sets = np.array(list(product([False, True], repeat=7)))[1:]
    for _ in range(60):
        shares = rng.dirichlet(np.full(7, 2.0))
        costs = np.minimum(shares * rng.lognormal(0.3, 0.6, 7), 0.9)
        stable = sets[((shares / (sets @ shares)[:, None] > costs) == sets).all(axis=1)]
        state, cycling = one_market(shares).settle(np.log(costs)[:, None])
        assert cycling.any() == (len(stable) == 0)
        assert all((each == state.present.ravel()).all() for each in stable)
        found.append(len(stable))
    assert 10 < sum(found) < 50


def test_markets_that_unsettle_each_other_through_scale_are_reported():
    """With diseconomies, a brand's entry makes its own plant too dear to stay."""
    appeal, ones = np.log(np.full((2, 2, 1), [[[0.9]], [[0.1]]])), np.ones((2, 2))
    plants = np.arange(2), np.arange(2), ones, np.array([2.8, 1.2]), np.ones(2)
    sizes = np.ones((2, 1)), np.ones((2, 1))
    world = World(*plants, *sizes, appeal, appeal + np.inf, 8.0, np.array([3.0]), np.ones(1))
    entry = Entry(Solver(world, Shock(), 0.5), appeal, ones > 0)
    state, cycling = entry.settle(np.log([[0.01, 0.01], [0.102, 0.102]]))
    assert state.present.tolist() == [[True, True], [False, False]]
    assert cycling.tolist() == [[False, False], [True, True]]


@pytest.fixture(scope="module")
def noisy():
    """A fit to sales with sampling noise, so that brands move and cycle with no change at all."""
    world = ml.datasets.synthetic_brands(24, 10, 10, 1, models=20)
    sales = ml.multinational.BrandSales(world.sales, world.pairs, agreement="deep")
    return ml.multinational.BrandModel.fit(sales, known=world.parameters)


def test_no_change_gives_none_and_a_tiny_one_a_tiny_effect(noisy):
    same = run(noisy, None, 20)
    assert same.data["baseline_cycling"].any()
    for name in ("flows", "models", "presence", "cycling"):
        assert_array_equal(same.data[name], same.data[f"baseline_{name}"])
    assert_array_equal(same.output()[["change", "simulation_error"]], 0)
    assert_array_equal(same.markets()["consumer_surplus_change"], 0)
    tiny = run(noisy, ml.TariffSchedule().on_goods(1e-6, importer="c01"), 20)
    assert 1e-8 < tiny.output()["relative_change"].abs().max() < 1e-5


def test_means_conserve_totals_and_their_error_is_that_of_the_draws(noisy):
    tariff = ml.TariffSchedule().on_goods(0.25, importer="c01")
    result = run(noisy, tariff, 2)
    sold = noisy.sales.to_frame().groupby("destination")["quantity"].sum()
    assert_allclose(result.data["flows"].sum(["brand", "origin"]), sold, 1e-12)
    # With two draws, the standard error is the distance of either from their mean.
    both, first = result.output(), run(noisy, tariff, 1).output()
    assert_allclose(both["simulation_error"], (both["change"] - first["change"]).abs(), 1e-6)


def test_cycles_warn_and_survive_saving(noisy, tmp_path):
    with pytest.warns(ml.MarketLabWarning, match=r"cycled in [\d.]+% of markets and draws"):
        result = run(noisy, None)
    result.save(tmp_path / "run.nc")
    loaded = ml.load(tmp_path / "run.nc")
    assert loaded.cycles().equals(result.cycles())
    assert str(loaded) == str(result)


def test_a_market_that_every_brand_leaves_is_refused(monkeypatch):
    draw, dear = FixedCosts.draw, np.sort(COUNTRIES) == "us"
    monkeypatch.setattr(FixedCosts, "draw", lambda *given: np.where(dear, 25.0, draw(*given)))
    with pytest.raises(ml.MarketLabError, match="no brand stays in us,"):
        run(exact_world().fitted())


@pytest.mark.parametrize("options", [{"draws": 0}, {"draws": 1.5}, {"seed": -1}, {"executor": 2}])
def test_bad_options_are_refused(options):
    with pytest.raises(ml.MarketLabError, match=next(iter(options))):
        run(exact_world().fitted(), **options)


def assert_same_with(executor):
    model = exact_world().fitted()
    xr.testing.assert_identical(run(model, executor=executor).data, run(model).data)


def test_threads_give_the_same_numbers():
    with ThreadPoolExecutor(2) as pool:
        assert_same_with(pool)


def test_processes_give_the_same_numbers():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_with(pool)


@pytest.mark.slow
def test_dask_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    quiet = dict(dashboard_address=None, worker_dashboard_address=None, silence_logs=50)
    with (
        distributed.LocalCluster(host="127.0.0.1", n_workers=1, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same_with(client)


def test_a_stopped_run_resumes_only_from_its_own_checkpoint(tmp_path, monkeypatch):
    model, path, calls, draw = exact_world().fitted(), tmp_path / "draws", [], FixedCosts.draw
    plain = run(model).data

    def stop_at_the_fourth(self, rng):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return draw(self, rng)

    monkeypatch.setattr(FixedCosts, "draw", stop_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        run(model, checkpoint=path)
    xr.testing.assert_identical(run(model, checkpoint=path).data, plain)
    assert len(calls) == 7
    end = ml.multinational.Agreements(groups=GROUPS).end("NAFTA")
    for change in ({"seed": 1}, {"scale": False}, {"agreements": end}, {"schedule": None}):
        with pytest.raises(ml.MarketLabError, match="checkpoint"):
            run(model, checkpoint=path, **change)
