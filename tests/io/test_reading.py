"""Files as people save them give the table that was typed, or a message. All are synthetic."""

import bz2
import gzip
import lzma
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import marketlab as ml
from marketlab.errors import DataError, DataWarning, SpecificationError, UnknownLabelError
from marketlab.io.reading import read_table

CLEAN = pd.DataFrame(
    {
        "year": [2020, 2020, 2021, 2021],
        "parent": ["Citroën", "Ford, Inc", "Citroën", "Ford, Inc"],
        "model": ["007", "7", "007", "7"],
        "country": ["NA", "us", "NA", "us"],
        "msrp": [1234.5, 20.25, 1300.75, 21.0],
        "sales": [1200, 35, 1500, 40],
        "buyers": [1_000_000] * 4,
        "parts": [0.071, 0.5, 0.0, 1.0],
    }
)
ROLES = dict(market="year", firm="parent", product="model", origin="country", home="us")
ROLES.update(price="msrp", quantity="sales", size="buyers", foreign_parts="parts")
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)


def dressed(separator, **formats):
    frame = CLEAN.assign(**{name: CLEAN[name].map(how) for name, how in formats.items()})
    return frame.to_csv(index=False, sep=separator)


def german(number):
    return f"{number:,}".translate(str.maketrans(".,", ",."))


FORMS = {
    "clean": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 tabs": dressed("\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-le"),
    "cp1252": CSV.encode("cp1252"),
    "decomposed accent": CSV.replace("ë", "e\u0308", 1),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "windows lines": CSV.replace("\n", "\r\n"),
    "mac lines": CSV.replace("\n", "\r"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "thousands points": dressed(";", msrp=german, sales=german, buyers=german, parts=german),
    "thousands commas": dressed(",", msrp="${:,}".format, sales="{:,}".format),
    "thousands spaces": dressed(";", msrp=lambda x: german(x).replace(".", "\xa0") + " €"),
    "percent": dressed(",", parts="{:.1%}".format),
    "whole years": dressed(",", year="{:.1f}".format),
    "declared separator": "sep=|\n" + dressed("|"),
    "header case": HEADER.upper().replace(",", " , ") + "\n" + BODY,
    "spaces": CSV.replace(",", ", ").replace(",  Inc", ", Inc"),
    "title": 'Cars\n"Sales, by year",,\n\n' + CSV,
    "empty rows": CSV.replace("\n", "\n,,,,,,,\n  \n\n"),
    "empty columns": "".join(f",{line},\n" for line in CSV.splitlines()),
    "rows end in a separator": HEADER + "\n" + BODY.replace("\n", ",\n"),
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def assert_clean(path, **options):
    expected = ml.Market.from_frame(CLEAN, **ROLES).to_frame()
    market = ml.Market.read(path, **ROLES, **options)
    pd.testing.assert_frame_equal(market.to_frame(), expected, check_exact=True)


def workbook(path, rows, merge=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save(path)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_text_forms_give_the_clean_market(write, form):
    assert_clean(write(FORMS[form]))


def test_other_formats_give_the_clean_market_and_notice_truncation(tmp_path, write):
    CLEAN.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    CLEAN.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    CLEAN.to_stata(tmp_path / "old.dta", write_index=False, version=114)
    CLEAN.set_index("year").to_parquet(tmp_path / "a.parquet")
    CLEAN.to_csv(tmp_path / "a.zip", index=False)
    CLEAN.to_csv(tmp_path / "a.gz", index=False)
    for path in list(tmp_path.iterdir()):
        assert_clean(path)
        with pytest.raises(DataError, match=r"incomplete|unpack"):
            read_table(write(path.read_bytes()[:-60]))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("(1,200.50) \u22123 4- $(5) -$6 +7", [-1200.5, -3, -4, -5, -6, 7]),
        ("1'234.5 12,34,567 1e3", [1234.5, 1234567, 1000]),
        ("1.234 1,5", [1234, 1.5]),
        ("1,234 0,125", [1.234, 0.125]),
        ("1.234 1.234.567", [1234, 1234567]),
        ("7.1% 0 -2.5%", [0.071, 0, -0.025]),
        ("1 NA n/a . .b #N/A NULL -", [1, *[np.nan] * 7]),
    ],
)
def test_spellings_of_numbers(write, cells, expected):
    path = write("id;x\n" + "".join(f"a;{cell}\n" for cell in cells.split()))
    np.testing.assert_array_equal(read_table(path)["x"], expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1.234 12", r"'1\.234'.*decimal="),
        ("$1,234 $12", r"'\$1,234'.*decimal="),
        ("1.5 2,5", "no one decimal mark"),
        ("25% 10", "mixes units"),
        ("$5 €5", "mixes units"),
        ("1 2 #DIV/0!", "'#DIV/0!' in row 2"),
        ("1 2 12\xb2", "in row 2"),
        ("1 2 0x10", "'0x10'"),
    ],
)
def test_doubtful_numbers_stop_only_a_column_in_use(write, cells, message):
    path = write("id;x\n" + "".join(f"a;{cell}\n" for cell in cells.split()))
    with pytest.raises(DataError, match=f"'x'.*{message}"):
        read_table(path, numbers="x")
    with pytest.warns(DataWarning, match=message):
        assert read_table(path)["x"].tolist() == cells.split()


