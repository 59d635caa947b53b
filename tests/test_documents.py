"""The code in the README, the manual and the examples runs, and does what they say."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import marketlab as ml

ROOT = Path(__file__).parents[1]
GUIDE = ["markets", "demand", "supply", "conduct-tests", "tariffs", "entry"]


def run_blocks(paths):
    names = {}
    for path in paths:
        for block in re.findall(r"```python\n(.*?)```", path.read_text(), re.DOTALL):
            exec(compile(block, str(path), "exec"), names)
    return names


def test_readme():
    names = run_blocks([ROOT / "README.md"])
    assert names["test"].confidence_set == ["Cournot"]
    assert names["result"].welfare["total"] < 0


@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
def test_the_guide_recovers_the_model_behind_the_sample(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = run_blocks([ROOT / "docs" / f"{page}.md" for page in GUIDE])
    assert names["demand"].price_coefficient == pytest.approx(-0.12, abs=0.01)
    assert names["test"].confidence_set == ["Cournot"]
    assert names["test"].best.scale_elasticity == pytest.approx(-0.05, abs=0.01)


@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
def test_the_entry_guide_recovers_the_fixed_costs_behind_the_sample():
    pages = ["entry-data", "fixed-costs", "relocation", "inference", "long-runs"]
    names = run_blocks([ROOT / "docs" / f"{page}.md" for page in pages])
    assert names["estimate"].region.accepted.sel(names["world"].parameters)
    assert names["duopoly"].region.accepted.sel(base=0.8, rivalry=1.2, method="nearest")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
def test_the_relocation_example_recovers_the_truth():
    names = runpy.run_path(ROOT / "examples" / "relocation.py")
    assert names["estimate"].region.accepted.sel(names["world"].parameters)


@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
def test_the_portfolio_guide_recovers_the_fixed_costs_behind_the_sample():
    names = run_blocks([ROOT / "docs" / "portfolios.md"])
    assert names["estimate"].region.accepted.sel(names["world"].parameters)


@pytest.mark.slow
def test_the_portfolio_example_recovers_the_truth(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "figure.png")])
    names = runpy.run_path(ROOT / "examples" / "portfolio_entry.py")
    assert names["estimate"].region.accepted.sel(names["world"].parameters)
    assert (tmp_path / "figure.png").exists()
    for result in names["results"].values():
        gains = result.data["products"].sel(stage="change", entry="free", bound="lower")
        assert (gains.sel(group="home") > 0).all()


def test_the_guide_to_subsets_runs():
    names = run_blocks([ROOT / "docs" / "subsets.md"])
    assert names["check"].holds
    assert (names["policy"](1.0) == names["best"].chosen).all()


def test_the_guide_to_multinationals_recovers_the_frictions_behind_the_sample():
    names = run_blocks([ROOT / "docs" / "locations.md"])
    errors = names["model"].calibration.elasticities - names["world"].elasticities
    assert errors.abs().values.max() < 1e-8
    assert names["result"].to_frame()["real_wage_change"].idxmin() == "c04"


@pytest.mark.slow
def test_each_step_of_the_brexit_example_costs_britain_more(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "figure.png")])
    names = runpy.run_path(ROOT / "examples" / "multinational_brexit.py")
    first, second, third = names["changes"].loc["UK"]
    assert 0 > first > second > third
    assert (tmp_path / "figure.png").exists()


@pytest.mark.slow
def test_the_guide_to_brands_recovers_the_elasticities_behind_the_sample():
    pytest.importorskip("pyfixest")
    names = run_blocks([ROOT / "docs" / "brands.md"])
    for name in ("sourcing_elasticity", "demand_elasticity"):
        truth = names["world"].parameters[name]
        assert getattr(names["model"].parameters, name) == pytest.approx(truth, rel=0.1)
    surplus = names["surplus"]
    assert surplus.shape[1] == 7
    assert surplus.loc["c03", "Hard Brexit"] < surplus.loc["c03", "Soft Brexit"] < 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Brand entry cycled")
def test_ending_the_agreement_in_the_brands_example_costs_its_members(tmp_path, monkeypatch):
    pytest.importorskip("pyfixest")
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "figure.png")])
    names = runpy.run_path(ROOT / "examples" / "brands_in_motion.py")
    for result in names["results"].values():
        assert (result.markets().loc[names["BLOC"], "consumer_surplus_change"] < 0).all()
    assert (tmp_path / "figure.png").exists()


@pytest.mark.parametrize("page", ["reading", "saving", "export"])
def test_the_guide_to_files_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = run_blocks([ROOT / "docs" / f"{page}.md"])
    assert any(isinstance(each, ml.Market | ml.Counterfactual) for each in names.values())


@pytest.mark.slow
def test_instrument_relevance_has_the_pattern_of_table_11():
    table = runpy.run_path(ROOT / "examples" / "instrument_relevance.py")["run"](100_000)
    assert list(table.index[table["verdict"] == "rejects Cournot"]) == [1, 4, 6]
    assert (table.loc[[1, 4, 6], "F"] > 100).all()
    assert list(table.index[table["strength"] == "weak"]) == [3, 5]
    assert table.loc[2, "verdict"] == "degenerate"
    assert list(table.loc[[4, 6], "slope, Bertrand"]) == pytest.approx([-0.5, -0.5], abs=0.05)
