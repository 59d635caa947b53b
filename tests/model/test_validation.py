import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from synthetic import market_of


@pytest.mark.parametrize(("scale", "hint"), [(1, "potential buyers"), (100, "divide by 100")])
def test_no_outside_good(scale, hint):
    shares = np.array([0.5, 0.3, 0.2]) * scale
    frame = pd.DataFrame({"market_ids": "b", "firm_ids": [1, 2, 3], "prices": 1, "shares": shares})
    with pytest.raises(ml.DataError, match=rf"no outside good.* b \(.*{hint}"):
        ml.Market.from_frame(frame)


def test_zero_shares_are_named_or_dropped(frame):
    frame.loc[[3, 11], "shares"], frame.loc[3, "prices"] = 0, np.nan
    with pytest.raises(ml.DataError, match=r"2 rows \(3, 11\).*zero_shares"):
        market_of(frame)
    with pytest.warns(ml.DataWarning, match=r"2 rows \(3, 11\)"):
        market = market_of(frame, zero_shares="drop")
    assert list(market.data.row.values) == list(frame.index.drop([3, 11]))


@pytest.mark.parametrize(
    ("column", "keyword"),
    [("firm_ids", "firm="), ("prices", "price="), ("shares", "share="), ("market_ids", "market=")],
)
def test_an_essential_column_is_absent(frame, column, keyword):
    with pytest.raises(ml.DataError, match=keyword):
        market_of(frame.drop(columns=column))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("firm_ids", None, "empty"),
        ("firm_ids", " ", "empty"),
        ("prices", None, "empty"),
        ("prices", -1, "negative"),
        ("prices", "1,200", "text such as '1,200'"),
        ("prices", np.inf, "infinite"),
        ("shares", -0.1, "negative"),
        ("country", None, "empty"),
        ("buyers", 5.0, "changes within a market"),
        ("parts", 45, "outside 0 to 1"),
    ],
)
def test_a_bad_cell_is_named(frame, column, value, message):
    frame[column] = frame[column].astype(object)
    frame.loc[2, column] = value
    with pytest.raises(ml.DataError, match=rf"'{column}'.*{message}.*1 row \(2\)"):
        market_of(frame, foreign_parts="parts")


def test_a_repeated_product(frame):
    frame.loc[1, "product_ids"] = frame.loc[0, "product_ids"]
    with pytest.raises(ml.DataError, match=r"repeats a product.*\(0, 1\)"):
        market_of(frame)


def test_a_misspelt_column(frame):
    with pytest.raises(ml.UnknownLabelError, match="Did you mean 'country'"):
        market_of(frame, origin="contry")


def test_quantity_and_share_must_agree(frame):
    frame["sales"] = frame.shares * frame.buyers
    derived = ml.Market.from_frame(frame, quantity="sales")
    np.testing.assert_allclose(derived.data["size"], frame.buyers)
    frame.loc[0, "sales"] *= 2
    with pytest.raises(ml.DataError, match="one market size"):
        ml.Market.from_frame(frame, quantity="sales")


def test_a_home_that_makes_nothing_is_flagged(frame):
    with pytest.warns(ml.DataWarning, match="Every product is an import"):
        market_of(frame, home="USA")


def test_spellings_of_a_country_merge_but_those_of_a_firm_are_flagged(frame):
    frame.loc[frame.index[frame.country == "jp"][-1], "country"] = " JP"
    assert set(market_of(frame).data.origin.values) == {"us", "jp", "de", "mx"}
    frame["firm_ids"] = frame.firm_ids.map({0: "Ford", 1: "ford ", 2: "gm", 3: "vw"})
    with pytest.warns(ml.DataWarning, match="differ only in case"):
        market_of(frame)


@pytest.mark.parametrize("table", [None, "cars.csv", pd.DataFrame()])
def test_something_that_is_no_table(table):
    with pytest.raises(ml.DataError):
        ml.Market.from_frame(table)


def test_nullable_and_categorical_columns(frame):
    typed = frame.convert_dtypes().astype({"firm_ids": "category", "country": "category"})
    results = [
        ml.Supply.fit(
            ml.Logit(market_of(table), -0.5), ml.Cournot(), ml.LogCost("log(x) + segment")
        )
        for table in (frame, typed)
    ]
    np.testing.assert_allclose(*(each.regression.coefficients for each in results))