def test_what_settles_the_decimal_mark(write):
    path = write("id;x\na;1.234\n")
    assert read_table(path, decimal=",")["x"].item() == 1234
    assert read_table(path, decimal=".")["x"].item() == 1.234
    assert read_table(write("id,x\na,1.234\n"))["x"].item() == 1.234
    assert read_table(write("y;x\n0,5;1.234\n"))["x"].item() == 1234
    for text in ("engine;x\n1.6;1.234\n", 'list,x\n"1,2",1.234\n', 'id,x\na,"1,234"\n'):
        with pytest.raises(DataError, match="decimal="):
            read_table(write(text), numbers="x")
    with pytest.raises(DataError, match="does not fit"):
        read_table(write("id;x\na;1.5\n"), numbers="x", decimal=",")


def test_a_late_cell_counts_as_much_as_an_early_one(write):
    table = read_table(write("x;y;z\n" + "1.234;1;1\n" * 300 + "1,5;007;n/a\n"))
    assert table["x"].tolist() == [1234] * 300 + [1.5]
    assert table["y"].iloc[-1] == "007"
    assert table["z"].isna().sum() == 1


@pytest.mark.parametrize(
    "ids", [["9007199254740993", "9007199254740992"], ["1.1", "1.10"], ["1E5", "100000"]]
)
def test_ids_that_numbers_would_merge(write, ids):
    path = write("id,x\n" + "".join(f"{each},1\n" for each in ids))
    assert read_table(path, ids="id")["id"].tolist() == ids


def test_pyblp_names_and_a_firm_called_na(write):
    path = write("Market IDs,FIRM_IDS,Prices,Shares\n1,1,2.5,10%\n1,NA,3.5,20%\n")
    with pytest.warns(DataWarning, match="na_values"):
        market = ml.Market.read(path)
    assert market.data["share"].values.tolist() == [0.1, 0.2]
    with pytest.raises(DataError, match="'firm_ids' is empty"):
        ml.Market.read(path, na_values="NA")


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y/%m/%d 0:00"]
)
def test_spellings_of_dates(write, form):
    dates = pd.to_datetime(["2024-02-01", "2024-03-31"])
    path = write("day;x\n" + "".join(f"{date:{form}};1\n" for date in dates))
    assert read_table(path)["day"].tolist() == dates.tolist()


def test_ambiguous_dates(write):
    path = write("market,firm,price,share\n01/02/2024,a,1,0.1\n01/03/2024,a,1,0.1\n")
    with pytest.raises(DataError, match=r"'market' has '01/02/2024'.*dayfirst="):
        ml.Market.read(path)
    assert ml.Market.read(path, dayfirst=True).markets.month.tolist() == [2, 3]
    assert ml.Market.read(path, dayfirst=False).markets.day.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Лада", "cp1251"), ("Mělník", "cp1250"), ("Citroën", "mac_roman")]
)
def test_code_pages_are_not_guessed(write, name, encoding):
    path = write(f"firm,x\n{name},1\n".encode(encoding))
    with pytest.raises(DataError, match=r"'firm'.*encoding="):
        read_table(path, ids="firm")
    with pytest.warns(DataWarning, match="encoding="):
        assert read_table(path, numbers="x")["x"].item() == 1
    assert read_table(path, encoding=encoding)["firm"].item() == name


