"""Hat algebra, scenarios and results, against the model solved in levels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import marketlab as ml
from brand_policy_worlds import (
    COLUMNS,
    COUNTRIES,
    GROUPS,
    between,
    by_position,
    exact_world,
    policies,
)

mn = ml.multinational
TARIFFS, DEALS = ml.TariffSchedule(groups=GROUPS), mn.Agreements(groups=GROUPS)
CARS = TARIFFS.on_goods(0.25, importer="us")


def assert_matches(result, world, after):
    data, before = result.data, world.levels
    for prefix, levels in (("baseline_", before), ("", after)):
        assert_allclose(by_position(data[f"{prefix}flows"]), levels.flows.sum(axis=3), 1e-8)
        assert_allclose(by_position(data[f"{prefix}models"]), levels.models.sum(axis=2), 1e-8)
    prices, size = after.price_index / before.price_index, world.economy.market_size
    assert_allclose(1 + by_position(data["price_index_change"]), prices.squeeze(), 1e-8)
    surplus = np.prod(prices ** -(size / size.sum(axis=1, keepdims=True)), axis=1)
    assert_allclose(1 + result.markets()["consumer_surplus_change"][COUNTRIES], surplus, 1e-8)
    assert np.abs(after.output / before.output - 1).max() > 0.01


@pytest.mark.parametrize("segments", [1, 3])
@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize("policy", ["cars", "parts", "agreements"])
@pytest.mark.parametrize("method", ["hat", "expected"])
def test_with_brand_entry_fixed_both_methods_equal_the_levels(method, policy, scale, segments):
    world = exact_world(segments)
    schedule, agreements, changes = policies(world.economy)[policy]
    # Entry costs this dispersed are never near a brand's profit.
    model, options = (world.model(), {}) if method == "hat" else (world.fitted(1e9), {"draws": 2})
    result = ml.counterfactual(
        model, schedule, agreements=agreements, method=method, scale=scale, **options
    )
    assert_matches(result, world, world.solve(changes, scale))
    assert not result.warnings


def test_a_prohibitive_tariff_is_solved():
    world = exact_world()
    result = ml.counterfactual(world.model(), TARIFFS.on_goods(4.0, exporters="mx"))
    tariff = world.economy.tariff + 4 * np.outer(COUNTRIES == "mx", COUNTRIES != "mx")
    assert_matches(result, world, world.solve({"tariff": tariff}))


def scenarios():
    """The paper's seven: the policy, and the pairs whose tariffs and agreement take new values."""
    nafta, eu, pacific = (GROUPS[name] for name in ("NAFTA", "EU", "CPTPP"))

    def at(rate, one, other, schedule=TARIFFS):
        ends = {"importer": one, "exporters": other, "replace": True, "reciprocal": True}
        return schedule.on_goods(rate, **ends).on_parts(rate, **ends)

    def join(one, other, listed):
        return at(0.0, one, other), DEALS.make(one, other), between(*listed), 0.0, 1

    tpp, eu28 = ["CPTPP", "us"], ["EU", "uk"]
    brexit = DEALS.end("uk", "EU"), between(["uk"], eu)
    return {
        "NAFTA": (at(0.06, "NAFTA", "NAFTA"), DEALS.end("NAFTA"), between(nafta), 0.06, 0),
        "soft Brexit": (TARIFFS, *brexit, 0.0, 0),
        "hard Brexit": (at(0.1, "uk", "EU"), *brexit, 0.1, 0),
        "TPP": join(tpp, tpp, [[*pacific, "us"]]),
        "CPTPP": join("CPTPP", "CPTPP", [pacific]),
        "CETA": join(eu28, "ca", [[*eu, "uk"], ["ca"]]),
        "CETA and TTIP": join(eu28, ["ca", "us"], [[*eu, "uk"], ["ca", "us"]]),
    }


@pytest.mark.parametrize("name", scenarios())
def test_the_papers_scenarios_move_the_right_pairs(name):
    world, (schedule, agreements, pairs, rate, deep) = exact_world(), scenarios()[name]
    new = {"tariff": rate, "parts_tariff": rate, "deep": deep}
    changes = {key: np.where(pairs, new[key], getattr(world.economy, key)) for key in new}
    result = ml.counterfactual(world.model(), schedule, agreements=agreements)
    assert_matches(result, world, world.solve(changes))


