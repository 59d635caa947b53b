"""The code in the README, the manual and the examples runs, and does what they say.

Pages and scripts are found on disk, so a new one is run without being listed here.
"""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import marketlab as ml
from public_interface import exported

ROOT = Path(__file__).parents[1]
PAGES = {"README": ROOT / "README.md"} | {
    path.relative_to(ROOT / "docs").with_suffix("").as_posix(): path
    for path in sorted((ROOT / "docs").rglob("*.md"))
    if "_build" not in path.relative_to(ROOT).parts
}
SCRIPTS = {path.stem: path for path in sorted((ROOT / "examples").glob("*.py"))}
FENCE = re.compile(r"^( *)(`{3,}|~{3,})(.*?)\n(.*?)^\1\2$", re.DOTALL | re.MULTILINE)
RUN = ("python", "{code-cell}")
NOT_PYTHON = ("sh", "text", "toml", "{toctree}", "{eval-rst}")

#: Too long for `make test`. `make test-examples` runs these pages, and the scripts.
LONG_PAGES = {"brands", "long-runs"}
#: These read data that the repository does not hold.
NEED_A_FILE = {
    "airline_entry",
    "eu_cars_spillovers",
    "gravity",
    "orlib",
    "relocation_eu_cars",
    "us_cars",
    "us_cars_conduct",
    "us_cars_tariffs",
}
#: The guides' grids are small, so that their sets touch an edge.
COARSE = {"fixed-costs", "inference", "portfolios", "relocation"}


def fences(path):
    return [(kind.strip(), body) for _, _, kind, body in FENCE.findall(path.read_text("utf-8"))]


def code(path):
    return [re.sub(r"\A(:\w+:.*\n)+", "", body) for kind, body in fences(path) if kind in RUN]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def holds_the_truth(names):
    assert names["estimate"].region.accepted.sel(names["world"].parameters)


def finds_the_model_behind_the_sample(names):
    assert names["demand"].price_coefficient == pytest.approx(-0.12, abs=0.01)
    assert names["demand"].rho == pytest.approx(0.3, abs=0.05)
    assert names["test"].confidence_set == ["Cournot"]
    assert names["test"].best.scale_elasticity == pytest.approx(-0.05, abs=0.01)


def readme(names):
    assert names["test"].confidence_set == ["Cournot"]
    assert names["result"].welfare["total"] < 0


def tutorial(names):
    finds_the_model_behind_the_sample(names)
    changes, welfare = names["result"].by("source"), names["result"].welfare
    assert changes.loc["imported", "quantity_change"] == pytest.approx(-0.5, abs=0.05)
    assert changes.loc["domestic", "price_change"] < 0 < changes.loc["imported", "price_change"]
    assert welfare["tariff_revenue"] == pytest.approx(-welfare["consumer_surplus"], rel=0.1)
    assert welfare["profit"] < 0 < names["result"].domestic_welfare["profit"]
    assert Path("tariffs.tex").exists()


def from_pyblp(names):
    results, demand = names["results"], names["demand"]
    surplus = pd.Series(
        results.compute_consumer_surpluses()[:, 0], results.problem.unique_market_ids
    )
    assert demand.consumer_surplus().to_series().to_dict() == pytest.approx(surplus.to_dict())
    assert names["supply"].lerner.values == pytest.approx(results.compute_markups()[:, 0])


def fixed_costs(names):
    holds_the_truth(names)
    assert names["duopoly"].region.accepted.sel(base=0.8, rivalry=1.2, method="nearest")


def subsets(names):
    assert names["check"].holds
    assert (names["policy"](1.0) == names["best"].chosen).all()


def locations(names):
    errors = names["model"].calibration.elasticities - names["world"].elasticities
    assert errors.abs().values.max() < 1e-8
    assert names["result"].to_frame()["real_wage_change"].idxmin() == "c04"


def brands(names):
    for name in ("sourcing_elasticity", "demand_elasticity"):
        truth = names["world"].parameters[name]
        assert getattr(names["model"].parameters, name) == pytest.approx(truth, rel=0.1)
    surplus = names["surplus"]
    assert surplus.shape[1] == 7
    assert surplus.loc["c03", "Hard Brexit"] < surplus.loc["c03", "Soft Brexit"] < 0


