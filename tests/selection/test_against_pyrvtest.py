"""pyRVtest 0.4.0b9 uses the exact variance too, so the two agree on any instruments."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyblp
import pyRVtest as rv
import pytest

import marketlab as ml
from marketlab.selection import critical_values
from marketlab.selection.candidates import allow_for_demand

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:pyRVtest", "ignore::DeprecationWarning"
)
rv.options.verbose = False
Z = [f"z{k}" for k in range(5)]
PEERS = {"Bertrand": rv.Bertrand, "Cournot": rv.Cournot}
OURS = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}


@pytest.fixture(scope="module")
def frame():
    """Synthetic mixed logit markets, with orthonormal testing instruments."""
    rng, count = np.random.default_rng(0), 60 * 8
    frame = pd.DataFrame(
        {"market_ids": np.arange(count) // 8, "firm_ids": rng.integers(4, size=count)}
    )
    frame = frame.assign(
        nest=np.arange(count) % 2, shop=np.arange(count) % 8 // 3, tax=0.1, levy=0.2
    )
    frame = frame.assign(
        x=rng.uniform(0, 2, count), wage=rng.uniform(0, 2, count), v=rng.uniform(0, 2, count)
    )
    frame = ml.datasets.simulate_market(
        frame,
        lambda market: ml.NestedLogit(market, -1, 0.3, "nest"),
        ml.Bertrand(),
        utility=4 + frame.x + rng.normal(0, 0.3, count),
        cost_index=5 + frame.wage + frame.v / 2 + rng.normal(0, 0.3, count),
    )
    market = ml.Market.from_frame(frame)
    built = pd.concat(
        [ml.instruments.rival_sums(market, "x + wage", same_firm=own) for own in (False, True)],
        axis=1,
    )
    raw = np.c_[np.ones(count), frame.wage, built, frame.x]
    frame[Z] = np.linalg.qr(raw)[0][:, 2:] * np.sqrt(count)
    excluded = np.c_[
        frame.wage, frame.v, built, ml.instruments.differentiation(market, "x", kind="quadratic")
    ]
    frame[[f"demand_instruments{k}" for k in range(7)]] = excluded
    return frame.assign(
        clustering_ids=frame.market_ids,
        log_q=np.log(frame.shares),
        q1=frame.shares,
        q2=frame.shares**2,
    )


def peer(frame, formula="1 + wage", absorb=None, models=None, solve=None, **options):
    problem = rv.Problem(
        cost_formulation=rv.Formulation(formula, absorb=absorb and f"C({absorb})"),
        instrument_formulation=rv.Formulation("0 + " + " + ".join(Z)),
        product_data=frame,
        models=models or [model(ownership="firm_ids") for model in PEERS.values()],
        **options,
    )
    return problem.solve(**(solve or {}))


def assert_same(test, results, rtol=1e-8):
    upper = np.triu_indices(len(test.t), 1)
    np.testing.assert_allclose(test.t.to_numpy()[upper], results.TRV[0][upper], rtol=rtol)
    np.testing.assert_allclose(test.f.to_numpy()[upper], results.F[0][upper], rtol=rtol)


@pytest.mark.parametrize("cluster", [None, "clustering_ids"])
@pytest.mark.parametrize("absorb", [None, "firm_ids"])
@pytest.mark.parametrize(
    ("kind", "scale", "terms"),
    [("log", False, []), ("log", True, ["log_q"]), ("linear", "quadratic", ["q1", "q2"])],
)
def test_t_and_f(frame, kind, scale, terms, absorb, cluster):
    cost = {"log": ml.LogCost, "linear": ml.LinearCost}[kind]("wage", absorb=absorb, scale=scale)
    demand = ml.Logit(ml.Market.from_frame(frame), -1)
    expected = peer(
        frame,
        " + ".join(["0" if absorb else "1", "wage", *terms]),
        absorb,
        demand_params={"alpha": -1},
        endogenous_cost_component=terms or None,
        solve={"costs_type": kind, "clustering_adjustment": bool(cluster)},
    )
    assert_same(ml.compare_conduct(demand, OURS, cost, Z, cluster=cluster), expected)


@pytest.mark.parametrize("scale", [False, True])
def test_the_published_variance_is_exact_on_orthonormal_instruments(frame, scale):
    arguments = (
        ml.Logit(ml.Market.from_frame(frame), -1),
        OURS,
        ml.LogCost("wage", scale=scale),
        Z,
    )
    exact, published = (ml.compare_conduct(*arguments, variance=v) for v in ("exact", "published"))
    np.testing.assert_allclose(published.t, exact.t, rtol=1e-10)


def test_ols_is_output_as_an_exogenous_shifter(frame):
    demand, cost = (
        ml.Logit(ml.Market.from_frame(frame), -1),
        ml.LogCost("wage", scale=True, estimator="ols"),
    )
    expected = peer(
        frame, "1 + wage + log_q", demand_params={"alpha": -1}, solve={"costs_type": "log"}
    )
    assert_same(ml.compare_conduct(demand, OURS, cost, Z), expected)


@pytest.fixture(scope="module", params=["logit", "nested", "random"])
def estimated(request, frame):
    """pyblp's one-step estimates, and the demands here that must match them."""
    market, linear = ml.Market.from_frame(frame), pyblp.Formulation("1 + prices + x")
    options = {"instruments": [f"demand_instruments{k}" for k in range(7)]}
    tight = {"method": "1s", "optimization": pyblp.Optimization("bfgs", {"gtol": 1e-8})}
    if request.param == "logit":
        results = pyblp.Problem(linear, frame).solve(method="1s")
        fitted = [ml.Logit.fit(market, "x", **options)]
    elif request.param == "nested":
        results = pyblp.Problem(linear, frame.assign(nesting_ids=frame.nest)).solve(
            rho=0.3, **tight
        )
        fitted = [ml.NestedLogit.fit(market, "x", nest="nest", **options)]
    else:
        formulations, nodes = (
            (linear, pyblp.Formulation("0 + nest")),
            pyblp.Integration("product", 7),
        )
        results, fitted = (
            pyblp.Problem(formulations, frame, integration=nodes).solve(1.0, **tight),
            [],
        )
    return results, [ml.PyBLPDemand(market, results), *fitted]


