"""Equilibria with multinationals, against brute force, quadrature and closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from threadpoolctl import threadpool_info, threadpool_limits

import marketlab as ml
from location_worlds import KINDS, accounts, confirm, primitives, solve, wild
from marketlab.multinational import Frictions, LocationModel
from marketlab.multinational.locations._kernels import envelope
from marketlab.multinational.locations.economy import Economy, State

ABROAD = 1 - np.eye(4)
TARIFF = ABROAD * np.random.default_rng(0).uniform(0, 0.4, (4, 4))


@pytest.mark.parametrize("theta", [2.2, 3.0, 4.5, 8.0])
def test_substitutes_and_complements_meet_the_papers_equations(theta):
    given = primitives(1, sourcing_elasticity=theta)
    confirm(given, equilibrium := solve(given))
    assert equilibrium.residual < 1e-10
    assert (equilibrium.data["affiliates"] > 0).any("headquarters").all()
    assert np.average(equilibrium.data["wage"], weights=given["countries"].labour) == pytest.approx(
        1
    )


def test_no_firm_enters_where_entry_is_dear():
    given = primitives(2, entry_cost=[1, 1, 30, 1])
    confirm(given, equilibrium := solve(given))
    assert equilibrium.data["entrants"].sel(country="c") == 0
    assert "No firm enters in c" in repr(equilibrium)


def test_every_firm_survives_when_plants_are_cheap():
    given = primitives(3, plant_cost=[0.02, 0.02, 0.0, 2.0])
    confirm(given, equilibrium := solve(given))
    assert list(equilibrium.data["survival"].values == 1) == [True, True, True, False]


def test_closed_routes_carry_nothing():
    given = primitives(4)
    for name, pair in zip(KINDS, [(0, 1), (1, 2), (2, 3)]):
        given[name][pair] = np.inf
    confirm(given, equilibrium := solve(given))
    data = equilibrium.data
    assert data["trade"][0, 1] == data["affiliates"][1, 2] == data["affiliates"][2, 3] == 0


def test_rebated_revenue_adds_up():
    given = primitives(5, tariff=TARIFF, tariff_revenue="rebated")
    confirm(given, equilibrium := solve(given))
    data = equilibrium.data
    assert_allclose(
        data["tariff_revenue"], (0.75 * data["trade"] * TARIFF / (1 + TARIFF)).sum(axis=0)
    )
    assert (data["real_income"] > data["real_wage"]).all()


def test_a_lost_tariff_is_an_iceberg_cost():
    given = primitives(5)
    iceberg = solve(given | {"trade_cost": given["trade_cost"] * (1 + TARIFF)})
    assert_allclose(solve(given | {"tariff": TARIFF}).to_frame(), iceberg.to_frame(), 1e-8)


@pytest.mark.parametrize("revenue", ["lost", "rebated"])
def test_walras_law_holds_off_equilibrium(revenue):
    given = primitives(6, tariff=TARIFF, tariff_revenue=revenue)
    wage, index, entrants, spending = np.random.default_rng(0).lognormal(0, 0.2, (4, 4))
    entrants, spending, index = 15 * entrants, 100 * spending, 0.3 * index
    economy = LocationModel(**given)._economy
    state = State(wage, spending * (0.75 * index) ** 3 / 4, entrants)
    totals = economy.totals(state, economy.policies(state))
    sold, duty, hired = economy.accounts(state, totals)
    slow = accounts(given, wage, index, entrants, spending)
    assert_allclose(
        [sold, duty, hired, totals.profit], [slow.sold, slow.duty, slow.hired, slow.profit], 1e-8
    )
    entry, goods, labour = np.expm1(economy.gaps(state, totals))
    assert np.abs(labour).min() > 0.01
    assert slow.income @ (goods - labour) == pytest.approx(entrants * slow.entry @ entry, rel=1e-10)


@pytest.mark.parametrize("theta", [2.5, 4.5])
def test_the_closed_form_without_fixed_costs(theta):
    given = primitives(7, 3, 0.03, plant_cost=0.0, sourcing_elasticity=theta)
    given["trade_cost"] **= 2
    given["production_cost"] **= 4
    labour, place, least, entry, _ = given["countries"].values.T
    mean = least**3 * 4.95 / (4.95 - 3)

    def world(x):
        wage, entrants = np.exp(x).reshape(2, 3)
        cost = (given["production_cost"] * wage / place)[:, :, None] * given["trade_cost"]
        reach = (cost**-theta).sum(axis=1)
        weight = (entrants * mean)[:, None] * (4 / 3 * reach ** (-1 / theta)) ** -3
        sales = weight / weight.sum(axis=0) * wage * labour
        return wage, entrants, weight, cost**-theta * (sales / reach)[:, None]

    def gaps(x):
        wage, entrants, _, flows = world(x)
        profit = flows.sum(axis=(1, 2)) / 4
        hired = 0.75 * flows.sum(axis=(0, 2)) + profit
        ratios = profit / (entrants * wage * entry), (hired / (wage * labour))[1:]
        return np.log(np.r_[*ratios, wage @ labour / labour.sum()])

    wage, entrants, weight, flows = world(fsolve(gaps, [0, 0, 0, 3, 3, 3], xtol=1e-12))
    data = solve(given).data
    assert_allclose(data["real_wage"], wage * weight.sum(axis=0) ** (1 / 3), 1e-8)
    assert_allclose(data["flows"], flows, 1e-8)
    assert_allclose(data["affiliates"], np.tile(entrants[:, None], 3), 1e-8)


@pytest.mark.parametrize("revenue", ["lost", "rebated"])
def test_gains_from_openness_are_against_the_closed_form_of_autarky(revenue):
    given = primitives(8, tariff=TARIFF, tariff_revenue=revenue)
    labour, place, least, entry, plant = given["countries"].values.T
    cutoff = least * (plant / (entry * 0.65)) ** (1 / 4.95)
    alone = 0.75 * place * cutoff * (labour / (4 * plant)) ** (1 / 3)
    gains = LocationModel(**given).gains_from_openness()
    assert_allclose(1 + gains, solve(given).data["real_income"] / alone, 1e-8)


def test_units_change_nothing_real():
    given = primitives(9)
    # Counting workers in thousands.
    units = dict(
        labour=1e-3, entry_cost=1e-3, plant_cost=1e-3, productivity=1e3, firm_productivity=1
    )
    before, after = (
        solve(given),
        solve(given | {"countries": given["countries"] * pd.Series(units)}),
    )
    assert_allclose(after.data["real_wage"], 1e3 * before.data["real_wage"], 1e-8)
    assert_allclose(after.data["affiliates"], before.data["affiliates"], 1e-7)


def test_matrices_are_read_by_their_labels():
    given = primitives(10, tariff=TARIFF)
    names = given["countries"].index
    shuffled = {
        name: pd.DataFrame(given[name], names, names).iloc[[2, 0, 3, 1], [1, 3, 2, 0]]
        for name in (*KINDS, "tariff")
    }
    found = solve(given | shuffled | {"countries": given["countries"][::-1]}).to_frame()
    assert list(found.index) == list("dcba")
    assert {each.layout for (firm,) in envelope.signatures for each in firm[:3]} == {"C"}
    assert_allclose(found[::-1], solve(given).to_frame(), 1e-7)


@pytest.mark.parametrize("labour", [[1, 1, 1], [1, 1, 1, 1], [1, 1, 1.5, 1.5], [1, 1.5, 1, 1]])
def test_firms_split_evenly_between_identical_countries(labour):
    count, ones = len(labour), dict(productivity=1, firm_productivity=1, entry_cost=1, plant_cost=1)
    frictions = {name: each ** (1 - np.eye(count)) for name, each in zip(KINDS, (1.5, 1.2, 1.0))}
    given = primitives(0, count, labour=100.0 * np.array(labour), **ones, **frictions)
    data = solve(given).data
    slow = accounts(given, *(data[name].values for name in ("wage", "price_index", "entrants")))
    # However brute force breaks ties, sums over each set of twins are the same.
    twins = np.unique(labour)[:, None] == labour
    assert_allclose(slow.profit, slow.entry, 1e-8)
    assert_allclose([twins @ slow.sold, twins @ slow.hired], [twins @ slow.income] * 2, 1e-8)
    assert_allclose(data["affiliates"].values @ twins.T, slow.affiliates @ twins.T, 1e-8)
    assert_allclose(data["trade"].sum("origin"), slow.income, 1e-8)
    assert data["affiliates"][0, -1] == data["affiliates"][0, -2]


def test_countries_that_differ_in_one_friction_are_not_twins():
    ones = dict(labour=100.0, productivity=1, firm_productivity=1, entry_cost=1, plant_cost=1)
    given = primitives(11, **ones)
    confirm(given, solve(given))


def test_an_equilibrium_where_many_firms_are_nearly_indifferent():
    assert solve(wild(29)).residual < 1e-10


def test_indifference_that_cannot_be_resolved_is_named():
    with pytest.raises(ml.ConvergenceError, match="indifferent between locations"):
        LocationModel(pd.DataFrame({"labour": [100.0, 200, 300]})).solve()


def test_goods_that_cannot_be_paid_for_are_refused():
    trade = [[1, 1.5], [np.inf, 1]]
    with pytest.raises(ml.SpecificationError, match="from a to b, but no chain"):
        solve(primitives(0, 2, trade_cost=trade, production_cost=np.inf))


def test_the_firms_problem_is_the_one_in_equilibrium():
    equilibrium = solve(primitives(1, tariff=TARIFF, tariff_revenue="rebated"))
    cutoff = equilibrium.data["cutoff"].sel(country="b").item()
    firm = equilibrium.firm("b")
    assert not np.any(firm.solve(cutoff * (1 - 1e-7)).chosen)
    assert np.any(firm.solve(cutoff * (1 + 1e-7)).chosen)


def test_an_executor_changes_nothing():
    model = LocationModel(**primitives(1))
    with ThreadPoolExecutor(2) as pool:
        assert model.solve(executor=pool).data.equals(model.solve().data)


def test_blas_has_one_thread_during_the_search(monkeypatch):
    seen, policies = set(), Economy.policies

    def spy(*arguments):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return policies(*arguments)

    monkeypatch.setattr(Economy, "policies", spy)
    with threadpool_limits(2):
        solve(primitives(1, 2))
    assert seen == {1}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"labour": [1, 0, 1, 1]}, "labour must be a positive number, and is not for b"),
        ({"plant_cost": [1, 1, np.nan, 1]}, "plant_cost must be"),
        ({"trade_cost": 0.0}, "where 1 is no friction"),
        ({"fixed_cost": np.full((4, 4), np.inf)}, "finite within a country"),
        ({"production_cost": np.ones((3, 3))}, "each of 4 countries"),
        ({"trade_cost": pd.DataFrame(1.0, list("abcx"), list("abcd"))}, "given once"),
        ({"trade_cost": "high"}, "must hold numbers"),
        ({"tariff": -1.0}, "a rate above -1"),
        ({"tariff": np.full((4, 4), 0.1)}, "0 within a country"),
        ({"tariff_revenue": "kept"}, "rebated"),
        ({"demand_elasticity": -4}, "positive numbers"),
        ({"productivity_shape": 3}, "mean sales would be infinite"),
        ({"countries": pd.DataFrame({"labour": 1.0, "country": list("abca")})}, "appear twice"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ml.MarketLabError, match=words):
        LocationModel(**primitives(0, **change))


def test_a_misspelt_column_does_not_pass_in_silence():
    with pytest.warns(ml.DataWarning, match="'plant_costs' is not used"):
        LocationModel(pd.DataFrame({"labour": [1.0, 2.0], "plant_costs": 0.0, "wage": 1.0}))


def test_frictions_in_the_wrong_place_or_units_are_pointed_out():
    countries = pd.DataFrame({"labour": [1.0, 2.0]})
    with pytest.warns(ml.DataWarning, match="an argument, by pair"):
        LocationModel(countries.assign(trade_cost=1.6))
    with pytest.warns(ml.DataWarning, match="60% is 1.6"):
        LocationModel(countries, trade_cost=0.6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This model has no fixed costs")
@pytest.mark.parametrize("seed", range(300))
def test_random_worlds_before_and_after_a_large_change(seed):
    given, none = wild(seed), Frictions()
    count, change = (
        len(given["countries"]),
        [
            none.on_trade(1, "a", reciprocal=True)
            .on_production(1, "a", reciprocal=True)
            .on_fixed_costs(3),
            none.on_production(np.inf),
            none.on_trade(np.inf, "a", reciprocal=True).on_production(np.inf, "a", reciprocal=True),
            none.on_trade(-0.1).on_production(-0.03),
        ][seed // 2 % 4],
    )
    result = ml.counterfactual(LocationModel(**given), frictions=change)
    assert max(result.before.residual, result.after.residual) < 1e-10
    if count < 6:
        confirm(given, result.before)
        confirm(
            given | {name: result.after.model.data[name].values for name in KINDS}, result.after
        )


def test_named_axes_decide_which_way_a_table_runs():
    countries = pd.DataFrame({"labour": [100, 100]}, ["a", "b"])
    routes = pd.DataFrame({"origin": list("aabb"), "destination": list("abab")})
    rates = routes.assign(rate=[0, 0.5, 0, 0]).set_index(["destination", "origin"])["rate"]
    for table in (rates.to_xarray(), rates.unstack(), rates.unstack().T):
        model = ml.multinational.LocationModel(
            countries, trade_cost=1.6, production_cost=1.3, tariff=table, tariff_revenue="rebated"
        )
        assert (model.solve().to_frame()["tariff_revenue"] > 0).tolist() == [False, True]
        # Selling in b alone, a plant in a delivers at 1.5 and one in b at 1.
        firm = ml.multinational.FirmProblem(1 + table, 0.05, pd.Series({"a": 0, "b": 1}))
        assert firm.solve(1.0).chosen.tolist() == [False, True]
