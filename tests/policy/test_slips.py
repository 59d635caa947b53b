"""Arguments that could be read in two ways are read as meant, refused, or warned of."""

import numpy as np
import pandas as pd
import pytest

import marketlab as ml

NONE = ml.TariffSchedule()
ROWS = {
    "model": list("wxyz"),
    "parent": list("aabc"),
    "made": ["us", "us", "jp", "de"],
    "base": ["us", "us", "jp", "de"],
    "segment": ["car", "suv", "car", "suv"],
    "hp": [1.0, 2.0, 1.5, 3.0],
    "duty": [0, 0, 0.25, 0.1],
    "price": [10.0, 11, 12, 13],
    "share": [0.1, 0.15, 0.2, 0.05],
    "year": 2020,
}


def market_of(frame=None, **roles):
    usual = dict(market="year", product="model", firm="parent", origin="made", home="us")
    return ml.Market.from_frame(pd.DataFrame(ROWS) if frame is None else frame, **usual | roles)


def supply_of(frame=None, **roles):
    return ml.Supply.calibrate(ml.Logit(market_of(frame, **roles), -0.5), ml.Bertrand())


def two_countries():
    frame = pd.concat([pd.DataFrame(ROWS).assign(sold_in=each) for each in ("us", "de")])
    return frame.reset_index(drop=True).assign(buyers=100)


@pytest.mark.parametrize("dummy", [[0, 0, 1, 1], pd.Series([1.0, 1, 0, 0], [3, 2, 1, 0])])
def test_a_dummy_picks_rows_rather_than_products_0_and_1(dummy):
    supply = supply_of(product=None)
    sold = ml.counterfactual(supply, withdraw=dummy).data["quantity"]
    assert (sold == 0).values.tolist() == [False, False, True, True]
    prices = ml.counterfactual(supply, cost_change=0.1, freeze=dummy).data["price"]
    assert (prices == ROWS["price"]).values.tolist() == [False, False, True, True]


def test_zeros_and_ones_are_ids_only_if_they_can_be_nothing_else():
    supply = supply_of(product=None)
    sold = ml.counterfactual(supply, withdraw=[0, 1]).data["quantity"]
    assert (sold == 0).values.tolist() == [True, True, False, False]
    with pytest.raises(ml.DataError, match="flags or products' ids"):
        ml.counterfactual(supply, withdraw=[0, 1, 1])
    with pytest.raises(ml.SpecificationError, match="by a dummy"):
        NONE.on_goods(0.1, products=[0, 0, 1, 1])


def test_a_series_indexed_by_product_is_not_matched_to_row_numbers():
    supply = supply_of(pd.DataFrame(ROWS).assign(model=[2, 0, 1, 3]))
    saving = pd.Series([-0.2, 0, 0, 0]).rename_axis("model")
    data = ml.counterfactual(supply, cost_change=saving).data
    np.testing.assert_allclose(data.production_cost / data.baseline_production_cost, [1, 0.8, 1, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: NONE.on_goods(exporters={"jp": 0.25}),
        lambda: ml.Mixed({"a": True, "b": False}),
        lambda: ml.counterfactual(supply_of(), markets={2020: False}),
    ],
)
def test_a_mapping_is_not_taken_for_its_keys(call):
    with pytest.raises(ml.SpecificationError, match="values would be ignored"):
        call()


def test_text_is_not_taken_for_true():
    with pytest.raises(ml.SpecificationError, match="reciprocal='no'"):
        NONE.on_goods(0.1, reciprocal="no")


def test_an_added_product_cannot_claim_what_demand_takes_from_its_like():
    market, new = market_of(), {"product": "n", "like": "w"}
    nested = ml.Supply.calibrate(ml.NestedLogit(market, -0.5, 0.3, "segment"), ml.Bertrand())
    with pytest.raises(ml.DataError, match="cannot change segment"):
        ml.counterfactual(nested, add=new | {"segment": "suv"})
    assert not ml.counterfactual(nested, add=new | {"segment": "car"}).warnings

    mixed = ml.MixedLogit(
        market, pd.DataFrame({"v": [-1, 1]}), price_coefficient=-0.5, tastes={"log(hp)": "v"}
    )
    with pytest.raises(ml.DataError, match="cannot change hp"):
        ml.counterfactual(ml.Supply.calibrate(mixed, ml.Bertrand()), add=new | {"hp": 4})
    with pytest.warns(ml.DataWarning, match="hp can only group results"):
        ml.counterfactual(nested, add=new | {"hp": 4})