@pytest.mark.parametrize("end", ["Total,,,,,2775,,\n", "Source: synthetic\n\n"])
def test_totals_and_notes(write, end):
    with pytest.raises(DataError, match="footer="):
        ml.Market.read(write(CSV + end), **ROLES)
    assert_clean(write(CSV + end), footer=1)


def test_finding_the_header(write):
    for text in ("Exported,today\nid,x,y\na,1,2\n", "Title\n,Group,\nid,x,y\na,1,2\n"):
        assert list(read_table(write(text))) == ["id", "x", "y"]
    assert list(read_table(write(",x,y\na,b,c\n1,d,e\nf,g,h\n"))) == ["column_1", "x", "y"]
    assert list(read_table(write("id,2019,2020\na,1,2\n"))) == ["id", "2019", "2020"]
    assert list(read_table(write("a,b\n\nid,x\nc,1\n"), header=3)) == ["id", "x"]


def test_flags(write):
    assert read_table(write("suv,x\nTRUE,1\nfalse,2\n"))["suv"].tolist() == [True, False]


def test_categories_in_two_spellings(write):
    with pytest.warns(DataWarning, match="'SUV', 'suv'"):
        read_table(write("segment,x\nSUV,1\nsuv,2\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,x\n", "no rows"),
        ("1,2\n3,4\n", "not column names"),
        ("id,x\na,1\nb,1,200\nc,3\n", "Line 3"),
        ("id,x\na,1,5\nb,2,5\n", "2 names, but the rows have 3"),
        ('x,id\n1,"a\n2,b\n3,c\n', "Close its quote"),
        ("X,X \n1,2\n", "all called 'x'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", "not CSV"),
    ],
)
def test_broken_files(write, content, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), numbers="x")


