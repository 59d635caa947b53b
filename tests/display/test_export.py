"""Exports, read back by other programs: csv, openpyxl, a Markdown parser and pdflatex."""

import csv
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import marketlab as ml
import synthetic
from marketlab.display.figures import plain
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.report.page import write_report

NAMES = [
    *["R&D_50% <b>", "=1+1", "[x]", "a|b", r"\input{x}", "$x$", "-1+2", "@a", "Citroën Škoda"],
    *["*a*", "+1", "{=1}", "<r>&</r>", "a--b", "#1 ~^", 'a,"b"', "&amp;", r"a\|b", "007", r"\$x$"],
]


class Page(HTMLParser):
    """The tags of a page, and the text that follows each."""

    def __init__(self, text):
        super().__init__()
        self.items = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.items.append([tag, dict(attributes), ""])

    def handle_data(self, data):
        if self.items:
            self.items[-1][2] += data

    def texts(self, *tags):
        return [text.strip() for tag, _, text in self.items if tag in tags]


@pytest.fixture
def table():
    values = np.random.default_rng(0).normal(size=len(NAMES)) * 10.0 ** np.arange(-10, 10)
    frame = pd.DataFrame({NAMES[1]: values, "again": NAMES}, pd.Index(NAMES, name=NAMES[0]))
    return Table(NAMES[0], frame, notes=(NAMES[4], "- 1. x"))


@pytest.fixture(scope="module")
def result():
    frame = synthetic.cars(markets=2, most=24, firms=24)
    frame["firm_ids"] = np.array(NAMES)[frame["firm_ids"] % len(NAMES)]
    supply = ml.Supply.calibrate(ml.Logit(synthetic.market_of(frame), -0.5), ml.Bertrand(), -0.05)
    with pytest.warns(ml.MarketLabWarning):
        return ml.counterfactual(supply, ml.TariffSchedule().on_goods(1.0, importer="us"))


def subclasses(base):
    return {each for child in base.__subclasses__() for each in (child, *subclasses(child))}


def result_classes():
    return {c for c in subclasses(Summarised) if c.__module__.startswith("marketlab.")}