@pytest.mark.parametrize(("scale", "cluster"), [(False, None), (True, "clustering_ids")])
@pytest.mark.slow
def test_estimated_demand(frame, estimated, scale, cluster):
    results, demands = estimated
    expected = peer(
        frame.assign(nesting_ids=frame.nest) if results.rho.size else frame,
        "0 + wage + q1" if scale else "0 + wage",
        "firm_ids",
        demand_results=results,
        endogenous_cost_component="q1" if scale else None,
        solve={
            "costs_type": "linear",
            "demand_adjustment": True,
            "clustering_adjustment": bool(cluster),
        },
    )
    cost = ml.LinearCost("wage", absorb="firm_ids", scale=scale)
    for demand in demands:
        known, allowed = (
            ml.compare_conduct(demand, OURS, cost, Z, cluster=cluster, estimated_demand=flag)
            for flag in (False, True)
        )
        assert_same(allowed, expected, rtol=1e-5)
        assert abs(allowed.f.iloc[0, 1] / known.f.iloc[0, 1] - 1) > 1e-3


@pytest.mark.slow
def test_pyrvtest_allows_for_demand_in_the_wrong_order_under_log_cost(
    frame, estimated, monkeypatch
):
    """It partials shifters out of d cost and then divides by cost; d log cost needs the reverse.

    test_compare.py checks the order used here against a numerical delta method.
    """
    results, (demand, *_) = estimated
    data = frame.assign(nesting_ids=frame.nest) if results.rho.size else frame
    expected = peer(
        data, demand_results=results, solve={"costs_type": "log", "demand_adjustment": True}
    )
    arguments = (demand, OURS, ml.LogCost("wage"), Z)
    ours = ml.compare_conduct(*arguments, estimated_demand=True)
    assert 1e-5 < abs(ours.f.iloc[0, 1] / expected.F[0][0, 1] - 1) < 0.1

    def in_their_order(demand, candidates):
        influence, shifters = (
            allow_for_demand(demand, candidates),
            np.c_[np.ones(len(frame)), frame.wage],
        )
        for each in candidates.values():
            slopes = (each.gradient * each.implied.cost).T
            each.gradient = (
                slopes - shifters @ np.linalg.lstsq(shifters, slopes)[0]
            ).T / each.implied.cost
        return influence

    monkeypatch.setattr("marketlab.selection.compare.allow_for_demand", in_their_order)
    assert_same(ml.compare_conduct(*arguments, estimated_demand=True), expected, rtol=1e-5)


