"""The four equations against statsmodels with dummies, on a design built here with pandas."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm

import marketlab as ml
from marketlab.multinational import BrandModel, BrandSales

COLUMNS = dict(period="year", segment="segment", parts_tariff="parts_tariff", agreement="deep")
CELL = ["year", "brand", "destination"]
pytestmark = pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")


def gravity_terms(frame, pairs, name, start, end):
    found = pairs.set_index(["year", "origin", "destination"]).loc[
        pd.MultiIndex.from_frame(frame[["year", start, end]])
    ]
    found.index = frame.index
    terms = {
        f"{name}: home": 1.0 * (frame[start] == frame[end]),
        f"{name}: log(distance)": np.log(found["distance"]),
        f"{name}: language": found["language"],
        f"{name}: agreement": found["deep"],
    }
    return pd.DataFrame(terms), found


def jackknife(model, estimates, clusters):
    """A Newton step without each cluster, on every dummy and slope, by statsmodels' derivatives."""
    steps = []
    for label in clusters.unique():
        rows = (clusters != label).to_numpy()
        used = model.exog[rows].any(axis=0)
        rest = sm.GLM(model.endog[rows], model.exog[rows][:, used], model.family)
        at = estimates.to_numpy()[used]
        curvature = -rest.hessian(at, scale=1, observed=True)
        unit = np.diag(curvature) ** -0.5
        inverse = np.linalg.pinv(curvature * np.outer(unit, unit), 1e-11, hermitian=True)
        steps.append(np.zeros(len(used)))
        steps[-1][used] = unit * (inverse @ (unit * rest.score(at, scale=1)))
    return np.sqrt((len(steps) - 1) * np.mean(np.square(steps), axis=0))


class Oracle:
    """A GLM with dummies, less the levels and terms whose outcomes are all at one bound."""

    def __init__(self, outcome, terms, effects, clusters, probit=False):
        keep = pd.Series(True, outcome.index)
        for _ in range(10 * probit):
            for bound in (0, 1):
                for each in effects:
                    alike = (outcome == bound)[keep].groupby(each[keep]).transform("all")
                    keep &= ~alike.reindex(keep.index, fill_value=False)
                if (outcome[keep & (terms["marketing: home"] == 1)] == bound).all():
                    keep &= terms["marketing: home"] == 0
        terms = terms.loc[:, terms[keep].nunique() > 1]
        dummies = [
            pd.get_dummies(each[keep], dtype=float, drop_first=k > 0)
            for k, each in enumerate(effects)
        ]
        family = (
            sm.families.Binomial(sm.families.links.Probit()) if probit else sm.families.Poisson()
        )
        model = sm.GLM(outcome[keep], pd.concat([terms[keep], *dummies], axis=1), family)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = model.fit(tol=1e-10).params
            fit = model.fit(start, method="newton")
        self.all, self.slopes = fit.params, fit.params[terms.columns]
        self.errors = pd.Series(jackknife(model, fit.params, clusters[keep]), self.all.index)
        self.kept, self.separated = keep.sum(), (~keep).sum()
        # A level that is gone was certain, one way or the other.
        for each in effects:
            mean = outcome.groupby(each).mean()
            for level in mean.index.difference(self.all.index):
                gone = level not in set(each[keep])
                self.all[level] = np.sign(mean[level] - 0.5) * np.inf if gone else 0.0

    def index(self, terms, *effects):
        total = terms[self.slopes.index] @ self.slopes
        return total + sum(each.map(self.all) for each in effects)


def sourcing(sales, pairs):
    sold = sales[sales["quantity"] > 0]
    plants = sales[["year", "brand", "headquarters", "origin"]].drop_duplicates()
    plants = plants.join(sold.groupby(["year", "origin"])["quantity"].sum(), ["year", "origin"])
    frame = plants.dropna().merge(sold[["year", "destination"]].drop_duplicates())
    counts = sold.groupby([*CELL, "origin"]).size().rename("count")
    frame = frame.join(counts, [*CELL, "origin"]).fillna({"count": 0})
    trade, route = gravity_terms(frame, pairs, "trade", "origin", "destination")
    production, parts = gravity_terms(frame, pairs, "production", "headquarters", "origin")
    terms = pd.concat([trade, production], axis=1)
    terms["log(1 + tariff)"] = np.log1p(route["tariff"])
    terms["log(1 + parts tariff)"] = np.log1p(parts["parts_tariff"])
    terms["log(output)"] = np.log(frame["quantity"])
    terms["cost: log(income)"] = np.log(route["income"])
    choice = frame["year"].astype(str) + frame["brand"] + frame["destination"]
    rows = frame.groupby(CELL)["count"].transform("sum") > 0
    origin = frame["origin"][rows]
    fit = Oracle(frame["count"][rows], terms[rows], [choice[rows], origin], origin)
    frame["weight"] = np.exp(fit.index(terms, frame["origin"]))
    cells = frame.groupby([*CELL, "headquarters"], as_index=False)["weight"].sum()
    return fit, cells.assign(cost=np.log(cells["weight"]) / fit.slopes["log(1 + tariff)"])


