"""From a Market to a plant-location game."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr

import marketlab as ml
from marketlab.entry.calibration import fit_plant_game
from marketlab.errors import DataError, DataWarning, SpecificationError

ROLES = dict(
    destination="destination",
    origin="origin",
    product="model",
    quantity="quantity",
    size="buyers",
    headquarters="headquarters",
)
FORMULAS = dict(
    demand="hq_domestic + log(hp):log(income)",
    trade_cost="log(distance) + domestic",
    cost="log(hp) + log(hq_distance)",
    brand="brand",
)
ESTIMATED = dict(
    sensitivity="log(income)",
    instruments="tariff + log(distance) + (tariff + log(distance)):log(income)",
)


@cache
def world():
    return ml.datasets.synthetic_plants()


def true_coefficients():
    return -world().game.data["alpha"].to_series()


def fit(frame=None, pairs=None, roles=None, **options):
    frame = world().sales if frame is None else frame
    if "instruments" not in options:
        options.setdefault("price_coefficient", true_coefficients())
    market = ml.Market.from_frame(frame, **ROLES | (roles or {}))
    return fit_plant_game(market, world().pairs if pairs is None else pairs, **FORMULAS | options)


def merged(frame):
    """The sales with every variable written out, for other packages."""
    pairs = world().pairs
    frame = frame.merge(pairs, on=["origin", "destination"], how="left")
    distance = pairs.set_index(["origin", "destination"])["distance"]
    share = frame["quantity"] / frame["buyers"]
    outside = 1 - share.groupby(frame["destination"]).transform("sum")
    return frame.assign(
        odds=np.log(share / outside),
        load=1 + share.groupby([frame["destination"], frame["firm"]]).transform("sum") / outside,
        y=np.log(frame["income"]),
        far=np.log(frame["distance"]),
        base=np.log(distance[list(zip(frame["headquarters"], frame["origin"]))].to_numpy()),
        domestic=1.0 * (frame["origin"] == frame["destination"]),
        home=1.0 * (frame["headquarters"] == frame["destination"]),
        plant=frame["model"] + frame["origin"],
    )


def noisy():
    frame = world().sales
    return frame.assign(
        price=frame["price"] * np.random.default_rng(0).lognormal(0, 0.03, len(frame))
    )


@cache
def shockless():
    """The world's products, plants and sales with no demand shock, which can be fitted exactly."""
    seen, data = fit(), world().game.data
    game = ml.entry.PlantLocationGame(data.drop_vars(["xi", "delivered_cost"]))
    outcome = game.outcomes(seen.plants, seen.sales)[["price", "quantity"]].drop_vars("firm")
    values = outcome.to_dataframe().rename_axis(index={"product": "model"})
    return world().sales.drop(columns=["price", "quantity"]).join(values, on=values.index.names)


def assert_true(game, *names):
    for name in names:
        xr.testing.assert_allclose(*xr.align(game.data[name], world().game.data[name]), rtol=1e-7)


def test_the_world_is_one_where_fixed_costs_matter():
    sales = world().sales
    assert 1.2 < sales.groupby("model")["origin"].nunique().mean() < 1.4
    assert sales["model"].nunique() == 150
    assert 0.3 < len(sales) / (150 * 12) < 0.5
    pd.testing.assert_frame_equal(sales, ml.datasets.synthetic_plants().sales)
    assert not sales.equals(ml.datasets.synthetic_plants(seed=1).sales)


def test_without_shocks_every_route_is_recovered_used_or_not():
    result = fit(shockless(), **ESTIMATED)
    assert_true(result.game, "alpha", "delta", "delivered_cost", "size", "tariff")
    assert result.demand_regression.coefficients.tolist() == pytest.approx([-0.2, 0.05, 0.8, 0.5])
    assert result.trade_regression.coefficients.tolist() == pytest.approx([0.04, -0.06])
    assert result.cost_regression.coefficients.tolist() == pytest.approx([0.6, 0.04])
    table = result.to_frame()
    assert table["fitted_quantity"].tolist() == pytest.approx(table["quantity"].tolist())