def test_leaving_every_agreement_and_overriding_a_change():
    world = exact_world()
    agreements = DEALS.end_all(["uk", "kr"]).make("uk", "de")
    left = between(["uk", "kr"], list(COUNTRIES)) & ~between(["uk"], ["de"])
    result = ml.counterfactual(world.model(), agreements=agreements)
    assert_matches(result, world, world.solve({"deep": world.economy.deep * ~left}))
    assert agreements.to_frame()["made"].tolist() == [False, True]
    assert DEALS.to_frame().empty


def test_output_is_split_by_where_it_is_sold():
    world = exact_world()
    brexit = ml.counterfactual(world.model(), agreements=DEALS.end("uk", "EU"))
    after = world.solve({"deep": world.economy.deep - between(["uk"], GROUPS["EU"])})
    change = pd.DataFrame((after.flows - world.levels.flows).sum((0, 3)), COUNTRIES, COUNTRIES)
    table = brexit.output().loc[COUNTRIES]
    assert_allclose(table["before"], world.levels.output)
    assert_allclose(table["relative_change"], after.output / world.levels.output - 1, atol=1e-9)
    assert_allclose(table["home"], np.diag(change), atol=1e-4)
    for country, partners in {"uk": ["de", "fr"], "de": ["uk"], "jp": ["uk", "de", "fr"]}.items():
        assert_allclose(table.loc[country, "partners"], change.loc[country, partners].sum())
    assert_allclose(table[["home", "partners", "elsewhere"]].sum(axis=1), table["change"])


@pytest.fixture(scope="module")
def drawn():
    """Sales with sampling noise: most flows are zero, and some brands offer every model."""
    world = ml.datasets.synthetic_brands(20, 5, 7, 2, segments=2, models=6)
    return world.sales, mn.BrandSales(world.sales, world.pairs, period="year", **COLUMNS)


@pytest.mark.parametrize("period", [2001, 2002])
def test_on_any_data_no_change_gives_the_data_and_totals_and_zeros_stay(drawn, period):
    table, sales = drawn
    parameters = exact_world().parameters(demand_elasticity={"s1": 2.5, "s2": 3.5})
    model = mn.BrandModel(sales, parameters, period=period)
    same, keys = ml.counterfactual(model).data, ["brand", "origin", "destination"]
    seen = table[table["year"] == period].groupby(keys)["quantity"].sum().to_xarray().fillna(0)
    xr.testing.assert_allclose(*xr.align(same["flows"], seen, join="outer", fill_value=0))
    assert_array_equal(same["flows"], same["baseline_flows"])
    assert_array_equal(same["price_index_change"], 0)

    data = ml.counterfactual(model, ml.TariffSchedule().on_goods(0.3, importer="c01")).data
    assert_allclose(data["flows"].sum(keys[:2]), same["flows"].sum(keys[:2]), 1e-12)
    assert_array_equal(data["flows"] == 0, same["flows"] == 0)
    assert data["consumer_surplus_change"].sel(destination="c01") < 0


def test_a_segment_left_out_stays_fixed_and_counts_for_scale():
    """Two plants in one market, where the answer is the root of one equation."""
    rows = [("a", 1, "cars", "x", 60.0), ("a", 1, "cars", "y", 40.0), ("b", 2, "vans", "x", 90.0)]
    table = pd.DataFrame(rows, columns=["brand", "model", "segment", "origin", "quantity"])
    pairs = pd.DataFrame({"origin": [*"xxyy"], "destination": [*"xyxy"], "tariff": 0.0})
    sales = mn.BrandSales(table.assign(headquarters="x", destination="y"), pairs, segment="segment")
    given = {"sourcing_elasticity": 8, "model_entry_sd": 2, "scale_elasticity": -0.05}
    parameters = mn.BrandParameters(demand_elasticity={"cars": 3, "vans": 0.5}, **given)
    with pytest.raises(ml.MarketLabError, match=r"'vans' is 0.5.*raise its price.*leave_out"):
        mn.BrandModel(sales, parameters)

    def gap(q):
        odds = 60 / 40 * 1.1**-8 * ((q + 90) / 150) ** 0.4 / ((100 - q) / 40) ** 0.4
        return q - 100 * odds / (1 + odds)

    model = mn.BrandModel(sales, parameters, leave_out="vans")
    result = ml.counterfactual(model, ml.TariffSchedule().on_goods(0.1, importer="y"))
    cars = brentq(gap, 1, 90, xtol=1e-13)
    assert_allclose(result.data["flows"].values[..., 0], [[cars, 100 - cars], [90, 0]], 1e-10)
    assert_allclose(result.output()["before"], [150, 40])