def test_wrong_arguments(write, tmp_path):
    with pytest.raises(SpecificationError, match="URL"):
        read_table(write(CSV).as_uri())
    with pytest.raises(DataError, match="Cannot read"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(SpecificationError, match=r"no sep=.*separator"):
        ml.Market.read(write(CSV), sep=";")
    with pytest.raises(UnknownLabelError, match="'weight'"):
        read_table(write(CSV), numbers="weight")
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", CSV)
        archive.writestr("b.csv", CSV)
    with pytest.raises(DataError, match="several files"):
        read_table(tmp_path / "two.zip")


def test_workbooks(tmp_path):
    rows = [["Title"], ["firm", "x"], ["a", 1.234], [None, "1.234,5"], ["b", 2]]
    table = read_table(workbook(tmp_path / "a.xlsx", rows, merge="A3:A4"))
    assert table.to_dict("list") == {"firm": ["a", "a", "b"], "x": [1.234, 1234.5, 2]}
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        CLEAN[:1].to_excel(book, sheet_name="Draft", index=False)
        CLEAN.to_excel(book, sheet_name="Cars", index=False)
    with pytest.raises(DataError, match="sheet=: 'Draft', 'Cars'"):
        read_table(tmp_path / "b.xlsx")
    assert_clean(tmp_path / "b.xlsx", sheet="cars")
    assert_clean(tmp_path / "b.xlsx", sheet=2)


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_workbooks_from_libreoffice(kind):
    """Cars is CLEAN under a title, with its years merged. Tariffs has a formula and a #N/A."""
    path = Path(__file__).with_name("data") / f"synthetic.{kind}"
    table = read_table(path, sheet="Cars")
    assert table.drop(columns="year").to_dict("list") == CLEAN.drop(columns="year").to_dict("list")
    if kind == "xls":
        assert_clean(path, sheet="Cars")
    else:
        with pytest.raises(DataError, match="'year' is empty"):
            assert_clean(path, sheet="Cars")
    days = read_table(path, sheet="Dates")["day"]
    assert list(days.astype(str)) == ["2024-01-31", "2024-02-01"]
    with pytest.warns(DataWarning, match="empty cells in 'exporter'.*#N/A"):
        assert "10% on goods from jp" in repr(ml.TariffSchedule.read(path, sheet="Tariffs"))


def test_stata_labels_that_repeat_do_not_merge_firms(tmp_path):
    frame = pd.DataFrame({"market": 1, "firm": [1, 2, 3, 4], "price": np.int8(100), "share": 0.1})
    labels = {"firm": {1: "Toyota", 2: "Toyota", 3: "Fiat"}, "price": {100: "top-coded"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    market = ml.Market.read(tmp_path / "a.dta")
    assert list(market.firms) == ["Toyota (1)", "Toyota (2)", "Fiat", "4"]
    table = read_table(tmp_path / "a.dta", ids="firm", numbers="price")
    assert (table["price"] ** 2 == 10_000).all()


def test_parquet_decimals_and_numbers_stored_as_text(tmp_path):
    pd.DataFrame({"x": [Decimal("1.10")], "y": ["25%"], "z": ["12"]}).to_parquet(tmp_path / "a")
    assert read_table(tmp_path / "a", numbers="y").iloc[0].tolist() == [1.1, 0.25, "12"]


def test_tariffs(write, tmp_path):
    text = "Tariffs\n\nImporter;EXPORTER;Rate;Per unit;model\nus;NA;7,1 %;;007\nus;;0;1.500 €;\n"
    expected = ml.TariffSchedule(parts_share=0.5)
    expected = expected.on_goods(0.071, importer="us", exporters="NA", where={"model": "007"})
    expected = expected.on_goods(0, importer="us", per_unit=1500)
    schedule = ml.TariffSchedule.read(write(text), parts_share=0.5)
    assert (str(schedule.summary()), schedule.parts_share) == (str(expected.summary()), 0.5)
    # A failed look-up is no empty cell, which would put the tariff on every origin.
    path = workbook(tmp_path / "a.xlsx", [["exporter", "rate"], ["#N/A", 0.25]])
    assert "from #N/A" in str(ml.TariffSchedule.read(path).summary())
    path = workbook(tmp_path / "b.xlsx", [["exporter", "rate"], [None, 0.25]])
    assert "from" not in str(ml.TariffSchedule.read(path).summary())


@pytest.mark.parametrize("code", ["-999", "-999.0", "-999.00"])
def test_a_missing_code_is_a_number_however_it_is_spelt(tmp_path, code):
    (path := tmp_path / "t.csv").write_text(f"m,x\na,{code}\nb,2.5\n")
    np.testing.assert_array_equal(read_table(path, na_values=[-999])["x"], [np.nan, 2.5])


@pytest.mark.parametrize("rows", ["A,100,\nB,NA,check", "B,NA,check\nA,100,"])
def test_a_note_in_the_margin_is_not_taken_for_the_header(tmp_path, rows):
    (path := tmp_path / "t.csv").write_text(f"model,hp,\n{rows}\nC,120,\nD,130,\n")
    with pytest.raises(DataError, match="header="):
        read_table(path)
    assert sorted(read_table(path, header=1)["model"]) == list("ABCD")


def test_categories_with_one_unlabelled_code_stay_categories(tmp_path):
    frame, labels = pd.DataFrame({"kind": [1, 2, 3]}), {"kind": {1: "car", 2: "van"}}
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    with pytest.warns(DataWarning, match="no label for 3"):
        assert list(read_table(tmp_path / "t.dta")["kind"]) == ["car", "van", "3"]


def test_numbers_with_a_unit_are_flagged(tmp_path):
    (path := tmp_path / "t.csv").write_text("price,power\n1,100 hp\n2,95 hp\n")
    with pytest.warns(DataWarning, match="'power' is left as text"):
        read_table(path)


@pytest.mark.parametrize(("method", "name"), [("export", "s.csv"), ("save", "s.nc")])
def test_a_schedules_own_files_point_to_load(tmp_path, method, name):
    getattr(ml.TariffSchedule().on_goods(0.25), method)(tmp_path / name)
    with pytest.raises(DataError, match=r"marketlab\.load"):
        ml.TariffSchedule.read(tmp_path / name)
