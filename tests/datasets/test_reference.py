"""The demo study against values from a separate implementation, in petrin_reference.json."""

import json
from pathlib import Path

import numpy as np
import pytest

import marketlab as ml
from marketlab.cli import main
from marketlab.datasets.demo import INSTRUMENTS, MODELS, SHIFTERS

REFERENCE = json.loads(Path(__file__).with_name("petrin_reference.json").read_text())


def close(expected):
    return pytest.approx(expected, rel=1e-6)


def test_price_setters():
    setters = REFERENCE["price_setting_firm_ids"]
    assert list(MODELS["Japanese firms set prices"].price_setters) == setters["JP"]
    assert list(MODELS["US firms set prices"].price_setters) == setters["US"]


@pytest.mark.parametrize("name", MODELS)
def test_median_lerner(petrin, name):
    lerner = MODELS[name].markups(petrin) / petrin.market.data.price
    assert float(lerner.median()) == close(REFERENCE["median_lerner"][name])


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("cluster", [None, "clustering_ids"])
def test_statistics(petrin, scale, cluster):
    cost = ml.LogCost(SHIFTERS, absorb="firm_ids", scale=scale)
    test = ml.compare_conduct(petrin, MODELS, cost=cost, instruments=INSTRUMENTS, cluster=cluster)
    key = ("scale_economies" if scale else "constant_cost") + ("_clustered" if cluster else "")
    for pair, expected in REFERENCE[key].items():
        row, column = pair.split(" vs ")
        assert test.t.loc[row, column] == close(expected["t"])
        assert test.f.loc[row, column] == close(expected["f"])
    for name, expected in REFERENCE["scale_elasticity"].items():
        assert test.supplies[name].scale_elasticity == close(expected * scale)


@pytest.mark.parametrize(
    ("key", "conduct", "elasticity"),
    [
        ("Bertrand, constant cost", ml.Bertrand(), 0),
        ("Cournot, constant cost", ml.Cournot(), 0),
        ("Cournot, scale elasticity -0.05", ml.Cournot(), -0.05),
    ],
)
def test_tariff(petrin, key, conduct, elasticity):
    supply = ml.Supply.calibrate(petrin, conduct, scale_elasticity=elasticity)
    result = ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.25, importer="US"), [1993])
    prices = result.by("source")["price_change"]
    found = {
        "import_price_change": prices["imported"],
        "domestic_price_change": prices["domestic"],
        **result.welfare.drop("total"),
    }
    assert found == close(REFERENCE["tariff_25_percent_on_imports_1993"][key])
    imported = result.data.where(result.data.origin != "US", drop=True)
    change = imported.price / imported.baseline_price - 1
    assert np.average(change, weights=imported.baseline_quantity) == close(prices["imported"])


def test_the_demo_prints_its_conclusion_and_saves_a_report(tmp_path, capsys):
    (tmp_path / "marketlab-demo.html").write_text("mine")
    assert main(["demo", "--output", str(tmp_path)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "The data favour Cournot competition" in printed
    assert "$ million" in printed
    assert "illustration" in printed
    assert "marketlab-demo-2.html" in printed
    assert (tmp_path / "marketlab-demo.html").read_text() == "mine"
    assert (tmp_path / "marketlab-demo-2.png").read_bytes().startswith(b"\x89PNG")
    report = (tmp_path / "marketlab-demo-2.html").read_text(encoding="utf-8")
    assert "The data favour Cournot competition" in report
    assert report.count("<img ") == 4


def test_the_demo_names_a_folder_that_it_cannot_use(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "--output", str(tmp_path / "file")]) == 1
    assert "--output" in capsys.readouterr().err
