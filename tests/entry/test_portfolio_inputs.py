"""The portfolio game as users meet it: their tables, their models, their machines."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import marketlab as ml
from marketlab.display.intervals import interval

pytestmark = pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")

FITS = {"quality": "log(hp) + C(country)", "cost": "log(hp)"}
POINT = {"entry_mean": 0.5, "entry_sd": 1.0, "portfolio_mean": 1.0, "portfolio_sd": 1.0}
GRID = POINT | {"entry_mean": [-1.0, 0.5, 6.0], "portfolio_mean": [-1.0, 1.0, 8.0]}
TARIFF = ml.TariffSchedule().on_goods(0.2, importer="us")
NEW = {"model": ["new"], "maker": ["Ford"], "made": ["us"], "hp": [170.0]}
SLOPE = -0.5


def every_cell():
    """Six synthetic models in three countries. Only `sold` rows reach the Market."""
    rng = np.random.default_rng(0)
    models = pd.DataFrame(
        {
            "model": list("abcdef"),
            "maker": ["Ford", "Ford", "Honda", "Honda", "Audi", "Audi"],
            "base": ["us", "us", "jp", "jp", "de", "de"],
            "made": ["us", "us", "jp", "jp", "de", "de"],
            "hp": [100.0, 140, 120, 180, 160, 220],
            "body": [1, 2, 3, 1, 2, 3],
            "electric": [False, True, False, False, True, False],
        }
    )
    countries = pd.DataFrame(
        {"country": ["us", "jp", "de"], "buyers": [90.0, 50, 30], "vat": [0.0, 0.1, 0.2]}
    )
    cells = countries.merge(models, how="cross")
    return cells.assign(
        domestic=1.0 * (cells["country"] == cells["made"]),
        duty=lambda x: (1 - x["domestic"]) * (0.05 + x["vat"] + 0.02 * (x["made"] == "jp")),
        msrp=8 + cells["hp"] / 50 + rng.uniform(0, 1, 18),
        units=cells["buyers"] * rng.uniform(0.02, 0.08, 18),
        sold=~cells.index.isin([3, 6, 10, 13]),
    )


@pytest.fixture
def sales():
    return every_cell().query("sold").drop(columns="sold")


def market_of(sales, **roles):
    names = dict(destination="country", product="model", firm="maker", origin="made", home="us")
    return ml.Market.from_frame(
        sales, price="msrp", quantity="units", size="buyers", **(names | roles)
    )


def game_of(sales, potential=None, roles=(), **options):
    demand = ml.Logit(market_of(sales, **dict(roles)), SLOPE)
    supply = ml.Supply.calibrate(demand, ml.Bertrand())
    return ml.entry.PortfolioGame(supply, potential, **(FITS | options))


def filled(game):
    return game._cells.market._frame.set_index(["model", "country"])


def values(game, **options):
    return game.marginal_values(**({"draws": 2} | options))


def test_unsold_cells_are_filled_from_their_product_market_or_route(sales):
    roles = {"tariff": "duty", "sales_tax": "vat", "headquarters": "base"}
    found = filled(game_of(sales.sample(frac=1, random_state=1), roles=roles))
    truth = every_cell().set_index(["model", "country"]).drop(columns=["msrp", "units", "sold"])
    pd.testing.assert_frame_equal(found.loc[truth.index, truth.columns], truth)


def test_a_like_product_lends_only_what_stays_true(sales):
    new = pd.DataFrame({"model": ["new"], "like": "A", "maker": "Honda", "made": "jp"})
    found = filled(game_of(sales, new, {"tariff": "duty", "headquarters": "base"})).loc["new"]
    assert list(found["hp"]) == [100] * 3
    assert list(found["base"]) == ["jp"] * 3
    assert list(found["domestic"]) == [0, 1, 0]
    assert list(found["duty"]) == pytest.approx([0.07, 0, 0.27])


def test_rows_by_market_set_values_and_limit_entry(sales):
    new = pd.DataFrame({"model": "new", "country": ["de", "US"], "like": ["a", "b"]})
    game = game_of(sales, new)
    assert filled(game).loc["new", "hp"].to_dict() == {"us": 140, "de": 100}
    assert list(values(game).sel(product="new").isnull()) == [False, True, False]
    assert game.solve(POINT, draws=2).data["sales_upper"].sel(product="new", market="jp") == 0


def test_sales_keep_their_own_values(sales):
    sales.loc[(sales["model"] == "a") & (sales["country"] == "de"), "made"] = "de"
    with pytest.raises(ml.DataError, match=r"'made' is empty in 1 row \(a in jp\)"):
        game_of(sales)
    game = game_of(sales, pd.DataFrame({"model": ["a"], "made": "us"}))
    assert filled(game).loc["a", "made"].to_dict() == {"us": "us", "jp": "us", "de": "de"}


def test_a_column_whose_level_is_in_doubt_is_not_guessed(sales):
    # With each model sold only at home or only abroad, `domestic` looks like a model's own.
    apart = sales[(sales["domestic"] == 1) == sales["model"].isin(["a", "c", "e"])]
    with pytest.raises(ml.DataError, match="'domestic' is empty"):
        game_of(apart, quality="domestic")


def test_a_dummy_for_home_bias_reaches_a_new_origin(sales):
    found = filled(game_of(sales, pd.DataFrame(NEW | {"made": "kr"}))).loc["new"]
    assert list(found["domestic"]) == [0, 0, 0]
    assert found["duty"].isna().all()


def test_a_standard_name_does_not_capture_a_column_of_the_users(sales):
    sales["size"] = sales["hp"] / 40
    found = filled(game_of(sales, pd.DataFrame(NEW | {"size": 4.5}))).loc["new"]
    assert list(found["size"]) == [4.5] * 3
    assert list(found["buyers"]) == [90, 50, 30]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(NEW).rename(columns={"model": "product", "maker": "firm", "made": "origin"}),
        pd.DataFrame(NEW | {"maker": " ford", "made": "US", "hp": "170"}),
        pd.DataFrame(NEW).astype("category"),
        pd.DataFrame(NEW).convert_dtypes(),
        pd.DataFrame(NEW).set_index("model"),
        pd.DataFrame(NEW | {"like": ""}),
        pd.DataFrame(NEW).merge(pd.DataFrame({"country": ["de", "us", "jp"]}), how="cross"),
    ],
    ids=["standard", "spelling", "categorical", "nullable", "index", "blank", "by market"],
)
def test_the_form_of_the_table_changes_nothing(sales, table):
    before = table.copy(), sales.copy()
    xr.testing.assert_allclose(
        values(game_of(sales, table)), values(game_of(sales, pd.DataFrame(NEW)))
    )
    pd.testing.assert_frame_equal(table, before[0])
    pd.testing.assert_frame_equal(sales, before[1])


def test_shuffled_rows_get_the_same_draws(sales):
    first, second = (
        ml.counterfactual(ml.entry.PortfolioModel(game_of(rows), POINT), TARIFF, draws=5).data
        for rows in (sales, sales[::-1])
    )
    xr.testing.assert_allclose(first, second.reindex_like(first), atol=1e-8)


def test_a_column_that_like_would_hide_is_pointed_out(sales):
    with pytest.warns(ml.DataWarning, match="no column power"):
        game_of(sales, pd.DataFrame({"model": ["new"], "like": "a", "power": 400}))


def test_flags_and_clusters_are_matched_by_product(sales):
    def tested(**options):
        game = game_of(sales, pd.DataFrame(NEW))
        estimate = ml.entry.estimate_portfolio_costs(game, GRID, bins=(1, 1), draws=2, **options)
        return estimate.to_frame()

    expected = tested(developed=list("abcdef"), cluster="maker")
    makers = pd.Series({"new": "Ford"} | dict(zip(sales["model"], sales["maker"]))).sort_index()
    flags = {name: name != "new" for name in makers.index}
    for developed in (flags, pd.Series(flags).astype(int)):
        pd.testing.assert_frame_equal(tested(developed=developed, cluster=makers), expected)
    with pytest.raises(ml.DataError, match="index of cluster"):
        tested(cluster=makers.reset_index(drop=True))


def test_a_counterfactual_keeps_doubts_about_its_policy_and_estimate(sales):
    game, idle = game_of(sales), ml.TariffSchedule().on_goods(0.1, importer="us", exporters="us")
    grid = POINT | {"entry_mean": [0.4, 0.5]}
    estimate = ml.entry.estimate_portfolio_costs(game, grid, bins=(1, 1), draws=2)
    with pytest.warns(ml.DataWarning, match="fall on no product"):
        kept = " ".join(ml.counterfactual(estimate, idle, draws=2).warnings)
    assert "fall on no product" in kept and "grid's edge" in kept


def test_neither_the_order_of_rows_nor_integer_ids_matter(sales):
    certain = {"shock_covariance": np.zeros((2, 2))}
    expected = values(game_of(sales, pd.DataFrame(NEW), **certain))
    models, makers = dict(zip("abcdef", range(6, 0, -1))), {"Ford": 7, "Honda": 0, "Audi": 1}
    numbered = sales.assign(model=sales["model"].map(models), maker=sales["maker"].map(makers))
    table = pd.DataFrame({"model": [3, 0], "maker": [None, 7], "made": [None, "us"]})
    game = game_of(numbered.sample(frac=1, random_state=0), table.assign(hp=[None, 170]), **certain)
    assert game.data["firm"].dtype.kind == "i"
    order = [(models | {"new": 0})[name] for name in expected["product"].values]
    np.testing.assert_allclose(values(game).sel(product=order, market=["us", "jp", "de"]), expected)


@pytest.mark.parametrize("electric", [True, 1])
def test_expectations_are_least_squares_predictions(sales, electric):
    import statsmodels.formula.api as smf

    sales["body"] = sales["body"].astype("category")
    new = pd.DataFrame(NEW | {"body": 3, "electric": electric})
    quality, cost = "log(hp) + body + C(country)", "log(hp) + domestic + electric"
    game = game_of(sales, new, quality=quality, cost=cost)
    share = sales["units"] / sales["buyers"]
    outside = 1 - share.groupby(sales["country"]).transform("sum")
    owned = share.groupby([sales["country"], sales["maker"]]).transform("sum")
    sales["quality"] = np.log(share / outside) - SLOPE * sales["msrp"]
    sales["log_cost"] = np.log(sales["msrp"] + 1 / (SLOPE * (1 - owned)))
    added = pd.DataFrame({"country": ["us", "jp", "de"], "domestic": [1.0, 0, 0]})
    cells = pd.concat([every_cell(), added.merge(new.assign(electric=True), how="cross")])
    found = game.to_frame().loc[list(zip(cells["model"], cells["country"]))]
    residuals = []
    for name, formula in {"quality": quality, "log_cost": cost}.items():
        fit = smf.ols(f"{name} ~ {formula.replace('log', 'np.log')}", sales).fit()
        np.testing.assert_allclose(found[f"expected_{name}"], fit.predict(cells.reset_index()))
        residuals.append(fit.resid / np.sqrt(fit.df_resid))
    np.testing.assert_allclose(game.shock_covariance, np.inner(residuals, residuals))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"maker": ["Ford"]}, {}, "needs the column 'model'"),
        (NEW | {"maker": None}, {}, "'maker' is empty"),
        (NEW | {"maker": " "}, {}, "'maker' is empty"),
        (NEW | {"hp": None}, {}, r"'hp' is empty.*new in us"),
        (NEW | {"hp": "n/a"}, {}, "must hold numbers"),
        (NEW | {"made": "kr"}, {"roles": {"tariff": "duty"}}, r"'duty'.*new in us"),
        (NEW | {"maker": "Kia"}, {"quality": "C(maker)"}, "cannot be predicted.*new in us"),
        (NEW | {"country": "fr"}, {}, "called 'fr'"),
        (NEW | {"Country": "jp"}, {}, "Spell it 'country'"),
        (NEW | {"like": "a", "utility_change": 1}, {}, "Only add= takes"),
        (NEW | {"like": "z"}, {}, "called 'z'"),
        ({"model": ["a", "A"]}, {}, "repeats a.*'country'"),
        ({"model": ["a"], "country": "jp"}, {}, "where there are sales"),
        ({"model": ["a"], "maker": "Audi"}, {}, "disagree about the firm"),
        (NEW | {"expected_quality": 1.0}, {"quality": None}, "products that are sold too"),
        (NEW | {"expected_quality": 1.0}, {}, "not both"),
        (NEW, {"cost": None}, "Give cost= a formula"),
        (NEW, {"quality": "msrp"}, "do not know"),
        (NEW, {"portfolio_covariates": "domestic"}, "once a product"),
        (NEW, {"shock_covariance": [[1, 2], [2, 1]]}, "covariance matrix"),
    ],
)
def test_a_bad_table_is_refused(sales, table, options, message):
    with pytest.raises(ml.MarketLabError, match=message):
        game_of(sales, pd.DataFrame(table), **options)


def test_a_supply_that_the_game_cannot_use_is_refused(sales):
    market = market_of(sales)
    demand, years = ml.Logit(market, SLOPE), pd.concat([sales.assign(year=y) for y in (1, 2)])
    panel = ml.Logit(market_of(years.reset_index(drop=True), period="year"), SLOPE)
    nameless = ml.Logit(market_of(sales, product=None), SLOPE)
    for message, supply in {
        "constant marginal cost": ml.Supply.calibrate(demand, ml.Bertrand(), -0.05),
        "observed rows alone": ml.Supply.calibrate(demand, ml.SuppliedMarkups(np.ones(len(sales)))),
        "several periods": ml.Supply.calibrate(panel, ml.Bertrand()),
        "product=": ml.Supply.calibrate(nameless, ml.Bertrand()),
        "Supply": demand,
    }.items():
        with pytest.raises(ml.SpecificationError, match=message):
            ml.entry.PortfolioGame(supply, **FITS)


class OwnLogit(ml.Demand):
    def __init__(self, market, quality):
        super().__init__(market)
        self.quality = quality

    def market_shares(self, rows, prices):
        weights = np.exp(self.quality[rows] + SLOPE * prices)
        return weights / (1 + weights.sum())

    def market_surplus(self, rows, prices):
        return np.log1p(np.exp(self.quality[rows] + SLOPE * prices).sum()) / -SLOPE


class OwnCournot(ml.Conduct):
    def market_markups(self, state):
        return -(state.ownership * np.linalg.inv(state.jacobian).T) @ state.shares


def on(demand, conduct=None, potential=None, **options):
    supply = ml.Supply.calibrate(demand, conduct or ml.Bertrand())
    return ml.entry.PortfolioGame(supply, potential, **(FITS | options))


def assert_same_game(one, other):
    options = {"own": "all", "schedule": TARIFF}
    xr.testing.assert_allclose(values(one, **options), values(other, **options), rtol=1e-5)


def test_demands_that_reduce_to_logit_agree_with_it(sales):
    market, new = market_of(sales, sales_tax="vat"), pd.DataFrame(NEW | {"body": 2})
    agents = pd.DataFrame({"nu": [0.0, 0.0]})
    for demand in (
        ml.NestedLogit(market, SLOPE, 1e-9, "body"),
        ml.MixedLogit(market, agents, price_coefficient=SLOPE, tastes={"hp": "nu"}),
    ):
        assert_same_game(on(demand, None, new), on(ml.Logit(market, SLOPE), None, new))


def test_nested_logit_values_are_differences_of_counterfactual_profits(sales):
    market = market_of(sales)
    demand = ml.NestedLogit(market, SLOPE, 0.4, "body")
    supply = ml.Supply.calibrate(demand, ml.Bertrand())
    known = {
        "expected_quality": demand._quality(),
        "expected_log_cost": np.log(supply._implied.cost),
    }
    table = sales[["model", "country"]].assign(**known)
    game = ml.entry.PortfolioGame(supply, table)
    after = ml.counterfactual(supply, withdraw=["a"], markets=["us"]).data
    ford = after.where(after["firm"] == "Ford")
    profits = [
        ((ford[f"{when}price"] - ford[f"{when}marginal_cost"]) * ford[f"{when}quantity"]).sum()
        for when in ("baseline_", "")
    ]
    assert values(game).sel(product="a", market="us") == pytest.approx(profits[0] - profits[1])


def test_pyblp_demand_agrees_with_the_same_mixed_logit(sales):
    import pyblp

    frame = sales.assign(market_ids=sales["country"], prices=sales["msrp"])
    frame = frame.assign(shares=frame["units"] / frame["buyers"], demand_instruments0=frame["hp"])
    frame["demand_instruments1"] = frame["domestic"]
    agents = pd.DataFrame({"market_ids": np.repeat(["us", "jp", "de"], 2), "weights": 0.5})
    agents["nodes0"] = [-1.0, 1.0] * 3
    formulas = pyblp.Formulation("1 + prices"), pyblp.Formulation("0 + prices")
    results = pyblp.Problem(formulas, frame, agent_data=agents).solve(
        0.1, beta=[np.nan, SLOPE], optimization=pyblp.Optimization("return"), method="1s"
    )
    market, new = market_of(sales), pd.DataFrame(NEW | {"like": "b"})
    mixed = ml.MixedLogit(market, agents[:2][["nodes0"]], price_coefficient="-0.5 + 0.1 * nodes0")
    theirs = ml.PyBLPDemand(market, results)
    assert_same_game(on(theirs, None, new), on(mixed, None, new))
    with pytest.raises(ml.DataError, match="column like"):
        on(theirs, None, pd.DataFrame(NEW))


def test_a_users_demand_agrees_with_logit():
    sales = every_cell()
    market = market_of(sales)
    logit = ml.Logit(market, SLOPE)
    own, quality = OwnLogit(market, logit._quality()), logit._quality()
    # Its quality is in the units of price, and relative to the row that it is like.
    new = pd.DataFrame({"model": "new", "country": ["us"], "like": "a", "expected_quality": 1.0})
    table = sales[["model", "country"]].assign(expected_quality=quality)
    table = pd.concat([new.assign(expected_quality=quality[0] - SLOPE), table])
    games = (
        on(own, None, new, quality=None, shock_covariance=[[0.4, 0], [0, 0.01]]),
        on(logit, None, table, quality=None, shock_covariance=[[0.1, 0], [0, 0.01]]),
    )
    assert_same_game(*games)
    models = (ml.entry.PortfolioModel(game, POINT) for game in games)
    results = [ml.counterfactual(model, TARIFF, draws=1).data for model in models]
    xr.testing.assert_allclose(*results, rtol=1e-4, atol=1e-6)
    with pytest.raises(ml.SpecificationError, match="no mean utility"):
        on(own)
    with pytest.raises(ml.DataError, match="column like"):
        on(own, None, pd.DataFrame(NEW), quality=None)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (OwnCournot(), ml.Cournot()),
        (ml.Bertrand(profit_weights=0.0), ml.Bertrand()),
        (ml.Bertrand(profit_weights=1.0), ml.Monopoly()),
        (ml.Mixed(["Ford", "Honda", "Audi"]), ml.Bertrand()),
        (ml.Vertical("maker", integrated="always"), ml.Bertrand()),
    ],
    ids=["own", "no weight", "full weight", "mixed", "vertical"],
)
@pytest.mark.filterwarnings("ignore:Under Vertical conduct")
def test_equivalent_conducts_agree(sales, one, other):
    demand = ml.Logit(market_of(sales.assign(always=True), sales_tax="vat"), SLOPE)
    assert_same_game(*(on(demand, each, pd.DataFrame(NEW)) for each in (one, other)))


def test_a_lone_product_earns_both_vertical_margins(sales):
    from scipy.optimize import brentq

    demand = ml.Logit(market_of(sales), SLOPE)
    with pytest.warns(ml.EquilibriumWarning, match="at both margins"):
        game = on(demand, ml.Vertical(), shock_covariance=np.zeros((2, 2)))
    cell = game.data.sel(product="d", market="us")
    quality, cost = cell["expected_quality"].item(), np.exp(cell["expected_log_cost"].item())

    def share(markup):
        return 1 / (1 + np.exp(-quality - SLOPE * (cost + markup)))

    markup = brentq(lambda m: SLOPE * m + 1 / (1 - share(m)) + 1 / (1 - share(m)) ** 2, 0, 50)
    found = values(game, own="none", rivals="none").sel(product="d", market="us")
    assert found == pytest.approx(90 * markup * share(markup))


def study(game, **options):
    estimate = ml.entry.estimate_portfolio_costs(game, GRID, bins=(1, 1), draws=4, **options)
    points = pd.DataFrame([POINT, POINT | {"entry_mean": 1.0}])
    results = [
        ml.counterfactual(ml.entry.PortfolioModel(game, each), TARIFF, draws=4, **options)
        for each in (POINT, points)
    ]
    return [estimate.region.data, game.solve(POINT, draws=4, **options).data] + [
        each.data for each in results
    ]


def assert_same_study(game, executor):
    for ours, theirs in zip(study(game), study(game, executor=executor)):
        xr.testing.assert_identical(ours, theirs)


def test_threads_give_the_same_numbers(sales):
    with ThreadPoolExecutor(3) as pool:
        assert_same_study(game_of(sales), pool)


def test_processes_give_the_same_numbers(sales):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same_study(game_of(sales), pool)


@pytest.mark.slow
def test_dask_gives_the_same_numbers(sales):
    distributed = pytest.importorskip("distributed")
    quiet = dict(dashboard_address=None, worker_dashboard_address=None, silence_logs=50)
    with (
        distributed.LocalCluster(host="127.0.0.1", n_workers=1, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same_study(game_of(sales), client)


def fail(*arguments, **options):
    raise AssertionError("Finished work was done again.")


def test_a_counterfactual_resumes_only_from_its_own_checkpoint(sales, tmp_path, monkeypatch):
    def run(table=sales, schedule=TARIFF, point=POINT, **options):
        model = ml.entry.PortfolioModel(game_of(table), point)
        return ml.counterfactual(model, schedule, draws=3, **options).data

    path, plain = tmp_path / "points", run()
    xr.testing.assert_identical(run(checkpoint=path), plain)
    monkeypatch.setattr("marketlab.policy.portfolio.simulation._point", fail)
    xr.testing.assert_identical(run(checkpoint=path), plain)
    for change in (
        {"table": sales.assign(msrp=sales["msrp"] + 1)},
        {"schedule": ml.TariffSchedule().on_goods(0.3, importer="us")},
        {"point": POINT | {"entry_sd": 2.0}},
        {"by": "body"},
        {"seed": 1},
    ):
        with pytest.raises(ml.MarketLabError, match="checkpoint"):
            run(checkpoint=path, **change)


def test_an_estimate_resumes_only_from_its_own_checkpoint(sales, tmp_path):
    def run(table=sales, **options):
        game = game_of(table)
        return ml.entry.estimate_portfolio_costs(game, GRID, bins=(1, 1), draws=3, **options)

    path, plain = tmp_path / "grid", run().region.data
    for _ in range(2):
        xr.testing.assert_identical(run(checkpoint=path).region.data, plain)
    for change in ({"table": sales.assign(units=sales["units"] * 1.1)}, {"seed": 1}):
        with pytest.raises(ml.MarketLabError, match="checkpoint"):
            run(checkpoint=path, **change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markets": ["us"]}, "markets="),
        ({"relocation": False}, "relocation="),
        ({"by": "colour"}, "no column 'colour'"),
        ({"by": "domestic"}, "one value a product"),
        ({"draws": 0}, "draws"),
        ({"seed": -1}, "seed"),
        ({"executor": 4}, "executor"),
        ({"schedule": 0.2}, "TariffSchedule"),
        ({"schedule": ml.TariffSchedule().subsidise_production(0.2, firms=["Kia"])}, "Kia"),
    ],
)
def test_wrong_arguments_to_counterfactual_are_refused(sales, options, message):
    model = ml.entry.PortfolioModel(game_of(sales), POINT)
    with pytest.raises(ml.MarketLabError, match=message):
        ml.counterfactual(model, **({"schedule": TARIFF} | options))


def test_tables_and_plots_show_the_data(sales, tmp_path):
    from matplotlib.figure import Figure

    game = game_of(sales, pd.DataFrame(NEW))
    with pytest.raises(ml.SpecificationError, match="PortfolioModel"):
        ml.counterfactual(game, TARIFF)
    result = ml.counterfactual(ml.entry.PortfolioModel(game, POINT), TARIFF, draws=4)
    ends = result.data["share"].sel(group="Honda", market="us", stage="after", entry="fixed").values
    row = result.to_frame().loc[("share", "Honda", "us")]
    assert [row["after", "fixed", bound] for bound in ("lower", "upper")] == list(ends)
    assert interval(*(100 * ends)) in str(result.summary("honda"))
    ax = result.plot("share", "honda", ax=Figure().subplots())
    drawn = {each.get_label(): each.get_segments()[0][:, 0] for each in ax.collections}
    np.testing.assert_allclose(drawn["after, entry fixed"], 100 * ends)
    with pytest.raises(ml.MarketLabError, match="Kia"):
        result.summary("Kia")


def test_intervals_with_missing_or_infinite_ends():
    assert interval(1.0, np.nan) == interval(np.nan, 1.0) == ""
    assert interval(0.25, np.inf) == "[0.2500, inf]"
