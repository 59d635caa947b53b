"""Sales and pairs in the shapes that users have them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import marketlab as ml
from marketlab.multinational import BrandModel, BrandParameters, BrandSales, fixed_effects

COLUMNS = dict(period="year", segment="segment", parts_tariff="parts_tariff", agreement="deep")
PLACES = ["origin", "destination", "headquarters"]
pytestmark = pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")


@pytest.fixture(scope="module", autouse=True)
def without_dummies():
    """Absorbing the effects is much quicker. test_brand_equations.py covers dummies."""
    pytest.importorskip("pyfixest")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_effects, "_MOST_DUMMIES", 0)
        yield


@pytest.fixture(scope="module")
def world():
    return ml.datasets.synthetic_brands(24, 7, 10, 3, seed=1)


def fit(sales, pairs, **columns):
    return BrandModel.fit(BrandSales(sales, pairs, **COLUMNS | columns))


@pytest.fixture(scope="module")
def base(world):
    return fit(world.sales, world.pairs)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), rtol=1e-4, atol=1e-7)


def test_a_market_gives_the_same_as_its_table(world):
    sold = world.sales.query("quantity > 0").assign(price=1.0, buyers=1e9)
    roles = {name: name for name in (*PLACES, "quantity", "price")}
    market = ml.Market.from_frame(
        sold, period="year", product="model", firm="brand", size="buyers", **roles
    )
    assert_same(fit(market, world.pairs, period=None), fit(sold, world.pairs))


def surplus(sales):
    model = BrandModel(sales, BrandParameters.head_mayer())
    result = ml.counterfactual(model, ml.TariffSchedule().on_goods(0.25, importer="c01"))
    return result.markets()["consumer_surplus_change"]


def as_market(sold, **roles):
    roles |= {name: name for name in ("origin", "headquarters", "quantity", "price", "size")}
    table = sold.assign(price=1.0, size=1e9, cell=sold["destination"] + sold["year"].astype(str))
    return ml.Market.from_frame(table, product="model", firm="brand", **roles)


def test_a_markets_countries_are_not_taken_for_periods(world):
    sold, pairs = world.sales.query("quantity > 0"), world.pairs.query("year == 2003")
    last = sold.query("year == 2003")
    sales = BrandSales(as_market(last, market="destination"), pairs, destination="destination")
    pd.testing.assert_series_equal(surplus(sales), surplus(BrandSales(last, pairs)))
    with pytest.raises(ml.SpecificationError, match="period="):
        BrandSales(as_market(sold, market="cell", destination="destination"), world.pairs)


def test_a_markets_own_tariffs_are_not_dropped_in_silence(world):
    keys = ["year", "origin", "destination"]
    sold = world.sales.query("quantity > 0").merge(world.pairs[[*keys, "tariff"]], on=keys)
    market = as_market(sold, destination="destination", period="year", tariff="tariff")
    BrandSales(market, world.pairs)
    with pytest.warns(ml.DataWarning, match="from pairs alone"):
        BrandSales(market, world.pairs, tariff=None)


def test_the_baseline_is_the_last_period_in_time(world):
    def dated(names):
        sales, pairs = (
            each.assign(year=names[each["year"].to_numpy() - 2001])
            for each in (world.sales, world.pairs)
        )
        return surplus(BrandSales(sales, pairs, period="year"))

    months, expected = ["Oct", "Nov", "Dec"], dated(np.arange(3))
    for names in (["9", "10", "11"], ["2019m9", "2019m10", "2020m1"]):
        pd.testing.assert_series_equal(dated(np.array(names)), expected)
    pd.testing.assert_series_equal(dated(pd.Categorical(months, months, True)), expected)
    with pytest.warns(ml.DataWarning, match="makes 'Oct' the last"):
        dated(np.array(months))


def test_clashing_names_are_pointed_out(world):
    sales = BrandSales(world.sales, world.pairs.assign(agreement=0.5), **COLUMNS)
    with pytest.raises(ml.SpecificationError, match="kept for deep agreements"):
        BrandModel.fit(sales, "home + agreement")
    brands = world.sales["brand"]
    spelt = world.sales.assign(brand=brands.where(world.sales["year"] > 2001, brands.str.upper()))
    with pytest.warns(ml.DataWarning, match="brands that differ only in case"):
        BrandSales(spelt, world.pairs, **COLUMNS)


@pytest.mark.filterwarnings("ignore::marketlab.EquilibriumWarning")
def test_shuffled_rows_get_the_same_draws(world, base):
    tariff = ml.TariffSchedule().on_goods(0.25, importer="c01")
    first, second = (
        ml.counterfactual(model, tariff, method="expected", draws=3).markets()
        for model in (base, fit(world.sales[::-1], world.pairs))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-4, atol=1e-7)


def test_order_names_and_spellings_change_nothing(world, base):
    names = dict(brand="make", model="line", origin="plant", destination="to", quantity="units")
    sales = world.sales.sample(frac=1, random_state=0).set_axis([7] * len(world.sales))
    sales["origin"] = sales["origin"].str.upper().astype("category")
    sales = sales.rename(columns=names | {"year": "t"})
    pairs = world.pairs.sample(frac=1, random_state=1).rename(
        columns={"year": "t", "tariff": "mfn"}
    )
    pairs["destination"] = pairs["destination"].str.upper()
    before = sales.copy(), pairs.copy()
    found = fit(sales, pairs, **names, period="t", tariff="mfn")
    assert_same(found, base)
    assert found.period == 2003
    np.testing.assert_allclose(found.cost_advantage("c01"), base.cost_advantage("c01"), atol=1e-7)
    pd.testing.assert_frame_equal(sales, before[0])
    pd.testing.assert_frame_equal(pairs, before[1])


def test_later_edits_to_the_frames_change_nothing(world, base):
    sales, pairs = world.sales.copy(), world.pairs.copy()
    data = BrandSales(sales, pairs, **COLUMNS)
    sales.loc[:, "quantity"], pairs.loc[:, "distance"] = 1.0, 1.0
    assert_same(BrandModel.fit(data), base)


def test_integer_ids(world, base):
    def numbered(frame):
        names = frame.columns.intersection([*PLACES, "brand", "model"])
        return frame.assign(**{name: frame[name].str[1:].astype(int) for name in names})

    found = fit(numbered(world.sales), numbered(world.pairs))
    assert_same(found, base)
    advantage = found.cost_advantage(1).sort_index()
    assert list(advantage.index) == list(range(1, 8))
    np.testing.assert_allclose(advantage, base.cost_advantage("c01").sort_index(), atol=1e-7)
    assert list(found.pair_frictions()["origin"].values) == list(range(1, 11))


def test_only_pairs_that_a_brand_could_use_are_needed(world, base):
    assert_same(fit(world.sales, world.pairs.query("origin <= 'c07'")), base)
    gap = world.pairs.query("not (origin == 'c02' and destination == 'c09' and year == 2002)")
    with pytest.raises(ml.DataError, match="in 2002, from c02 to c09"):
        fit(world.sales, gap)


def test_zero_rows_that_declare_nothing_new_change_nothing(world, base):
    zeros = world.sales.sample(300, random_state=0).assign(quantity=0.0, destination="c04")
    assert_same(fit(pd.concat([world.sales, zeros]), world.pairs), base)


def test_a_zero_row_declares_a_plant(world, base):
    rows = world.sales.query("brand == 'b02' and year == 2003 and quantity > 0")
    used = world.sales.query("brand == 'b02'")["origin"]
    idle = rows.head(1).assign(quantity=0.0, origin=min(set(world.sales["origin"]) - set(used)))
    found = fit(pd.concat([world.sales, idle]), world.pairs)
    counts = [each.regressions["Sourcing"].observations for each in (base, found)]
    assert counts[1] - counts[0] == rows["destination"].nunique()


def test_a_model_with_several_origins_counts_once(world, base):
    """Two models of a brand swap half of their sales' origins, which changes no total."""
    sales = world.sales.copy()
    cell = sales.query("quantity > 0").groupby(["year", "brand", "destination"])
    two = cell.filter(lambda x: x["origin"].nunique() > 1).drop_duplicates(
        ["year", "brand", "destination", "origin"]
    )
    two = two.groupby(["year", "brand", "destination"]).head(2)
    sales.loc[two.index, "quantity"] = two.groupby(["year", "brand", "destination"])[
        "quantity"
    ].transform("mean")
    halves = sales.loc[two.index].assign(quantity=lambda x: x["quantity"] / 2)
    swapped = halves.groupby(["year", "brand", "destination"])["origin"].transform(
        lambda x: x.to_numpy()[::-1]
    )
    split = pd.concat([sales.drop(two.index), halves, halves.assign(origin=swapped)])
    assert_same(fit(split, world.pairs), fit(sales, world.pairs))