def test_each_added_product_with_a_new_origin_needs_its_own_tariff():
    add = [
        {"product": "n", "like": "y", "made": "us"},
        {"product": "k", "like": "z", "made": "jp", "duty": 0.25},
    ]
    with pytest.raises(ml.DataError, match="gives n a new origin"):
        ml.counterfactual(supply_of(tariff="duty"), add=add)
    with pytest.raises(ml.DataError, match="must give the plant"):
        ml.counterfactual(supply_of(plant="base"), add=add[0])


def test_an_added_products_profit_goes_to_its_own_firms_country():
    supply = supply_of(headquarters="base")
    result = ml.counterfactual(supply, add={"product": "n", "like": "w", "firm": "b"})
    own = result.to_frame().query("firm == 'a'")
    assert result.domestic_welfare["profit"] == pytest.approx(
        (own["profit"] - own["baseline_profit"]).sum()
    )
    with pytest.raises(ml.DataError, match="no single headquarters"):
        ml.counterfactual(supply, add={"product": "n", "like": "w", "firm": "entrant"})


def test_a_column_that_an_id_hides_is_pointed_out_and_can_be_reached():
    supply = supply_of(pd.DataFrame(ROWS).assign(origin=["us", "jp", "jp", "us"]))

    def paid(column):
        result = ml.counterfactual(supply, NONE.subsidise_production(0.1, where={column: "us"}))
        return np.flatnonzero(result.data["production_subsidy"]).tolist()

    with pytest.warns(ml.DataWarning, match="write 'user_origin'"):
        assert paid("origin") == [0, 1]
    assert paid("made") == [0, 1] and paid("user_origin") == [0, 3]


def test_a_column_called_source_does_not_replace_imports():
    result = ml.counterfactual(supply_of(pd.DataFrame(ROWS).assign(source="survey")), NONE)
    assert "imported_price_change" in result.key_figures
    assert result.by("user_source").index.tolist() == ["survey"]


def test_pass_through_says_when_it_averages_in_untaxed_imports():
    supply = supply_of(two_countries(), market=None, destination="sold_in")
    tariff = NONE.on_goods(0.25)
    # Imports have a share of 0.25 in the US, and of 0.45 in Germany.
    with pytest.warns(ml.DataWarning, match="falls on 36% of the units imported"):
        diluted = ml.counterfactual(supply, tariff).pass_through()["imported"]
    whole = ml.counterfactual(supply, tariff, markets="us").pass_through()["imported"]
    assert diluted == pytest.approx(whole * 0.25 / 0.7)


def test_a_sweeps_columns_add_up_when_other_countries_levy_too():
    supply = supply_of(two_countries(), market=None, destination="sold_in")

    def war(rate):
        return NONE.on_goods(rate, importer="us", exporters="de", reciprocal=True)

    sweep = ml.sweep_rates(supply, war, [0.1, 0.2, 0.4])
    row, result = sweep.to_frame().loc[0.2], ml.counterfactual(supply, war(0.2))
    assert row[["consumer_surplus", "profit", "tariff_revenue"]].sum() == pytest.approx(row.total)
    assert row["domestic_tariff_revenue"] == result.domestic_welfare["tariff_revenue"]
    assert "home's tariff revenue" in " ".join(repr(sweep).split())


def test_scale_across_destinations_asks_for_the_period():
    frame = pd.concat([two_countries().assign(year=year) for year in (2019, 2020)])
    frame["cell"] = frame["sold_in"] + frame["year"].astype(str)
    market = market_of(frame, market="cell", destination="sold_in", size="buyers")
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand(), -0.02)
    with pytest.warns(ml.DataWarning, match="build it with period="):
        ml.counterfactual(supply)


def test_instruments_for_a_constant_cost_are_not_ignored_in_silence():
    with pytest.warns(ml.DataWarning, match="scale=True"):
        ml.Supply.fit(ml.Logit(market_of(), -0.5), ml.Bertrand(), ml.LogCost("hp"), "duty")


