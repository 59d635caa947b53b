"""Parts, subsidies and other kinds of rule, against the paper's first-order conditions."""

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from deviations import best_gain
from synthetic import CONDUCTS, DEMANDS, cars, market_of

EMPTY = ml.TariffSchedule()


def calibrated(frame, **roles):
    return ml.Supply.calibrate(
        ml.Logit(market_of(frame, foreign_parts="parts", **roles), -0.5), ml.Cournot()
    )


def factor(supply, schedule):
    data = ml.counterfactual(supply, schedule).data
    return (data.marginal_cost / data.baseline_production_cost).values


@pytest.mark.parametrize(("through", "dutiable"), [(1, 1), (0.2, 0.68)])
def test_the_papers_three_scenarios(frame, through, dutiable):
    supply, imported, mu = calibrated(frame), frame.country != "us", frame.parts
    c1 = ml.TariffSchedule(parts_pass_through=through).on_goods(
        0.25, importer="us", base_share=dutiable
    )
    c2 = c1.on_parts(0.25, importer="us")
    c3 = c2.on_parts(0.25, exporters=["us"])
    goods, parts = 1 + dutiable * 0.25, through * 0.71 * 0.25
    np.testing.assert_allclose(factor(supply, c1), np.where(imported, goods, 1))
    np.testing.assert_allclose(factor(supply, c2), np.where(imported, goods, 1 + mu * parts))
    expected = np.where(imported, goods * (1 + (1 - mu) * parts), 1 + mu * parts)
    np.testing.assert_allclose(factor(supply, c3), expected)
    np.testing.assert_allclose(factor(supply, c1.on_parts(0.25, reciprocal=True)), expected)

    result = ml.counterfactual(supply, c3)
    spent = (result.data.production_cost * result.data.quantity).values
    before_duty = 0.71 * np.where(imported, 1 - mu, mu) * spent * (1 + 0.25 * through) / 1.25
    assert result.duties.loc["parts", "all"] == pytest.approx(0.25 * before_duty.sum())
    assert result.duties.loc["parts", "domestic"] == pytest.approx(
        0.25 * before_duty[~imported].sum()
    )
    assert result.duties["all"].sum() == pytest.approx(result.welfare["tariff_revenue"])


def test_groups_exemptions_and_products(frame):
    supply, country = calibrated(frame), frame.country
    grouped = ml.TariffSchedule(groups={"Allies": ["JP", "de"]})
    allies = country.isin(["jp", "de"])
    np.testing.assert_allclose(
        factor(supply, grouped.on_goods(0.2, exporters="allies")), 1 + 0.2 * allies
    )
    np.testing.assert_allclose(
        factor(supply, grouped.on_goods(0.2, exempt="Allies")), 1 + 0.2 * (country == "mx")
    )
    some = EMPTY.on_goods(0.1, products=["p1", "p3"], where={"segment": "suv"})
    np.testing.assert_allclose(factor(supply, some), 1 + 0.1 * (frame.product_ids == "p1"))
    with pytest.warns(ml.DataWarning, match="not in the data: Japan"):
        factor(
            supply, ml.TariffSchedule(groups={"g": ["Japan", "de"]}).on_goods(0.1, exporters="g")
        )
    with pytest.warns(ml.DataWarning, match="fall on no product"):
        factor(supply, EMPTY.on_goods(0.1, products="p0"))


def test_several_importers(frame):
    frame["to"] = frame.market_ids.map({2000: "us", 2001: "de", 2002: "jp", 2003: "mx"})
    supply, made, sold = calibrated(frame, destination="to"), frame.country, frame.to
    war = EMPTY.on_goods(0.3, importer="us", exporters="de", reciprocal=True)
    between = ((made == "de") & (sold == "us")) | ((made == "us") & (sold == "de"))
    np.testing.assert_allclose(factor(supply, war), 1 + 0.3 * between)
    union = ml.TariffSchedule(groups={"bloc": ["us", "mx"]}).on_goods(0.1, importer="bloc")
    np.testing.assert_allclose(
        factor(supply, union), 1 + 0.1 * (sold.isin(["us", "mx"]) & ~made.isin(["us", "mx"]))
    )


def test_adding_to_or_replacing_tariffs_in_force(frame):
    frame["duty"] = 0.025 * frame.country.isin(["jp", "de"])
    supply, imported = calibrated(frame, tariff="duty"), frame.country != "us"
    np.testing.assert_allclose(
        factor(supply, EMPTY.on_goods(0.25)), 1 + frame.duty + 0.25 * imported
    )
    np.testing.assert_allclose(
        factor(supply, EMPTY.on_goods(0.25, replace=True)), 1 + 0.25 * imported
    )
    free = ml.counterfactual(supply, EMPTY.on_goods(0, replace=True))
    collected = frame.duty * supply.production_cost.values * frame.shares * frame.buyers
    assert free.welfare["tariff_revenue"] == pytest.approx(-collected.sum())