@pytest.mark.parametrize("period", [2001, 2003])
def test_brands_origins_and_markets_that_come_and_go(world, period):
    sales = world.sales
    for year, origin, market in [(2001, "c05", "c09"), (2003, "c06", "c10")]:
        hosted = sales["brand"].isin(sales["brand"][sales["origin"] == origin])
        sales = sales[(sales["year"] != year) | ~(hosted | (sales["destination"] == market))]
    model = BrandModel.fit(BrandSales(sales, world.pairs, **COLUMNS), period=period)
    sold = sales.query("year == @period and quantity > 0")
    assert model.parameters.sourcing_elasticity == pytest.approx(8, abs=1)
    assert set(model.cost_advantage().dropna().index) == set(sold["origin"])
    schedule = ml.TariffSchedule().on_goods(0.1, importer="c01")
    result = ml.counterfactual(model, schedule)
    before = result.output()["before"]
    np.testing.assert_allclose(before, sold.groupby("origin")["quantity"].sum()[before.index])
    assert set(result.markets().index) == set(sold["destination"])


def island(world, moves):
    """Brand b01 alone uses c08; or, if it moves, c08 in 2001 and then c09."""
    sales = world.sales.copy()
    own = sales["brand"] == "b01"
    sales.loc[own, "origin"] = np.where((sales["year"][own] > 2001) & moves, "c09", "c08")
    return sales


