from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from synthetic import DEMANDS, agents, cars, market_of

TARIFF = ml.TariffSchedule().on_goods(0.25)
STACKED = TARIFF.on_parts(0.25, reciprocal=True)


@pytest.fixture
def supply(frame):
    frame["made"] = 2 * frame.shares * frame.buyers
    market = market_of(frame, foreign_parts="parts", production="made")
    return ml.Supply.calibrate(DEMANDS["mixed"](market), ml.Cournot(), -0.08)


@pytest.fixture
def result(supply):
    return ml.counterfactual(supply, STACKED)


def test_groups_and_welfare_add_up(result):
    data, welfare = result.to_frame(), result.welfare
    for column in ("product", "firm", "plant", "origin", "segment"):
        table = result.by(column)
        assert (table.profit - table.baseline_profit).sum() == pytest.approx(welfare["profit"])
        np.testing.assert_allclose(table.from_cost + table.from_markup, table.price_change)
        mean = np.average(table.price_change, weights=table.baseline_quantity)
        assert mean == pytest.approx(
            np.average(data.price / data.baseline_price - 1, weights=data.baseline_quantity)
        )
    assert welfare["total"] == pytest.approx(welfare.drop("total").sum())
    np.testing.assert_allclose(data.revenue, data.profit + data.variable_cost + data.goods_duty)
    home = data[data.origin == "us"]
    assert result.domestic_welfare["profit"] == pytest.approx(
        (home.profit - home.baseline_profit).sum()
    )
    assert result.key_figures["domestic_total"] == result.domestic_welfare["total"]


def test_domestic_profit_follows_headquarters(frame):
    frame["hq"] = np.where(frame.firm_ids == 1, "us", "jp")
    supply = ml.Supply.calibrate(ml.Logit(market_of(frame, headquarters="hq"), -0.5), ml.Bertrand())
    result = ml.counterfactual(supply, TARIFF)
    firm = result.by("firm").loc[1]
    assert result.domestic_welfare["profit"] == pytest.approx(firm.profit - firm.baseline_profit)


@pytest.mark.parametrize(
    "options",
    [
        {"group": "income", "quantiles": 4},
        {"group": agents().nu > 0},
        {"purchase": "source"},
        {"group": "income", "quantiles": 2, "purchase": "firm"},
    ],
)
def test_group_surpluses_average_to_the_total(result, options):
    table = result.surplus_by(**options)
    assert table["buyers"].sum() == pytest.approx(4600)
    assert table["per_buyer"] @ table["buyers"] == pytest.approx(
        result.welfare["consumer_surplus"], rel=1e-8
    )
    if options.get("quantiles") == 4:
        np.testing.assert_allclose(table["buyers"], 1150)


def test_surplus_by_purchase_matches_simulated_buyers():
    frame = cars(markets=1, most=6)
    demand, people = DEMANDS["mixed"](market_of(frame)), agents()
    supply = ml.Supply.calibrate(demand, ml.Bertrand())
    first, second = frame.product_ids[:2]
    changes = {
        "withdraw": [first],
        "add": [{"product": "new", "like": second}],
        "cost_change": {second: -0.3},
    }
    result = ml.counterfactual(supply, TARIFF, **changes)
    found = result.surplus_by(people.income > 1, purchase="product")

    rng, rows = np.random.default_rng(0), np.r_[np.arange(len(frame)), 1]
    who = people.iloc[np.arange(1_000_000) % len(people)]
    slope, taste = (0.55 / who.income).to_numpy(), 0.8 * who.nu.to_numpy()
    shocks = rng.gumbel(size=(len(rows) + 1, len(who)))
    base = (
        demand.mean_utility.values[rows, None]
        + frame.x.to_numpy()[rows, None] * taste
        + shocks[:-1]
    )
    before, after = (
        np.vstack([base - result.data[p].values[:, None] * slope, shocks[-1]])
        for p in ("baseline_price", "price")
    )
    gains = pd.Series((after.max(axis=0) - before.max(axis=0)) / slope)
    names = np.array([*result.data["product"].values, "no purchase"])
    groups = gains.groupby([(who.income > 1).to_numpy(), names[before.argmax(axis=0)]])
    assert len(found) == groups.ngroups
    for key, sample in groups:
        assert found.loc[key, "per_buyer"] == pytest.approx(sample.mean(), abs=4 * sample.sem())
        assert found.loc[key, "buyers"] == pytest.approx(len(sample) / 1000, rel=0.04)