def test_a_table_of_tariffs_does_not_lose_the_labels_in_its_index():
    table = pd.DataFrame({"rate": [0.25, 0.1]}, ["jp", "de"])
    with pytest.raises(ml.DataError, match="unnamed index"):
        ml.TariffSchedule.from_frame(table)
    schedule = ml.TariffSchedule.from_frame(table.rename_axis("exporter"))
    data = ml.counterfactual(supply_of(), schedule).data
    np.testing.assert_allclose(data["goods_duty"] / data["variable_cost"], ROWS["duty"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: market_of(pd.DataFrame(ROWS).assign(duty=0.1), tariff="duty"), "made where they"),
        (
            lambda: market_of(
                pd.DataFrame(ROWS).assign(market_ids=[1, 1, 2, 2]), market=None, period="year"
            ),
            "pass market='market_ids'",
        ),
        (
            lambda: ml.NestedLogit(
                market_of(pd.DataFrame(ROWS).assign(segment=["car", "suv", "Car", "suv"])),
                *(-0.5, 0.3, "segment"),
            ),
            "differ only in case",
        ),
        (lambda: ml.Bertrand(profit_weights=pd.DataFrame(50, ["a"], ["b"])), "fractions"),
        (lambda: ml.Mixed([1, 0, 0]), "not as flags"),
        (lambda: ml.counterfactual(supply_of(), cost_change=2), "0.1 is 10%"),
        (
            lambda: ml.instruments.rival_counts(
                market_of(pd.DataFrame(ROWS).assign(origin=list("ppqq"))), within="origin"
            ),
            "write 'user_origin'",
        ),
    ],
)
def test_what_looks_like_a_slip_is_pointed_out(call, message):
    with pytest.warns(ml.DataWarning, match=message):
        call()


def test_sales_among_the_regressors_of_demand_are_pointed_out():
    with pytest.warns(ml.DataWarning, match="uses sales"):
        ml.Logit.fit(ml.datasets.petrin_market(), "shares + hpwt", instruments="space")


@pytest.mark.parametrize("name", ["year", "Year", "period", "market_ids"])
def test_agents_stay_in_their_own_market_however_its_column_is_headed(name):
    frame = pd.concat([pd.DataFrame(ROWS).assign(year=year) for year in (2019, 2020)])
    market = market_of(frame.reset_index(drop=True))
    agents = pd.DataFrame({name: [2020, 2019], "slope": [-0.2, -0.6]})
    demand = ml.MixedLogit(market, agents, price_coefficient="slope")
    expected = np.repeat([-0.6, -0.2], 4) * frame["price"] * (1 - frame["share"])
    np.testing.assert_allclose(demand.own_elasticities(), expected)


def test_a_series_over_agents_follows_its_index():
    agents = pd.DataFrame({"slope": [-0.2, -0.9], "weight": [0.9, 0.1], "kind": ["rich", "poor"]})
    results = [
        ml.counterfactual(
            ml.Supply.calibrate(
                ml.MixedLogit(market_of(), agents, price_coefficient=slope, weights="weight"),
                ml.Bertrand(),
            ),
            NONE.on_goods(0.2),
        ).surplus_by(group)
        for slope, group in (("slope", "kind"), (agents["slope"][::-1], agents["kind"][::-1]))
    ]
    np.testing.assert_allclose(*results)
    assert results[1].loc["rich", "buyers"] == pytest.approx(0.9)


def test_prices_indexed_by_product_are_not_matched_to_row_numbers():
    frame = pd.DataFrame(ROWS).assign(model=[2, 0, 1, 3])
    prices = frame.set_index("model")["price"].sort_index()
    np.testing.assert_allclose(ml.Logit(market_of(frame), -0.5).shares(prices), ROWS["share"])


def test_an_added_product_changes_hands_with_its_firm():
    supply = supply_of(pd.DataFrame(ROWS).assign(merged=list("bbbc")))
    add = {"product": "n", "like": "w"}
    data = ml.counterfactual(supply, owners="merged", add=add).to_frame()
    # Under logit, a firm charges one markup on all of its products.
    markups = (data["price"] - data["marginal_cost"])[data["product"] != "z"]
    assert len(markups) == 4 and np.ptp(markups) < 1e-9


def test_an_added_products_origin_is_not_taken_from_a_column_that_only_has_that_name():
    supply = supply_of(pd.DataFrame(ROWS).assign(origin=["us", "jp", "jp", "us"]))
    with pytest.raises(ml.DataError, match="Give 'made' too"):
        ml.counterfactual(supply, add={"product": "n", "like": "w", "origin": "jp"})


def test_output_growth_takes_periods_in_their_order_in_time():
    months = pd.CategoricalDtype(["jan", "feb", "mar"], ordered=True)
    frame = pd.concat(
        pd.DataFrame(ROWS).assign(year=month, share=0.1 * 1.1**k, buyers=100)
        for k, month in enumerate(months.categories)
    ).reset_index(drop=True)
    result = ml.counterfactual(supply_of(frame.astype({"year": months}), size="buyers"))
    seen = result.output_growth().xs("data", level="source")
    assert seen["count"].to_dict() == {"rise": 8, "fall": 0}
    with pytest.warns(ml.DataWarning, match="sorted as text"):
        ml.counterfactual(supply_of(frame, size="buyers")).output_growth()