def test_a_missing_rate_is_refused_only_where_a_rule_changes_it():
    world = exact_world()
    gap = (world.pairs["origin"] == "jp") & (world.pairs["destination"] == "de")
    sales = mn.BrandSales(world.table, world.pairs[~gap], **COLUMNS)
    model = mn.BrandModel(sales, world.parameters())
    tariff = policies(world.economy)["cars"][2]
    assert_matches(ml.counterfactual(model, CARS), world, world.solve(tariff))
    for policy in (
        {"schedule": TARIFFS.on_goods(1.0, importer="de", exporters="jp", replace=True)},
        {"agreements": DEALS.make("jp", "de")},
    ):
        with pytest.raises(ml.MarketLabError, match="jp to de"):
            ml.counterfactual(model, **policy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "levels"}, "method"),
        ({"scale": -0.1}, "scale"),
        ({"draws": 10}, "go with"),
        ({"method": "expected"}, "needs an estimated model"),
        ({"markets": ["us"]}, "markets="),
        ({"agreements": "NAFTA"}, "Expected Agreements"),
        ({"agreements": DEALS.end("atlantis", "us")}, "atlantis"),
        ({"agreements": DEALS.end("us")}, "two countries"),
        ({"schedule": TARIFFS.on_goods(0.1)}, "whose policy"),
        ({"schedule": TARIFFS.on_goods(0.1, importer="atlantis")}, "atlantis"),
        ({"schedule": TARIFFS.on_goods(per_unit=5, importer="us")}, "ad valorem"),
        ({"schedule": TARIFFS.on_goods(0.1, importer="us", products=[1])}, "no conditions"),
        ({"schedule": ml.TariffSchedule(parts_share=0.5).on_parts(1, importer="us")}, "unset"),
        ({"schedule": ml.TariffSchedule(parts_pass_through=0).on_parts(1, importer="us")}, "unset"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ml.MarketLabError, match=message):
        ml.counterfactual(exact_world().model(), **options)


def test_a_policy_that_the_model_cannot_price_is_refused():
    world, end = exact_world(), DEALS.end("NAFTA")
    bare = mn.BrandModel(world.sales(), world.parameters(frictions=None, headquarters_share=None))
    with pytest.raises(ml.MarketLabError, match="no effect on trade"):
        ml.counterfactual(bare, agreements=end)
    with pytest.raises(ml.MarketLabError, match="headquarters_share"):
        ml.counterfactual(bare, TARIFFS.on_parts(0.1, importer="us"))
    plain = mn.BrandModel(mn.BrandSales(world.table, world.pairs), world.parameters())
    with pytest.raises(ml.MarketLabError, match="agreement="):
        ml.counterfactual(plain, agreements=end)
    with pytest.warns(ml.MarketLabWarning, match="already holds"):
        idle = ml.counterfactual(world.model(), agreements=DEALS.make("NAFTA"))
    assert "already holds" in idle.warnings[0]


def test_explosive_scale_economies_need_scale_off():
    world = exact_world()
    with pytest.warns(ml.MarketLabWarning, match="scale=False"):
        model = mn.BrandModel(world.sales(), world.parameters(scale_elasticity=-0.2))
    with pytest.raises(ml.MarketLabError, match="stable equilibrium"):
        ml.counterfactual(model, CARS)
    after = world.solve(policies(world.economy)["cars"][2], scale=False)
    assert_matches(ml.counterfactual(model, CARS, scale=False), world, after)


def test_the_summary_and_plots_show_the_results():
    result = ml.counterfactual(exact_world().model(), CARS, agreements=DEALS.end("NAFTA"))
    output, surplus = result.output(), result.markets()["consumer_surplus_change"]
    for words in ("ended among NAFTA", "hat algebra, with scale", f"{surplus['us']:+.2%}"):
        assert words in " ".join(str(result).split())
    ax = result.plot()
    countries = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(ax.lines[-1].get_xdata(), 100 * output["relative_change"][countries])
    bars = [bar.get_width() for bar in result.plot_surplus().patches]
    assert_allclose(bars, 100 * surplus.sort_values())
    assert_allclose(result.to_frame()["output_after"], output["after"])
