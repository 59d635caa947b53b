"""The brand simulator's discrete draws and its continuum equilibrium check each other."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from marketlab.datasets import synthetic_brands
from marketlab.datasets.brand_levels import solve_levels
from marketlab.errors import SpecificationError

BLOC = ["c01", "c02", "c03"]


@pytest.fixture(scope="module")
def world():
    return synthetic_brands()


@pytest.fixture(scope="module")
def large():
    """So many models that realised sales are close to the continuum's."""
    return synthetic_brands(12, 5, 6, 1, segments=2, models=6000, seed=1)


@pytest.fixture(scope="module")
def levels(large):
    return solve_levels(large._economies[0], large._entry[0])


def positions(labels):
    return labels.str[1:].astype(int).to_numpy() - 1


def tabulate(sales, shape):
    """Return counts of models and quantities by brand, origin, destination and segment."""
    sold = sales[sales.quantity > 0]
    cells = tuple(positions(sold[name]) for name in ["brand", "origin", "destination", "segment"])
    counts, quantities = np.zeros(shape), np.zeros(shape)
    np.add.at(counts, cells, 1)
    np.add.at(quantities, cells, sold.quantity)
    return counts, quantities


def assert_standard(scores):
    assert abs(scores.sum()) < 4 * scores.size**0.5
    assert 1e-4 < stats.chi2.cdf((scores**2).sum(), scores.size) < 1 - 1e-4


def test_realised_flows_are_the_expected_ones(large, levels):
    counts, quantities = tabulate(large.sales, levels.flows.shape)
    assert not quantities[levels.flows == 0].any()
    busy = counts > 100
    # A flow is a random number of sales, each proportional to a Frechet draw to the power eta.
    ratio = large._economies[0].eta / large._economies[0].theta
    second_moment = special.gamma(1 - 2 * ratio) / special.gamma(1 - ratio) ** 2
    precision = (counts / second_moment)[busy] ** 0.5
    scores = (quantities[busy] / levels.flows[busy] - 1) * precision
    assert busy.sum() > 50
    assert np.abs(scores).max() < 4
    assert np.abs(scores).mean() < 1
    np.testing.assert_allclose(quantities.sum(axis=(0, 2, 3)), levels.output, rtol=0.03)
    np.testing.assert_allclose(quantities.sum(axis=(0, 1)), large._economies[0].market_size)


def test_models_are_offered_at_the_expected_rates(large, levels):
    offered = tabulate(large.sales, levels.flows.shape)[0].sum(axis=1)
    entered = large._entry[0]
    assert not offered[~entered].any()
    variance = levels.models * (1 - levels.model_entry)
    assert_standard((offered - levels.models)[entered] / variance[entered] ** 0.5)


def test_brands_enter_at_the_expected_rates():
    world = synthetic_brands(150, 6, 20, 3, models=10)
    chances = []
    for economy, entry in zip(world._economies, world._entry, strict=True):
        cost = (
            economy.log_brand_cost + economy.log_friction("brand_entry")[economy.headquarters, :20]
        )
        margin = np.log(solve_levels(economy, entry).profit) - cost
        chances.append(stats.norm.cdf(margin / world.parameters["brand_entry_sd"]))
    chance, entry = np.ravel(chances), np.ravel(world._entry)
    for group in np.array_split(np.argsort(chance), 5):
        error = (entry - chance)[group].sum()
        assert abs(error) < 4 * (chance * (1 - chance))[group].sum() ** 0.5
    assert entry.mean() == pytest.approx(0.36, abs=0.02)


def test_sourcing_follows_equation_6_from_the_public_tables(world):
    sales = world.sales[world.sales.year == world.sales.year.max()]
    pairs = world.pairs[world.pairs.year == sales.year.max()].set_index(["origin", "destination"])
    home = [origin == destination for origin, destination in pairs.index]
    determinants = np.column_stack([home, np.log(pairs.distance), pairs.language, pairs.deep])
    trade = np.exp(determinants @ world.frictions["trade"]) * (1 + pairs.tariff)
    production = (
        np.exp(determinants @ world.frictions["production"])
        * (1 + pairs.parts_tariff) ** world.parameters["headquarters_share"]
    )
    sold = sales[sales.quantity > 0]
    rows = (
        sales[["brand", "headquarters", "origin"]]
        .drop_duplicates()
        .merge(sold.groupby(["brand", "destination"]).size().rename("offered").reset_index())
    )
    cost = (
        world.assembly_costs[rows.origin].to_numpy()
        * trade[pd.MultiIndex.from_frame(rows[["origin", "destination"]])].to_numpy()
        * production[pd.MultiIndex.from_frame(rows[["headquarters", "origin"]])].to_numpy()
    )
    weight = pd.Series(cost ** -world.parameters["sourcing_elasticity"])
    chance = weight / weight.groupby([rows.brand, rows.destination]).transform("sum")
    keys = ["brand", "origin", "destination"]
    counts = sold.groupby(keys).size().reindex(pd.MultiIndex.from_frame(rows[keys]), fill_value=0)
    cells = pd.DataFrame(
        {
            "error": counts.to_numpy() - rows.offered * chance,
            "variance": rows.offered * chance * (1 - chance),
        }
    )
    cells = cells[cells.variance > 1]
    assert len(cells) > 300
    assert (cells.error**2 / cells.variance).mean() == pytest.approx(1, abs=0.25)

    expected = solve_levels(world._economies[-1], world._entry[-1]).sourcing
    np.testing.assert_allclose(expected[tuple(positions(rows[key]) for key in keys)], chance)