def test_an_unlinked_origin_has_no_cost_advantage(world):
    model = fit(island(world, False), world.pairs)
    advantage = model.cost_advantage("c01")
    assert "not identified for c08" in model.plot(ax=Figure().subplots()).get_xlabel()
    assert list(advantage.index[advantage.isna()]) == ["c08"]


def test_a_brand_that_moves_between_unlinked_origins_is_like_two(world):
    """Nothing compares its cost index before and after, so the change must not inform demand."""
    sales = island(world, True)
    two = sales.assign(brand=sales["brand"].mask(sales["origin"] == "c09", "new"))
    found, expected = (fit(each, world.pairs).regressions for each in (sales, two))
    for name in ("Market share", "Model entry"):
        np.testing.assert_allclose(found[name].coefficients, expected[name].coefficients, 1e-6)


def test_a_plant_that_is_never_chosen_does_not_link_its_country(world):
    sales = island(world, False)
    idle = sales.query("brand == 'b02'").groupby("year").head(1).assign(origin="c08", quantity=0.0)
    found, expected = fit(pd.concat([sales, idle]), world.pairs), fit(sales, world.pairs)
    assert found.regressions["Sourcing"].separated > 0
    assert np.isnan(found.cost_advantage("c01")["c08"])
    assert_same(found, expected)


def test_a_market_with_only_its_own_brands_says_nothing_of_the_others(world):
    local = world.sales["brand"].isin(["b01", "b02"])
    sales = world.sales[local == (world.sales["destination"] == "c01")]
    entry = fit(sales, world.pairs).regressions["Brand entry"]
    cells = sales.groupby("year")["brand"].nunique().sum() * 9
    assert entry.observations + entry.separated <= cells


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(quantity=-x["quantity"]), "is negative"),
        (lambda x: x.assign(headquarters=x["origin"]), "one headquarters"),
        (lambda x: x.assign(year=2001), "repeats a model"),
        (lambda x: x.assign(segment=x["destination"]), "splits a model"),
        (lambda x: x.assign(quantity=x["quantity"] * (x["year"] > 2001)), "period 2001"),
        (lambda x: x.assign(origin=x["origin"].mask(x.index == 3)), "origin"),
    ],
)
def test_bad_sales_are_refused(world, change, message):
    with pytest.raises(ml.DataError, match=message):
        BrandSales(change(world.sales), world.pairs, **COLUMNS)


def test_what_is_not_identified_is_refused(world):
    refused = pytest.raises(ml.SpecificationError, match=r"log\(1 \+ tariff\) does not vary")
    with pytest.warns(ml.MarketLabWarning, match="Dropped"), refused:
        fit(world.sales, world.pairs, tariff=None)
    given = BrandModel(
        BrandSales(world.sales, world.pairs, **COLUMNS), BrandParameters.head_mayer()
    )
    with pytest.raises(ml.SpecificationError, match="known=parameters"):
        given.cost_advantage()