def compile_latex(folder, *sources):
    """Return the text of the PDF."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex and pdftotext")
    top = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    text = "\n".join([top, "\\clearpage\n".join(sources), r"\end{document}"])
    (folder / "paper.tex").write_text(text, encoding="utf-8")
    for command in (
        "pdflatex -halt-on-error -no-shell-escape paper",
        "pdftotext -layout paper.pdf",
    ):
        run = subprocess.run(
            command.split(), cwd=folder, stdin=subprocess.DEVNULL, capture_output=True
        )
        assert run.returncode == 0, run.stdout[-1000:]
    return (folder / "paper.txt").read_text(encoding="utf-8")


def test_every_result_has_its_own_frame_and_the_shared_exports():
    assert {ml.Logit, ml.Firm, ml.entry.PlantModel} <= result_classes()
    for kind in result_classes():
        assert kind.to_frame is not Summarised.to_frame, kind
        for name in ("export", "to_latex", "to_markdown", "_repr_html_"):
            assert getattr(kind, name) is getattr(Summarised, name), (kind, name)


def test_excel_holds_the_exact_numbers_and_names_as_text(table, tmp_path):
    table.export(tmp_path / "t.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0].rows
    assert [cell.value for cell in header] == [NAMES[0], NAMES[1], "again"]
    assert [row[0].value for row in rows] == [row[2].value for row in rows] == NAMES
    assert [row[1].value for row in rows] == table.frame[NAMES[1]].tolist()
    assert {tuple(cell.data_type for cell in row) for row in rows} == {("s", "n", "s")}
    assert header[1].data_type == "s"


def test_csv_holds_the_exact_numbers_and_no_formula(table, tmp_path):
    table.export(tmp_path / "t.CSV")
    with open(tmp_path / "t.CSV", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    guarded = ["'" + n if n in ("=1+1", "-1+2", "@a", "+1") else n for n in NAMES]
    assert header == [NAMES[0], "'=1+1", "again"]
    assert rows == [[n, v, n] for n, v in zip(guarded, table.frame[NAMES[1]])]


def test_awkward_cells_keep_their_meaning(tmp_path):
    frame = pd.DataFrame(
        {
            "year": [2018, 2019],
            "price": [np.inf, np.nan],
            "id": [2**60 + 1, 3],
            "ok": pd.array([True, None]),
            "day": pd.to_datetime(["2020-01-31", None]),
        }
    )
    table = Table("a/b: [c]", frame)
    table.export(tmp_path / "t.xlsx")
    table.export(tmp_path / "t.csv")
    assert list(openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0].values)[1:] == [
        (2018, "inf", str(2**60 + 1), True, pd.Timestamp("2020-01-31")),
        (2019, None, 3, None, None),
    ]
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()
    assert lines[1:] == [f"2018,inf,{2**60 + 1},True,2020-01-31", "2019,,3,,"]
    assert "2018 & inf" in table.to_latex()


def test_markdown_and_the_notebook_show_names_as_they_are(table):
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable("table")
    summary = Summary(NAMES[0], table, *NAMES, "1. a")
    for text in (parser.render(summary.to_markdown()), summary._repr_html_()):
        page = Page(text)
        cells = page.texts("th", "td")
        assert cells[3::3] == cells[5::3] == NAMES
        assert page.texts("p")[-len(NAMES) - 1 :] == [*NAMES, "1. a"]
        assert not page.texts("b", "em", "a", "li", "r")


def test_latex_has_booktabs_rules_and_escapes():
    index = pd.MultiIndex.from_tuples([("[x]", "R&D_50% <b>"), (r"\input{x}", "$x$")])
    latex = Table("#1", pd.DataFrame({"a|b": [-0.25, 1]}, index), {"a|b": ".0%"}).to_latex()
    assert latex.splitlines()[2:-2] == [
        r"\caption{\#1}\smallskip",
        r"\begin{tabular}{llr}",
        r"\toprule",
        r" &  & a\textbar{}b \\",
        r"\midrule",
        r"{[}x{]} & R\&D\_50\% \textless{}b\textgreater{} & $-$25\% \\",
        r"\textbackslash{}input\{x\} & \$x\$ & 100\% \\",
        r"\bottomrule",
    ]


@pytest.mark.slow
def test_latex_compiles_and_loses_no_row(table, tmp_path):
    long = Table("Long", pd.Series(np.arange(200), [f"firm{k}." for k in range(200)]))
    text = compile_latex(tmp_path, table.to_latex(), long.to_latex())
    for name in ("=1+1", "[x]", "a|b", r"\input{x}", "$x$", "-1+2", "@a", "*a*", "a--b", "<b>"):
        assert text.count(name) >= 2, name
    assert all(name in text for name in long.frame.index)


def test_names_in_figures_are_not_mathematics():
    from matplotlib.text import Text

    for name in NAMES:
        assert Text()._preprocess_math(plain(name)) == (name, False)


def test_a_result_exports_its_frame_and_its_summary(result, tmp_path):
    for suffix in ("csv", "xlsx", "tex", "md"):
        result.export(tmp_path / f"r.{suffix}")
    frame = result.to_frame()
    sheets = pd.read_excel(tmp_path / "r.xlsx", sheet_name=None, engine="calamine")
    read = pd.read_csv(tmp_path / "r.csv", engine="pyarrow")
    for copy in (read, sheets["Data"]):
        np.testing.assert_array_equal(copy["price"], frame["price"])
    assert sheets["Data"]["firm"].tolist() == frame["firm"].tolist()
    assert list(sheets.values())[2]["everyone"].tolist() == result.welfare.tolist()
    assert f"Warning: {result.warnings[0]}" in sheets["Notes"]["notes"].tolist()
    assert (tmp_path / "r.tex").read_text(encoding="utf-8").count(r"\toprule") == 2
    cells = result.summary().to_frame().set_index(["row", "column"])["value"].dropna()
    assert cells["total", "everyone"] == result.welfare["total"]


def test_frames_of_inputs(result):
    demand = result.model.demand
    frame = demand.to_frame()
    np.testing.assert_allclose(frame["own_elasticity"], -0.5 * frame.price * (1 - frame.share))
    firm = demand.market.firms["=1+1"].to_frame()
    assert firm["price"].tolist() == frame.loc[frame.firm == "=1+1", "price"].tolist()
    rules = ml.TariffSchedule().on_goods(0.1, exporters=list("abcdefghijk")).to_frame()
    assert (rules.loc[1, "rate"], rules.loc[1, "exporters"][-4:]) == (0.1, "j, k")
    assert Table("", demand.elasticities(2000)).frame.shape == demand.jacobian(2000).shape


def test_refusals_leave_the_earlier_file(table, tmp_path):
    path = tmp_path / "t.xlsx"
    path.write_text("earlier")
    for frame in (pd.DataFrame({"a": np.zeros(2**20)}), pd.DataFrame({"a": ["x" * 40_000]})):
        with pytest.raises(ml.SpecificationError, match=r"Export to \.csv"):
            Table("", frame).export(path)
    with pytest.raises(ml.SpecificationError, match=r"\.tex, \.md"):
        table.export(tmp_path / "t.docx")
    with pytest.raises(ml.SpecificationError, match="no format for the column 'a'"):
        Table("", pd.DataFrame({"a": [1.0]}), {"a": "%.2f"}).export(tmp_path / "t.md")
    with pytest.raises(ml.SpecificationError, match="title and then"):
        Table(table.frame, "title")
    with pytest.raises(ml.SpecificationError, match="not a list"):
        write_report(tmp_path / "r.html", [table])
    with pytest.raises(ml.SpecificationError, match="HTML file"):
        write_report(table, table)
    with pytest.raises(ml.SpecificationError, match="at least one"):
        write_report(tmp_path / "r.html")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_the_report_is_whole_in_one_file(result, tmp_path):
    write_report(tmp_path / "r.html", NAMES[0], result, result.by("firm"), title=NAMES[0])
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert page.texts("title", "h1") == [NAMES[0]] * 2
    assert set(NAMES) <= set(page.texts("th"))
    assert not page.texts("b", "script", "link")
    assert f"Section 1. {result.warnings[0]}" in page.texts("li")
    assert [h.split(":")[0] for h in page.texts("h3")] == ["Data", "Demand", "Supply", "Policy"]
    links = [value for _, tag, _ in page.items for k, value in tag.items() if k in ("src", "href")]
    assert sum(link.startswith("data:image/png;base64,iVBOR") for link in links) == 2
    assert all(link.startswith(("#", "data:")) for link in links)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::marketlab.MarketLabWarning")
def test_one_of_every_result_goes_to_every_format(tmp_path):
    import matplotlib.pyplot as plt

    import saved_objects

    made = saved_objects.build(*saved_objects.MAKERS)
    market, supply = made["market"], made["supply"]
    results = [
        *made.values(),
        *(next(iter(each.values())) for each in (market.firms, market.products, market.plants)),
        *(supply.demand, supply.regression, made["pyblp"].demand, made["relocation"].model),
        made["comparison"]["cars"].model.demand,
        made["location_model"].calibration,
    ]
    summaries = {type(each).summary for each in results}
    assert [kind for kind in result_classes() if kind.summary not in summaries] == []
    for each in results:
        for subject in (each.summary(), each):
            for suffix in ("md", "xlsx", "csv"):
                subject.export(tmp_path / f"r.{suffix}")
        numbers = each.to_frame().select_dtypes(float)
        read = pd.read_csv(tmp_path / "r.csv", engine="pyarrow")
        for name, values in numbers.items():
            label = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            np.testing.assert_array_equal(read[label], values)
    open_figures = plt.get_fignums()
    write_report(tmp_path / "r.html", *results)
    assert plt.get_fignums() == open_figures
    compile_latex(tmp_path, *(each.to_latex() for each in results))
