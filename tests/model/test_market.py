import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from synthetic import market_of


@pytest.fixture
def europe():
    """Synthetic: two destinations and two years, with a product that is not sold everywhere."""
    rows = [
        ("de", 1, "golf", "vw", "de", 10, 30),
        ("de", 1, "polo", "vw", "es", 8, 10),
        ("de", 1, "clio", "renault", "fr", 9, 10),
        ("fr", 1, "golf", "vw", "de", 11, 5),
        ("fr", 1, "clio", "renault", "fr", 8, 45),
        ("de", 2, "golf", "vw", "de", 12, 20),
    ]
    columns = ["country", "year", "model", "parent", "made", "msrp", "sales"]
    frame = pd.DataFrame(rows, columns=columns).assign(buyers=200)
    return ml.Market.from_frame(
        frame,
        destination="country",
        period="year",
        product="model",
        firm="parent",
        origin="made",
        price="msrp",
        quantity="sales",
        size="buyers",
    )


def test_rows_keep_their_order_and_labels_and_every_column(frame):
    shuffled = frame.sample(frac=1, random_state=0).assign(notes=None)
    data = market_of(shuffled).data
    assert list(data.row.values) == list(shuffled.index)
    np.testing.assert_array_equal(data.price, shuffled.prices)
    np.testing.assert_allclose(data.quantity, shuffled.shares * shuffled.buyers)
    assert set(shuffled.columns) <= set(data.variables)


def test_the_callers_frame_is_neither_changed_nor_watched(frame):
    frame.index = pd.Index([7] * len(frame), name="mine")
    before = frame.copy()
    market = market_of(frame)
    pd.testing.assert_frame_equal(frame, before)
    frame.iloc[0, frame.columns.get_loc("prices")] = 99
    assert market.data.price[0] == before.prices.iloc[0]


def test_a_market_cannot_be_changed(market):
    with pytest.raises(ValueError, match="read-only"):
        market.data.price.values[0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        market.home = "jp"


def test_a_users_column_with_a_standard_name_survives(frame):
    market = market_of(frame.assign(size=frame.x, price=frame.w, row=1))
    np.testing.assert_array_equal(market.data["size"], frame.buyers)
    np.testing.assert_array_equal(market.data["user_size"], frame.x)
    fits = [
        ml.Supply.fit(ml.Logit(market, -0.5), ml.Bertrand(), ml.LogCost(formula)).regression
        for formula in ("size + price", "x + w")
    ]
    np.testing.assert_array_equal(fits[0].coefficients, fits[1].coefficients)


def test_index_levels_serve_as_columns(frame):
    market = market_of(frame.set_index(["market_ids", "product_ids"]))
    np.testing.assert_array_equal(market.data["product"], frame.product_ids)


def test_without_ids_each_row_is_a_product(frame):
    assert len(market_of(frame.drop(columns="product_ids")).products) == len(frame)


def test_views_answer_questions(europe):
    assert list(europe.markets) == ["de / 1", "fr / 1", "de / 2"]
    vw = europe.firms[" VW"]
    assert vw.sales_share.to_dict() == pytest.approx({"de / 1": 0.8, "fr / 1": 0.1, "de / 2": 1})
    assert vw.revenue["de / 1"] == 380
    assert [product.name for product in vw.products] == ["golf", "polo"]
    assert [plant.origin for plant in vw.plants] == ["de", "es"]
    assert europe.plants["vw", "de"].output.to_dict() == {1: 35, 2: 20}
    assert europe.products["clio"].price.to_dict() == {"de / 1": 9, "fr / 1": 8}
    assert europe.products["clio"].firms[0].name == "renault"
    assert vw.data.sizes["row"] == 4
    assert "fiat" not in europe.firms
    with pytest.raises(ml.MarketLabError, match="vw, renault"):
        europe.firms["fiat"]


def test_a_plants_output_is_its_production(frame):
    frame["made"] = 3 * frame.shares * frame.buyers
    plant = market_of(frame, production="made").plants[0, "us"]
    rows = frame[(frame.firm_ids == 0) & (frame.country == "us")]
    assert plant.output.to_dict() == pytest.approx(rows.groupby("market_ids").made.sum().to_dict())


def test_summaries_and_concentration(europe):
    origins = europe.by("origin", markets=[("de", 1)]).droplevel("market")
    assert origins["sales_share"].to_dict() == pytest.approx({"de": 0.6, "es": 0.2, "fr": 0.2})
    assert europe.by("firm", markets=1).loc[("de / 1", "vw"), "mean_price"] == 9.5
    assert len(europe.by("plant")) == 6
    assert europe.concentration()["hhi"].tolist() == pytest.approx([6800, 8200, 10000])
    assert europe.concentration("origin").loc["de / 1", "hhi"] == pytest.approx(4400)


def test_the_panel_is_dense(europe):
    panel = europe.panel()
    assert panel.price.dims == ("market", "product")
    assert panel.price.sel(market="fr / 1", product="golf") == 11
    assert int(panel.price.isnull().sum()) == 3


def test_every_view_prints_and_keeps_text_as_text(frame):
    frame["firm_ids"] = frame.firm_ids.map({0: "R&D <b>", 1: "b", 2: "c", 3: "d"})
    market = market_of(frame)
    for view in (
        market,
        market.firms["R&D <b>"],
        market.plants["R&D <b>", "us"],
        market.products["p0"],
    ):
        assert "R&D <b>" in repr(view)
        assert "R&amp;D &lt;b&gt;" in view._repr_html_()
        assert "<b>" not in view._repr_html_()