def test_demand_agrees_with_linearmodels():
    iv = pytest.importorskip("linearmodels.iv")
    frame = (
        merged(world().sales).eval("py = price * y").eval("ty = tariff * y").eval("fy = far * y")
    )
    frame["hy"] = np.log(frame["hp"]) * frame["y"]
    dummies = pd.get_dummies(frame[["model", "destination"]], dtype=float).iloc[:, :-1]
    other = iv.IV2SLS(
        frame["odds"],
        frame[["home", "hy"]].join(dummies),
        frame[["price", "py"]],
        frame[["tariff", "far", "ty", "fy"]],
    ).fit(cov_type="clustered", clusters=pd.factorize(frame["model"])[0])
    result, names = fit(**ESTIMATED), ["price", "py", "home", "hy"]
    ours = result.demand_regression
    np.testing.assert_allclose(ours.coefficients, other.params[names], rtol=1e-6)
    np.testing.assert_allclose(ours.standard_errors, other.std_errors[names], rtol=1e-6)
    assert (np.abs(ours.coefficients - [-0.2, 0.05, 0.8, 0.5]) < 3 * ours.standard_errors).all()

    weights = np.array([1, frame.loc[frame["destination"] == "C03", "y"].iloc[0]])
    variance = weights @ other.cov.loc[names[:2], names[:2]].to_numpy() @ weights
    assert result.to_frame().loc["C03", "standard_error"] == pytest.approx(variance**0.5)
    xi = result.game.data["xi"].values
    assert np.abs(xi[0].reshape(-1, 1) - other.resids.to_numpy()).min(axis=1).max() < 1e-6
    assert xi.std() == pytest.approx(other.resids.std(), rel=0.03)


@pytest.mark.parametrize("residuals", ["drop", "product"])
def test_costs_agree_with_statsmodels(residuals):
    def clustered(model, table):
        groups = {"groups": pd.factorize(table["model"])[0], "use_correction": False}
        return model.fit(cov_type="cluster", cov_kwds=groups)

    frame, result = merged(noisy()), fit(noisy(), cost_residuals=residuals)
    markup = -frame["load"] / frame["destination"].map(true_coefficients())
    frame["cost"] = np.log((frame["price"] - markup) / (1 + frame["tariff"]))
    trade = clustered(smf.ols("cost ~ 0 + plant + destination + far + domestic", frame), frame)
    frame["effect"] = trade.params[[f"plant[{x}]" for x in frame["plant"]]].to_numpy()
    plants = frame.assign(n=frame.groupby("plant")["y"].transform("size")).drop_duplicates("plant")
    formula = "effect ~ brand + origin + np.log(hp) + base"
    made = clustered(smf.wls(formula, plants, weights=plants["n"]), plants)
    for ours, other in ((result.trade_regression, trade), (result.cost_regression, made)):
        np.testing.assert_allclose(ours.coefficients, other.params.iloc[-2:], rtol=1e-6)
        np.testing.assert_allclose(ours.standard_errors, other.bse.iloc[-2:], rtol=1e-6)

    eta = frame["effect"] - made.predict(frame)
    kept = eta.groupby(frame["model"]).transform("mean") * (residuals == "product")
    expected = np.exp(trade.fittedvalues - eta + kept)
    np.testing.assert_allclose(result.data["fitted_cost"], expected, rtol=1e-7)
    by_destination = fit(noisy(), cluster="destination").cost_regression
    np.testing.assert_allclose(by_destination.standard_errors, made.bse.iloc[-2:], rtol=1e-6)


def taxed(frame):
    code = frame["destination"].str[1:].astype(int)
    frame = merged(frame).assign(vat=0.02 * code, levy=0.1 * (code % 3))
    frame = frame[[*world().sales, "tariff", "vat", "levy"]]
    return frame.assign(price=(frame["price"] + frame["levy"]) * (1 + frame["vat"]))