def test_surplus_with_importance_weights_and_without_agents(blp_pyblp, market):
    supply = ml.Supply.calibrate(ml.PyBLPDemand(ml.datasets.blp_market(), blp_pyblp), ml.Bertrand())
    result = ml.counterfactual(supply, TARIFF, markets=1971)
    table = result.surplus_by("1/income", quantiles=2)
    assert np.average(table.per_buyer, weights=table.buyers) == pytest.approx(
        result.welfare["consumer_surplus"]
    )
    nested = ml.counterfactual(
        ml.Supply.calibrate(DEMANDS["nested"](market), ml.Bertrand()), TARIFF
    )
    assert nested.surplus_by(purchase="source").total.sum() == pytest.approx(
        nested.welfare["consumer_surplus"]
    )
    with pytest.raises(ml.SpecificationError, match="no agents"):
        nested.surplus_by("income")


def test_pass_through_decompositions(supply):
    result, demand = ml.counterfactual(supply, TARIFF), supply.demand
    table = result.decompose_pass_through().loc["imported"]
    bertrand, cournot = (
        ml.Supply.calibrate(demand, conduct) for conduct in (ml.Bertrand(), ml.Cournot())
    )

    def rate(*arguments, **options):
        return (
            ml.counterfactual(*arguments, **options).by("source").loc["imported", "price_change"]
            / 0.25
        )

    common = cournot.marginal_cost / bertrand.marginal_cost - 1
    before, after = rate(bertrand, cost_change=common), rate(bertrand, TARIFF, cost_change=common)
    b, c, final = rate(bertrand, TARIFF), rate(cournot, TARIFF), result.pass_through()["imported"]
    assert list(table.loc["model-specific"]) == pytest.approx([b, c - b, final - c, 0, final])
    assert list(table.loc["common"]) == pytest.approx(
        [after - before, c - after, final - c, before, final]
    )
    for schedule in (TARIFF.on_parts(0.1), TARIFF.on_goods(0.25, exporters="jp")):
        with pytest.raises(ml.SpecificationError, match="rate="):
            ml.counterfactual(supply, schedule).pass_through()


@pytest.mark.filterwarnings("ignore:Welfare is summed over")
def test_employment(supply, frame):
    result = ml.counterfactual(supply, STACKED, accounting="marginal")
    data, home = result.to_frame(), frame.country == "us"
    assembly = (data.price * data.quantity - data.baseline_price * data.baseline_quantity)[
        home
    ].sum()
    spending = (
        data.production_cost * data.quantity
        - data.baseline_production_cost * data.baseline_quantity
    )
    expected = [0.042 * assembly / 2, 0.096 * 0.71 * (spending @ (1 - frame.parts)) / 3]
    table = result.employment(
        labour_share={"assembly": 0.042, "parts": 0.096}, wage={"assembly": 2, "parts": 3}
    )
    assert list(table.added_jobs) == pytest.approx([*expected, sum(expected)])
    pd.testing.assert_frame_equal(
        result.employment(table.baseline_jobs.drop("total").to_dict()), table
    )
    alone = ml.counterfactual(supply, TARIFF)
    total = alone.employment({"assembly": 100}).loc["total"]
    assert total.cost_per_job == pytest.approx(-alone.welfare["total"] / total.added_jobs)
    with pytest.raises(ml.SpecificationError, match="both"):
        result.employment(labour_share={"assembly": 0.04})


def test_jobs_follow_receipts_and_not_the_subsidised_price(market):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.05), ml.PerfectCompetition())
    result = ml.counterfactual(supply, ml.TariffSchedule().subsidise_consumers(0.1))
    home = result.to_frame().query("origin == 'us'")
    growth = home.baseline_price @ home.quantity / home.baseline_revenue.sum() - 1
    with pytest.warns(ml.DataWarning, match="periods, so jobs must be too"):
        jobs = result.employment({"assembly": 1})
    assert jobs.loc["total", "added_jobs"] == pytest.approx(growth)


