"""Counterfactuals with multinationals, against brute force on frictions changed by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import marketlab as ml
from location_worlds import KINDS, confirm, primitives, solve
from marketlab.multinational import Frictions, LocationModel

UNION = Frictions(groups={"EU": ["b", "c"]})
BREXIT = (
    UNION.on_trade(0.1, "a", "EU", reciprocal=True)
    .on_production(0.2, "a", "EU", reciprocal=True)
    .on_fixed_costs(0.3, "a", "EU", reciprocal=True)
)


@pytest.fixture(scope="module")
def model():
    return LocationModel(**primitives(1))


@pytest.fixture(scope="module")
def result(model):
    return ml.counterfactual(model, frictions=BREXIT)


def test_three_frictions_between_groups(result):
    given = primitives(1)
    before = solve(given).data
    for name, factor in zip(KINDS, (1.1, 1.2, 1.3)):
        given[name][[0, 0, 1, 2], [1, 2, 0, 0]] *= factor
    confirm(given, result.after)
    after, table = solve(given).data, result.to_frame()
    assert_allclose(table["real_wage_change"], after["real_wage"] / before["real_wage"] - 1, 1e-6)
    hosted = [each["affiliates"].values[1:, 0].sum() for each in (before, after)]
    assert table.loc["a", "affiliates_change"] == pytest.approx(hosted[1] / hosted[0] - 1)
    plants = result.affiliates()
    assert plants.loc[("EU", "a"), "after"] == pytest.approx(after["affiliates"][1:3, 0].sum())
    assert plants["before"].sum() == pytest.approx(before["affiliates"].sum())
    assert result.affiliates({"others": "a"})["before"].sum() == pytest.approx(
        plants["before"].sum()
    )
    assert_allclose(result.data["baseline_flows"], before["flows"])


def test_changes_compound_and_may_run_one_way(model):
    change = UNION.on_trade(0.1, "a", reciprocal=False).on_trade(0.2, "EU", "a", reciprocal=True)
    given = primitives(1)
    given["trade_cost"][0, 1:] *= 1.1
    given["trade_cost"][[0, 0, 1, 2], [1, 2, 0, 0]] *= 1.2
    confirm(given, ml.counterfactual(model, frictions=change).after)


def test_no_change_gives_no_change(model):
    for change in (None, UNION.on_trade(0.0)):
        assert_allclose(ml.counterfactual(model, frictions=change).to_frame(), 0, atol=1e-9)


@pytest.mark.parametrize("method", ["on_production", "on_fixed_costs"])
def test_sanctions_close_every_plant(model, method):
    result = ml.counterfactual(
        model, frictions=getattr(UNION, method)(np.inf, "a", "EU", reciprocal=True)
    )
    given = primitives(1)
    given["production_cost"][[0, 0, 1, 2], [1, 2, 0, 0]] = np.inf
    confirm(given, result.after)
    assert result.affiliates().loc[("EU", "a"), "relative_change"] == -1


def test_an_isolated_country_loses_its_gains_from_openness(model):
    result = ml.counterfactual(
        model,
        frictions=UNION.on_trade(np.inf, "d", reciprocal=True).on_production(
            np.inf, "d", reciprocal=True
        ),
    )
    change = result.to_frame().loc["d"]
    assert 1 / (1 + change["real_wage_change"]) == pytest.approx(
        1 + model.gains_from_openness()["d"]
    )
    assert change["wage_change"] == pytest.approx(0, abs=1e-9)


def test_a_lost_tariff_is_a_trade_cost(model):
    taxed = ml.counterfactual(model, ml.TariffSchedule().on_goods(0.25, importer="a"))
    change = UNION.on_trade(0.25, destinations="a", reciprocal=False)
    assert_allclose(taxed.to_frame(), ml.counterfactual(model, frictions=change).to_frame(), 1e-7)
    assert "revenue is lost" in repr(taxed)


def test_a_rebated_tariff_adds_to_those_in_force():
    given = primitives(1, tariff=0.05 * (1 - np.eye(4)), tariff_revenue="rebated")
    schedule = ml.TariffSchedule().on_goods(0.25, importer="a", exporters=["b"])
    result = ml.counterfactual(LocationModel(**given), schedule)
    given["tariff"][1, 0] += 0.25
    confirm(given, result.after)
    assert "real income" in repr(result)


def test_a_saved_result_takes_a_further_change(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = ml.load(tmp_path / "result.nc")
    assert repr(loaded) == repr(result)
    undo = UNION.on_trade(1 / 1.1 - 1, "a", "EU", reciprocal=True).on_production(
        1 / 1.2 - 1, "a", "EU", reciprocal=True
    )
    back = ml.counterfactual(
        loaded.after.model, frictions=undo.on_fixed_costs(1 / 1.3 - 1, "a", "EU", reciprocal=True)
    )
    assert_allclose(back.after.to_frame(), result.before.to_frame(), 1e-7)


def test_tables_files_and_reports(result, tmp_path):
    assert "\nEU in a " in repr(result)
    for suffix in ("csv", "tex", "md", "xlsx"):
        result.export(tmp_path / f"result.{suffix}")
    assert_allclose(pd.read_csv(tmp_path / "result.csv", index_col=0), result.to_frame())
    ml.write_report(tmp_path / "report.html", result.model, result.before, BREXIT, result)
    assert "Changes by country" in (tmp_path / "report.html").read_text()


def test_bars_show_the_changes(result):
    widths = [bar.get_width() for bar in result.plot().patches if bar.get_width()]
    assert sorted(widths) == pytest.approx(sorted(100 * result.to_frame()["real_wage_change"]))
    widths = [bar.get_width() for bar in result.plot_affiliates().patches]
    assert widths == pytest.approx(list(result.affiliates()["change"]))


def test_a_rise_from_nothing_is_not_drawn_as_no_change():
    model = LocationModel(**primitives(2, entry_cost=[1, 1, 30, 1]))
    result = ml.counterfactual(model, frictions=UNION.on_production(np.inf))
    assert result.to_frame().loc["c", "entrants_change"] == np.inf
    assert "c (none before)" in [
        each.get_text() for each in result.plot("entrants").get_yticklabels()
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frictions": UNION.on_trade(0.1, "z", reciprocal=True)}, "z"),
        ({"frictions": 0.1}, "Expected Frictions"),
        ({"schedule": ml.TariffSchedule().on_parts(0.1, importer="a")}, "cannot take"),
        ({"schedule": ml.TariffSchedule().on_goods(0.1)}, "Name an importer"),
        ({"draws": 5}, "draws"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises(ml.MarketLabError, match=words):
        ml.counterfactual(model, **options)


def test_changes_that_do_nothing_are_flagged(model, tmp_path):
    with pytest.warns(ml.DataWarning, match="crosses no border"):
        idle = ml.counterfactual(model, frictions=UNION.on_trade(0.1, "a", "a", reciprocal=True))
    idle.save(tmp_path / "idle.nc")
    assert "crosses no border" in ml.load(tmp_path / "idle.nc").warnings[0]
    assert "does nothing" in idle.to_markdown()
    with pytest.warns(ml.DataWarning, match="no fixed costs"):
        ml.counterfactual(LocationModel(**primitives(1, plant_cost=0.0)), frictions=BREXIT)