TAXES = dict(tariff="tariff", sales_tax="vat", unit_tax="levy")


def test_implied_costs_are_those_of_a_cournot_supply():
    result = fit(taxed(noisy()), roles=TAXES, price_coefficient=-0.2)
    supply = ml.Supply.calibrate(ml.Logit(result.market, -0.2), ml.Cournot())
    np.testing.assert_allclose(result.data["implied_cost"], supply.production_cost, rtol=1e-10)


@pytest.mark.parametrize("hidden", [[], ["C02", "C09"]])
def test_taxes_and_missing_prices_leave_the_game_as_it_was(hidden):
    frame = taxed(shockless())
    coefficients = true_coefficients() / (1 + frame.groupby("destination")["vat"].first())
    away = frame["destination"].isin(hidden)
    options = dict(roles=TAXES, price_coefficient=coefficients)
    if hidden:
        with pytest.warns(DataWarning) as caught:
            result = fit(frame[~away], unpriced=frame[away].drop(columns="price"), **options)
        assert any("no prices for C02, C09" in str(each.message) for each in caught)
        # Some product is sold only where there are no prices.
        assert frame.loc[~away, "model"].nunique() < 150
    else:
        result = fit(frame, **options)
    assert_true(result.game, "alpha", "delta", "delivered_cost")
    assert int(result.sales.sum()) == len(frame)
    assert "net of tax" in " ".join(repr(result).split())


def test_order_and_spelling_change_nothing():
    frame = noisy().sample(frac=1, random_state=0)
    frame = frame.assign(
        origin=frame["origin"].str.lower(), headquarters=" " + frame["headquarters"]
    )
    pairs = world().pairs.iloc[::-1].assign(destination=lambda x: x["destination"].str.lower())
    first, second = fit(noisy()), fit(frame, pairs)
    for name in ("delta", "xi", "delivered_cost", "headquarters", "brand", "firm"):
        xr.testing.assert_allclose(
            first.game.data[name], second.game.data[name].reindex_like(first.game.data[name])
        )
    for flags, place in ((second.plants, "origin"), (second.sales, "destination")):
        expected = pd.crosstab(noisy()["model"], noisy()[place]) > 0
        assert (flags.to_pandas().loc[expected.index, expected.columns] == expected).all(axis=None)


def test_a_new_plant_takes_its_origins_parts_content():
    frame = world().sales
    frame = frame.assign(parts=np.where(frame["origin"] == "C00", frame["hp"] / 10, 1.0))
    result = fit(frame, roles={"foreign_parts": "parts"})
    parts = result.game.data["foreign_parts"].to_pandas()
    seen = frame.query("origin == 'C00'").groupby("model")["parts"].first()
    np.testing.assert_allclose(parts["C00"], seen.reindex(parts.index).fillna(seen.mean()))
    assert (parts["C01"] == 1).all()


def test_an_origin_that_no_brand_links_is_taken_to_be_average():
    frame = shockless()
    alone = frame["origin"] == "C05"
    frame = frame.assign(
        brand=frame["brand"].where(~frame["model"].isin(frame["model"][alone]), "x")
    )
    frame = frame[alone | (frame["brand"] != "x")]
    with pytest.warns(DataWarning, match="No brand links C05"):
        result = fit(frame, cost="1")
    log_cost = np.log(result.game.data["cost"].to_pandas().iloc[0])
    assert log_cost["C05"] == pytest.approx(log_cost[frame.query("brand != 'x'")["origin"]].mean())


def test_costs_of_zero_or_less_are_refused_or_left_out_aloud():
    frame = shockless().copy()
    row = frame.index[frame["model"].map(frame["model"].value_counts()) > 8][0]
    frame.loc[row, "price"] = 1.0
    with pytest.raises(SpecificationError, match="zero or less in 1 row"):
        fit(frame)
    with pytest.warns(DataWarning, match="Left 1 row out"):
        result = fit(frame, negative_costs="drop")
    assert result.trade_regression.dropped == result.cost_regression.dropped == 1
    assert int(result.sales.sum()) == len(frame)
    assert_true(result.game, "delivered_cost")