def by_hand(sales, pairs, by_segment):
    fits = {}
    fits["Sourcing"], cells = sourcing(sales, pairs)
    terms, route = gravity_terms(cells, pairs, "marketing", "headquarters", "destination")
    terms["cost: log(income)"] = np.log(route["income"])
    costed = terms.assign(**{"log(cost index)": cells["cost"]})
    brand, market = cells["brand"], cells["year"].astype(str) + cells["destination"]

    def lookup(values):
        return cells.join(values.rename("x"), list(values.index.names))["x"].fillna(0)

    def regress(outcome, terms, rows, probit=False):
        return Oracle(outcome[rows], terms[rows], [brand[rows], market[rows]], brand[rows], probit)

    present, total = lookup(sales.groupby(CELL)["quantity"].sum()) > 0, 0
    for segment, part in sales.groupby("segment") if by_segment else [(None, sales)]:
        label = f", {segment}" * by_segment
        sold = lookup(part.groupby(CELL)["quantity"].sum())
        offered = lookup(part[part["quantity"] > 0].groupby(CELL).size())
        size = lookup(part.groupby(["year", "destination"])["quantity"].sum())
        owned = lookup(part.groupby(["year", "brand"])["model"].nunique())
        shares = fits[f"Market share{label}"] = regress(sold / offered / size, costed, sold > 0)
        entry = fits[f"Model entry{label}"] = regress(offered / owned, costed, present, True)
        eta = -shares.slopes["log(cost index)"]
        sd = (1 - eta) / entry.slopes["log(cost index)"]
        # B.9, with the constant that makes the segment's mean log price 0.
        own = shares.index(costed, brand)
        level = (own * sold).sum() / sold.sum()
        profit = size / eta * np.exp((eta - 1) / eta * own + market.map(shares.all) + level / eta)
        z = entry.index(costed, brand, market)
        # Equation 18: the mean log fixed cost is the log profit less sd times the index.
        with np.errstate(invalid="ignore"):
            fixed = (np.exp(-sd * z + sd**2 / 2) * norm.cdf(z - sd)).fillna(0)
        total += (owned * profit * (norm.cdf(z) - fixed)).fillna(0)
    with np.errstate(divide="ignore"):
        terms["log(profit)"] = np.log(total)
    fits["Brand entry"] = regress(1.0 * present, terms, total > 0, True)
    return fits


def compare(sales, pairs, by_segment=False):
    data = BrandSales(sales, pairs, **COLUMNS)
    model = BrandModel.fit(data, controls="log(income)", by_segment=by_segment)
    expected = by_hand(sales, pairs, by_segment)
    assert model.regressions.keys() == expected.keys()
    for name, fit in model.regressions.items():
        oracle, terms = expected[name], fit.coefficients.index
        assert set(terms) == set(oracle.slopes.index), name
        assert (fit.observations, fit.separated) == (oracle.kept, oracle.separated), name
        np.testing.assert_allclose(fit.coefficients, oracle.slopes[terms], 1e-6, 1e-7, err_msg=name)
        np.testing.assert_allclose(fit.standard_errors, oracle.errors[terms], 1e-5, err_msg=name)
    return model


@pytest.mark.parametrize("segments", [1, 2])
def test_each_equation_matches_statsmodels(segments):
    world = ml.datasets.synthetic_brands(24, 7, 10, 2, segments=segments, seed=1)
    compare(world.sales, world.pairs, segments > 1)


def test_an_unbalanced_panel():
    world = ml.datasets.synthetic_brands(24, 7, 10, 2, seed=1)
    late = world.sales["brand"].isin(["b04", "b09"]) | (world.sales["destination"] == "c08")
    compare(world.sales[(world.sales["year"] == 2002) | ~late], world.pairs)


def test_separated_brands_and_a_home_that_separates():
    world = ml.datasets.synthetic_brands(24, 7, 10, 2, seed=1)
    sales = world.sales
    # Every brand sells at home, and one has a single model, which it offers wherever it enters.
    at_home = sales["destination"] == sales["headquarters"]
    first = sales[sales["quantity"] > 0].groupby(["year", "brand"]).head(1)
    first = first.assign(destination=first["headquarters"])
    sales = pd.concat([sales[(sales["quantity"] > 0) | ~at_home], first])
    sales = sales.drop_duplicates(["year", "model", "destination", "quantity"])
    sales = sales[~(sales.duplicated(["year", "model", "destination"]) & (sales["quantity"] > 0))]
    single = sales.query("brand == 'b01' and quantity > 0")["model"].mode()[0]
    sales = sales[(sales["brand"] != "b01") | (sales["model"] == single)]
    with pytest.warns(ml.MarketLabWarning, match="rows not separated: marketing: home"):
        model = compare(sales, world.pairs)
    assert model.regressions["Model entry"].separated > 0
    assert model.regressions["Brand entry"].separated >= len(first)
    assert "separated row" in repr(model)
    # Entry at home is free, so no ratio to it can be given. The other frictions stand.
    frictions = model.pair_frictions("c01")
    assert frictions["brand_entry"].isnull().all()
    assert frictions["model_entry"].notnull().all()
    assert model.ad_valorem()["brand_entry"].isnull().all()