def test_parts_from_one_country(frame):
    frame["chinese"] = frame.parts / 3
    supply = calibrated(frame)
    with pytest.raises(ml.SpecificationError, match="content="):
        factor(supply, EMPTY.on_parts(0.5, importer="us", exporters="cn"))
    schedule = EMPTY.on_parts(0.1).on_parts(0.5, importer="us", exporters="cn", content="chinese")
    expected = 1 + (frame.country == "us") * 0.71 * (0.1 * frame.parts + 0.5 * frame.chinese)
    np.testing.assert_allclose(factor(supply, schedule), expected)
    with pytest.warns(ml.DataWarning, match="assembled in japan"):
        factor(supply, EMPTY.on_parts(0.2, exporters="Japan", content="chinese"))
    with pytest.raises(ml.SpecificationError, match="foreign_parts="):
        factor(
            ml.Supply.calibrate(ml.Logit(market_of(frame), -0.5), ml.Cournot()), EMPTY.on_parts(0.1)
        )
    frame.loc[frame.index[frame.country == "jp"][0], "parts"] = np.nan
    assert np.isfinite(factor(calibrated(frame), EMPTY.on_parts(0.1))).all()
    with pytest.raises(ml.DataError, match="'parts' is empty in 1 row"):
        factor(calibrated(frame), EMPTY.on_parts(0.1, reciprocal=True))


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize("demand", DEMANDS)
def test_price_duties_and_subsidies_leave_no_profitable_deviation(demand, conduct):
    frame = cars(markets=1, most=7, firms=3).assign(vat=0.2)
    demand, rows = DEMANDS[demand](market_of(frame, sales_tax="vat")), np.arange(len(frame))
    supply = ml.Supply.calibrate(demand, CONDUCTS[conduct])
    schedule = EMPTY.on_goods(0.25, base="price", base_share=0.8, per_unit=0.3)
    schedule = schedule.subsidise_production(0.1, firms=[0], per_unit=0.2)
    result = ml.counterfactual(
        supply, schedule.subsidise_consumers(0.15, where={"segment": "suv"}, per_unit=0.5)
    )

    firms, cost = frame.firm_ids.to_numpy(), supply.production_cost.values
    imported, suv = (frame.country != "us").to_numpy(), (frame.segment == "suv").to_numpy()
    quantity = {"Bertrand": firms < 0, "Cournot": firms >= 0, "Mixed": firms == 1}[conduct]

    def margins(prices):
        net = (prices + 0.5 * suv) / (1 - 0.15 * suv) / 1.2
        return net - imported * (0.2 * net + 0.3) - cost + (firms == 0) * (0.1 * cost + 0.2)

    prices, data = result.data.price.values, result.data
    np.testing.assert_allclose(data.profit, margins(prices) * data.quantity)
    for own in (firms == firm for firm in range(3)):
        gain = best_gain(
            lambda p: demand.market_shares(rows, p),
            lambda p, s, own=own: (margins(p) * s)[own].sum(),
            prices,
            own,
            quantity,
            [0],
        )
        assert gain < 1e-9
    # Transfers cancel: what is left is buyers' surplus and spending, less the resources used.
    real = data.revenue - data.baseline_revenue - cost * (data.quantity - data.baseline_quantity)
    assert result.welfare["total"] == pytest.approx(
        result.welfare["consumer_surplus"] + float(real.sum())
    )
    assert list(result.welfare.index[3:]) == ["tax_revenue", "subsidies", "total"]


def test_the_two_bases_agree_only_if_a_firms_products_bear_one_rate(frame):
    on_cost, on_price = EMPTY.on_goods(0.25), EMPTY.on_goods(0.25, base="price", base_share=0.8)
    for firm, agree in (("country", True), ("firm_ids", False)):
        prices = [
            ml.counterfactual(calibrated(frame, firm=firm), s).data.price
            for s in (on_cost, on_price)
        ]
        assert np.allclose(*prices, rtol=1e-9) == agree


def test_who_pays_a_subsidy(frame):
    results = [
        ml.counterfactual(
            calibrated(frame), EMPTY.subsidise_production(0.1, origins="jp", paid_by=p)
        )
        for p in ("home", "abroad")
    ]
    assert results[0].domestic_welfare["subsidies"] == results[0].welfare["subsidies"] < 0
    assert results[1].domestic_welfare["subsidies"] == 0
    with pytest.raises(ml.SpecificationError, match=r"0\.2 is 20%"):
        EMPTY.subsidise_consumers(20)


def test_a_schedule_from_a_table(frame):
    table = pd.DataFrame(
        [
            {"Rate": 0.25, "importer": "us"},
            {"Rate": 0.1, "exporter": "jp", "segment": "suv", "replace": "yes"},
            {"Rate": 0.2, "kind": "Parts"},
        ]
    )
    coded = (
        EMPTY.on_goods(0.25)
        .on_goods(0.1, exporters="jp", where={"segment": "suv"}, replace=True)
        .on_parts(0.2)
    )
    supply, read = calibrated(frame), ml.TariffSchedule.from_frame(table)
    np.testing.assert_array_equal(factor(supply, read), factor(supply, coded))
    assert "10% on goods from jp where segment is suv, replacing" in repr(read)
    for bad, message in [
        ({"Rate": -2}, "row 0"),
        ({"Rate": "25%"}, "numbers"),
        ({"kind": "cars"}, "kind"),
        ({"replace": "maybe"}, "true"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            ml.TariffSchedule.from_frame(table.assign(**bad))