def long_runs(names):
    assert names["power"].draws == 10
    assert names["result"].data.identical(ml.counterfactual(names["model"], names["tariff"]).data)


PAGE_CLAIMS = {
    "README": readme,
    "tutorial": tutorial,
    "from-pyblp": from_pyblp,
    "conduct-tests": finds_the_model_behind_the_sample,
    "fixed-costs": fixed_costs,
    "portfolios": holds_the_truth,
    "subsets": subsets,
    "locations": locations,
    "brands": brands,
    "long-runs": long_runs,
}


def case(name, long):
    marks = [pytest.mark.example] if long else []
    if name in COARSE:
        marks.append(pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning"))
    return pytest.param(name, marks=marks)


@pytest.mark.filterwarnings("ignore::UserWarning:pyRVtest")
@pytest.mark.parametrize(
    "page", [case(name, name in LONG_PAGES) for name, path in PAGES.items() if code(path)]
)
def test_a_page_runs_on_its_own(page, scratch):
    names = {"__name__": "__main__"}
    for block in code(PAGES[page]):
        exec(compile(block, str(PAGES[page]), "exec"), names)
    if page in PAGE_CLAIMS:
        PAGE_CLAIMS[page](names)


def test_no_code_on_a_page_escapes_being_run():
    skipped = {
        (name, kind)
        for name, path in PAGES.items()
        for kind, _ in fences(path)
        if kind not in RUN + NOT_PYTHON
    }
    assert not skipped
    assert all(code(PAGES[name]) for name in [*PAGE_CLAIMS, *LONG_PAGES, *COARSE])


def test_the_readme_links_to_every_page():
    links = set(re.findall(r"\]\(docs/([\w/-]+)\.md", PAGES["README"].read_text("utf-8")))
    assert links <= set(PAGES)
    assert {name for name in PAGES if "/" not in name} - links == {"README", "index"}


def test_the_guide_to_saving_names_every_class_that_saves():
    text = PAGES["saving"].read_text("utf-8")
    classes = {each.__name__ for _, each in exported() if hasattr(each, "save")}
    assert not {name for name in classes if f"`{name}`" not in text}


def test_the_citation_is_of_this_release():
    assert f"\nversion: {ml.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def portfolio_entry(names):
    holds_the_truth(names)
    for result in names["results"].values():
        gains = result.data["products"].sel(stage="change", entry="free", bound="lower")
        assert (gains.sel(group="home") > 0).all()


def each_step_costs_britain_more(names):
    first, second, third = names["changes"].loc["UK"]
    assert 0 > first > second > third


def ending_the_agreement_costs_its_members(names):
    for result in names["results"].values():
        assert (result.markets().loc[names["BLOC"], "consumer_surplus_change"] < 0).all()


def has_the_pattern_of_table_11(names):
    table = names["table"]
    assert list(table.index[table["verdict"] == "rejects Cournot"]) == [1, 4, 6]
    assert (table.loc[[1, 4, 6], "F"] > 100).all()
    assert list(table.index[table["strength"] == "weak"]) == [3, 5]
    assert table.loc[2, "verdict"] == "degenerate"
    assert list(table.loc[[4, 6], "slope, Bertrand"]) == pytest.approx([-0.5, -0.5], abs=0.05)


SCRIPT_CLAIMS = {
    "brands_in_motion": ending_the_agreement_costs_its_members,
    "instrument_relevance": has_the_pattern_of_table_11,
    "multinational_brexit": each_step_costs_britain_more,
    "portfolio_entry": portfolio_entry,
    "relocation": holds_the_truth,
}


@pytest.mark.filterwarnings("ignore:Brand entry cycled")
@pytest.mark.parametrize("script", [case(name, True) for name in SCRIPT_CLAIMS])
def test_an_example_finds_what_it_says(script, scratch, monkeypatch):
    monkeypatch.setattr("sys.argv", [""])
    names = runpy.run_path(str(SCRIPTS[script]), run_name="__main__")
    SCRIPT_CLAIMS[script](names)
    if "figure" in names:
        assert (scratch / f"{script}.png").exists()


def test_every_example_is_run_or_needs_a_file():
    assert sorted(SCRIPTS) == sorted([*SCRIPT_CLAIMS, *NEED_A_FILE])
    text = PAGES["examples"].read_text("utf-8")
    assert not [name for name in SCRIPTS if f"`{name}.py`" not in text]