def test_products_at_risk(result, frame):
    data = result.to_frame().assign(segment=frame.segment).query("baseline_quantity >= 30")
    least = data.groupby(["market", "segment"]).baseline_profit.transform("min")
    found = result.at_risk("segment", least_quantity=30)
    assert set(found.index) == set(data.index[data.profit < least]) != set()
    crossing = result.to_frame().query("profit < 100 <= baseline_profit")
    assert set(result.at_risk(threshold=100).index) == set(crossing.index) != set()


def test_reshoring_is_a_rerun_with_other_content(result, frame):
    table = result.reshoring()
    assert len(table) == 10
    row = table.index[0]
    frame.loc[row, "parts"] -= 0.1
    market = market_of(frame, foreign_parts="parts", production="made")
    other = ml.counterfactual(
        ml.Supply.calibrate(DEMANDS["mixed"](market), ml.Cournot(), -0.08), STACKED
    )
    gain = (other.data.profit - result.data.profit) / result.data.baseline_profit
    assert table.loc[row, "profit_gain"] == pytest.approx(float(gain[row]))
    assert ((table.profit_gain > 0) == (table.origin == "us")).all()


def test_output_beyond_the_data(market, frame):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand(), -0.03)
    with pytest.warns(ml.ExtrapolationWarning, match="leaves the range"):
        result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.6))
    assert not ml.counterfactual(
        ml.Supply.calibrate(supply.demand, ml.Bertrand()), result.schedule
    ).warnings
    sales = frame.assign(q=frame.shares * frame.buyers).pivot(
        index="market_ids", columns="product_ids", values="q"
    )
    observed = (sales / sales.shift() - 1).stack()
    table, change = result.output_growth(), result.data.quantity / result.data.baseline_quantity - 1
    assert table.loc[("rise", "data"), "median"] == pytest.approx(observed[observed > 0].median())
    assert table.loc[("fall", "counterfactual"), "largest"] == pytest.approx(float(change.min()))


def test_scenarios_and_models_side_by_side(supply):
    supplies = {"scale": supply, "standard": ml.Supply.calibrate(supply.demand, ml.Bertrand())}
    schedules = {"cars": TARIFF, "aid": ml.TariffSchedule().subsidise_production(0.05)}
    comparison = ml.compare_scenarios(supplies, schedules, markets=2001)
    expected = ml.counterfactual(supplies["standard"], TARIFF, 2001)
    table = comparison.to_frame()
    assert table.loc["total", ("standard", "cars")] == expected.welfare["total"]
    assert table.loc["subsidies", ("standard", "cars")] == 0
    by_firm = comparison.to_frame(lambda r: r.by("firm")["profit_change"])
    assert list(by_firm["standard", "cars"]) == list(expected.by("firm")["profit_change"])
    assert "standard cars" in repr(comparison)


def test_the_sweep_finds_the_best_rates(market):
    supply, rule = (
        ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand()),
        ml.TariffSchedule().on_goods,
    )
    with ThreadPoolExecutor(2) as executor:
        sweep = ml.sweep_rates(supply, rule, [0, 0.2, 0.4, 0.6, 0.8], executor=executor)
    fine = pd.DataFrame(
        {r: ml.counterfactual(supply, rule(r)).domestic_welfare for r in np.arange(0.02, 0.6, 0.02)}
    ).T
    for goal, name in (("tariff_revenue", "tariff_revenue"), ("domestic_total", "total")):
        assert sweep.best.loc[goal, "rate"] == pytest.approx(fine[name].idxmax(), abs=0.011)
        assert sweep.best.loc[goal, "value"] >= fine[name].max()
    assert not sweep.best["at_edge"].any()
    assert "at the edge" in repr(ml.sweep_rates(supply, rule, [0, 0.01, 0.02]))
    assert len(sweep.plot().texts) == 2


def test_plots_show_the_results(result):
    assert result.plot_incidence("origin").get_legend().get_frame_on()
    assert sum(
        len(points.get_offsets()) for points in result.plot_incidence("origin").collections
    ) == len(result.to_frame())
    assert [bar.get_width() for bar in result.plot().patches[:4]] == list(result.welfare)