def test_demand_that_slopes_up_is_refused():
    frame = world().sales
    with pytest.raises(SpecificationError, match=r"would not slope down.*first-stage F"):
        fit(frame.assign(price=200 - frame["price"]), instruments="tariff")
    with pytest.raises(SpecificationError, match=r"in C04 \(0.1\)"):
        fit(price_coefficient={**true_coefficients(), "C04": 0.1})


def test_bad_input_is_named():
    frame, pairs = world().sales, world().pairs
    rows, duty = np.arange(len(frame)), {"tariff": "tariff"}
    imported = frame["origin"] != frame["destination"]
    cases = [
        (dict(pairs=pairs.iloc[1:]), "C00 to C00"),
        (dict(pairs=pd.concat([pairs, pairs[:1]])), "several rows"),
        (dict(pairs=pairs.assign(distance=0.0)), "infinite or undefined"),
        (dict(frame=frame.assign(tariff=0.5 * imported), roles=duty), "not those in pairs"),
        (dict(frame=taxed(frame), roles=duty, pairs=pairs.drop(columns="tariff")), "every route"),
        (dict(frame=taxed(frame), roles=duty | {"tariff_base": "price"}), "fall on cost"),
        (dict(frame=frame.assign(t=rows / 1e4), roles={"sales_tax": "t"}), "each destination"),
        (dict(frame=frame.assign(t=rows % 2), roles={"period": "t"}), "one period"),
        (dict(frame=frame.assign(firm=rows % 2)), "firm must have one value"),
        (dict(roles={"headquarters": None}), "headquarters="),
        (dict(unpriced=frame[:3]), "whole destinations"),
        (dict(demand="log(price)"), "must be a property"),
        (dict(cost="distance"), "hq_distance"),
        (dict(instruments="price"), "its own instrument"),
        (dict(instruments="tariff", sensitivity="income"), "at least 2 instruments"),
        (dict(instruments="tariff", price_coefficient=-1), "either"),
        (dict(sensitivity="income"), "needs instruments"),
        (dict(price_coefficient={"C00": -1}), "no value for"),
    ]
    for options, message in cases:
        with pytest.raises((DataError, SpecificationError), match=message):
            fit(**options)


def test_counterfactuals_on_a_taxed_fit_are_in_the_buyers_money():
    frame = shockless()
    with_tax = frame.assign(price=(frame["price"] + 2) * 1.25, vat=0.25, levy=2.0)
    results = []
    for table, roles, gross in (
        (frame, {}, 1),
        (with_tax, {"sales_tax": "vat", "unit_tax": "levy"}, 1.25),
    ):
        coefficients = true_coefficients() / gross
        game = fit(table, roles=roles, price_coefficient=coefficients, brand_country="headquarters")
        model = ml.entry.PlantModel(game.game, world().parameters)
        subsidy = ml.TariffSchedule().subsidise_consumers(per_unit=gross)
        results.append(ml.counterfactual(model, subsidy, draws=1).data)
    plain, gross = results
    for name, factor in (("consumer_surplus", 1.25), ("subsidies", 1.25), ("profit_by_plant", 1)):
        np.testing.assert_allclose(gross[name], factor * plain[name], rtol=1e-6, atol=1e-5)
    levied = 2 * (plain["stage"] != "change")
    np.testing.assert_allclose(gross["price"], 1.25 * (plain["price"] + levied), atol=1e-6)
    np.testing.assert_allclose(gross["profit_by_brand"], gross["profit_by_headquarters"])


@pytest.mark.filterwarnings("ignore::marketlab.DataWarning")
def test_rows_without_prices_may_spell_a_product_otherwise():
    away = world().sales["destination"] == "C11"
    unpriced = world().sales[away].drop(columns="price")
    unpriced["model"] = unpriced["model"].str.swapcase() + " "
    assert fit(world().sales[~away], unpriced=unpriced).game.data.sizes["product"] == 150