def test_markups_of_other_conducts(frame, estimated):
    results, demands = estimated
    own = {"ownership": "firm_ids"}
    pairs = [
        (ml.Monopoly(), rv.Monopoly(**own)),
        (ml.PerfectCompetition(), rv.PerfectCompetition()),
        (ml.RuleOfThumb(1.4), rv.RuleOfThumb(phi=1.4)),
        (ml.ConstantMarkup("v"), rv.ConstantMarkup(markup="v")),
        (ml.Mixed([0, 1]), rv.MixCournotBertrand(mix_flag="sets_price", **own)),
        (
            ml.Bertrand(profit_weights=0.3),
            rv.PartialCollusion(kappa_specification=lambda f, g: 1 if f == g else 0.3, **own),
        ),
        (ml.Vertical("shop"), rv.Vertical(rv.Bertrand(ownership="shop"), rv.Bertrand(**own))),
        (ml.Vertical(), rv.Vertical(rv.Monopoly(**own), rv.Bertrand(**own))),
    ]
    data = frame.assign(sets_price=frame.firm_ids < 2)
    data = data.assign(nesting_ids=frame.nest) if results.rho.size else data
    expected = peer(data, models=[theirs for _, theirs in pairs], demand_results=results)
    for (ours, _), markups in zip(pairs, expected.markups):
        for demand in demands:
            np.testing.assert_allclose(
                ours.markups(demand), markups.ravel(), rtol=1e-6, err_msg=repr(ours)
            )


def test_taxes(frame):
    market = ml.Market.from_frame(frame, sales_tax="tax", unit_tax="levy")
    taxes = {"unit_tax": "levy", "advalorem_tax": "tax", "advalorem_payer": "consumer"}
    expected = peer(frame, demand_params={"alpha": -1}, solve={"costs_type": "log"}, **taxes)
    assert_same(ml.compare_conduct(ml.Logit(market, -1), OURS, ml.LogCost("wage"), Z), expected)


def test_critical_values_match_the_published_tables():
    folder = Path(rv.__file__).parent / "data"
    size, power = (
        pd.read_csv(folder / f"f_critical_values_{k}_rho.csv") for k in ("size", "power")
    )
    theirs = np.c_[size[["r_125", "r_10", "r_075"]], power[["r_50", "r_75", "r_95"]]]
    ours = np.array([critical_values.critical_values(k, rho) for k, rho in zip(size.K, size.rho)])
    # A value jumps from zero where the target first binds, and either simulation may jump first.
    both = (ours > 0) & (theirs > 0)
    assert ((ours > 0) != (theirs > 0)).mean() < 0.005
    assert np.abs(ours - theirs)[:, 3:][both[:, 3:]].max() < 0.15
    assert (np.abs(ours - theirs) < 0.5 + 0.05 * theirs)[:, :3][both[:, :3]].mean() > 0.995