def test_prices_and_profits_match_integration_over_the_draws(large, levels):
    economy = large._economies[0]
    brand, market = np.argwhere(large._entry[0])[-1]
    home = economy.headquarters[brand]
    # The best of several Frechet draws is Frechet, scaled by the cost index.
    z = stats.invweibull(economy.theta)
    profit = 0.0
    for s, eta in enumerate(economy.eta):
        price = (
            eta
            / (eta - 1)
            * levels.cost_index[brand, market]
            * np.exp(economy.log_friction("marketing")[home, market])
            * economy.wages[home] ** economy.headquarters_share
            / economy.productivity[brand, s]
        )
        demand = (price / levels.price_index[market, s]) ** -eta * economy.market_size[market, s]
        quantity = demand * z.expect(lambda x, eta=eta: x**eta)
        assert levels.sales[brand, market, s] == pytest.approx(
            quantity * levels.models[brand, market, s]
        )
        tilt = demand * z.expect(lambda x, eta=eta: x**eta * np.log(x)) / quantity
        assert levels.mean_log_price[brand, market, s] == pytest.approx(np.log(price) - tilt)

        gross = price * demand * z.expect(lambda x, eta=eta: x ** (eta - 1)) / eta
        log_cost = stats.norm(
            economy.log_model_cost[brand, market, s]
            + economy.log_friction("model_entry")[home, market],
            economy.model_entry_sd[s],
        )
        net = log_cost.expect(lambda x, gross=gross: gross - np.exp(x), ub=np.log(gross))
        profit += economy.portfolio[brand, s] * net
    assert levels.profit[brand, market] == pytest.approx(profit)


def test_scale_economies_deepen_the_loss_from_a_tariff(world):
    economy, entry = world._economies[-1], world._entry[-1]
    before = solve_levels(economy, entry)
    tariff = economy.tariff.copy()
    tariff[0, 1:] += 0.25
    taxed = replace(economy, tariff=tariff)
    on, off = solve_levels(taxed, entry), solve_levels(taxed, entry, output=before.output)
    assert on.output[0] < off.output[0] < before.output[0]
    np.testing.assert_allclose(off.assembly_costs, before.assembly_costs, rtol=1e-12)
    np.testing.assert_allclose(
        on.assembly_costs / before.assembly_costs,
        (on.flows.sum(axis=(0, 2, 3)) / before.output) ** economy.scale_elasticity,
        rtol=1e-12,
    )


def test_segments_have_equal_price_levels(levels):
    means = (levels.sales * levels.mean_log_price).sum(axis=(0, 1)) / levels.sales.sum(axis=(0, 1))
    assert np.ptp(means) < 0.03


@pytest.mark.parametrize("sizes", [(40, 10, 16, 2), (5, 12, 4, 2), (2, 3, 3, 1)])
def test_every_model_and_plant_appears_each_year(sizes):
    world = synthetic_brands(*sizes, models=3, segments=2)
    economy = world._economies[0]
    assert world.sales.year.nunique() == sizes[3]
    for _, year in world.sales.groupby("year"):
        assert year.model.nunique() == economy.portfolio.sum()
        plants = np.zeros_like(economy.plants)
        plants[positions(year.brand), positions(year.origin)] = True
        np.testing.assert_array_equal(plants, economy.plants)
        assert not year.duplicated(["model", "origin", "destination"]).any()
        assert not year[year.quantity > 0].duplicated(["model", "destination"]).any()
    assert len(world.pairs) == max(sizes[1:3]) ** 2 * sizes[3]


def test_the_first_three_countries_end_in_a_busy_agreement(world):
    def within(table):
        foreign = table.origin.isin(BLOC) & (table.origin != table.destination)
        return table[foreign & table.destination.isin(BLOC)]

    year = world.sales.year.max()
    pairs, sales = within(world.pairs[world.pairs.year == year]), world.sales.query("year == @year")
    assert pairs.deep.tolist() == [1] * 6
    assert not pairs[["tariff", "parts_tariff"]].to_numpy().any()
    assert within(sales).quantity.sum() > 0.2 * sales.quantity[sales.destination.isin(BLOC)].sum()


def test_the_seed_fixes_the_world(world):
    pd.testing.assert_frame_equal(synthetic_brands().sales, world.sales)
    assert not synthetic_brands(seed=1).sales.equals(world.sales)


@pytest.mark.parametrize("size", [{"origins": 2}, {"periods": 0}, {"models": 2.5}])
def test_bad_sizes_are_refused(size):
    with pytest.raises(SpecificationError, match=next(iter(size))):
        synthetic_brands(**size)
