"""Random synthetic worlds of multinationals, and their accounts worked out the slow way."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd

import marketlab as ml

KINDS = ("trade_cost", "production_cost", "fixed_cost")


def primitives(seed, count=4, spread=0.1, **changes):
    """The arguments of a LocationModel. Keywords replace them, or columns of its countries."""
    rng = np.random.default_rng(seed)
    columns = {
        "labour": 100 * rng.lognormal(0, 4 * spread, count),
        "productivity": rng.lognormal(0, spread, count),
        "firm_productivity": rng.lognormal(0, spread / 3, count),
        "entry_cost": rng.lognormal(0, spread, count),
        "plant_cost": rng.lognormal(0.5, 2 * spread, count),
    }
    columns |= {name: changes.pop(name) for name in columns if name in changes}
    abroad = 1 - np.eye(count)
    given = {
        name: np.exp(abroad * rng.uniform(*ends, (count, count)))
        for name, ends in zip(KINDS, [(0.3, 0.9), (0.1, 0.5), (0.0, 1.5)])
    }
    return given | {
        "countries": pd.DataFrame(columns, list("abcdefghijkl"[:count])),
        "tariff": np.zeros((count, count)),
        "tariff_revenue": "lost",
        "demand_elasticity": 4.0,
        "sourcing_elasticity": 4.5,
        "productivity_shape": 4.95,
        **changes,
    }


def wild(seed):
    """Unequal countries and elasticities, with some closed routes, tariffs and free plants."""
    rng = np.random.default_rng([seed, 1])
    count, sigma = rng.integers(2, 8), rng.uniform(2, 7)
    given = primitives(
        seed,
        count,
        rng.uniform(0.02, 0.4),
        demand_elasticity=sigma,
        sourcing_elasticity=rng.uniform(2, 9),
        productivity_shape=(sigma - 1) * rng.uniform(1.1, 2.5),
        tariff_revenue=["lost", "rebated"][seed % 2],
    )
    abroad = ~np.eye(count, dtype=bool)
    given["countries"]["plant_cost"] *= rng.choice([0, 0.02, 1, 1, 1, 20])
    given["tariff"] = abroad * rng.uniform(0, 0.3, abroad.shape) * (rng.random() < 0.5)
    given["production_cost"][abroad & (rng.random(abroad.shape) < rng.choice([0, 0.3]))] = np.inf
    for name in KINDS:
        given[name] **= rng.uniform(0.3, 2)
    return given


def solve(given):
    return ml.multinational.LocationModel(**given).solve()


def _firms(lines, fixed, least, shape, sigma):
    """Quadrature nodes over Pareto productivity, as (z, weight, the best of all sets)."""
    with np.errstate(all="ignore"):
        crossings = ((fixed[:, None] - fixed) / (lines[:, None] - lines)) ** (1 / (sigma - 1))
    crossings = crossings[np.isfinite(crossings) & (crossings > least)]
    edges = np.unique(np.r_[np.log(crossings / least), 0])
    # The integrand falls like exp(-decay t) in t = ln(z / least), and is smooth between edges.
    decay = shape - sigma + 1
    edges = np.union1d(edges, np.arange(0, 25 / decay, 2 / shape))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    logs = (edges[:-1, None] + half * (1 + nodes)).ravel()
    z, weight = least * np.exp(logs), (half * weights).ravel() * shape * np.exp(-shape * logs)
    return z, weight, np.argmax(lines - fixed / z[:, None] ** (sigma - 1), axis=1)


def accounts(given, wage, index, entrants, spending=None):
    """The paper's equations 10 to 14, at any wages, price indices and masses of entrants."""
    table, count = given["countries"], len(wage)
    sigma, theta = given["demand_elasticity"], given["sourcing_elasticity"]
    markup, tariff = sigma / (sigma - 1), given["tariff"]
    every = np.array(list(itertools.product([False, True], repeat=count)))
    income = wage * table["labour"].values
    spending = income if spending is None else spending
    flows, plants, cutoff = np.zeros((count,) * 3), np.zeros((count,) * 2), np.zeros(count)
    bills, survival = plants.copy(), cutoff.copy()
    for i, home in enumerate(table.itertuples()):
        open_to = np.isfinite(given["fixed_cost"][i])
        sets = every[~every[:, ~open_to].any(axis=1)]
        each = wage * home.plant_cost * np.where(open_to, given["fixed_cost"][i], 0)
        making = given["production_cost"][i] * wage / table["productivity"].values
        terms = sets[:, :, None] * (making[:, None] * given["trade_cost"] * (1 + tariff)) ** -theta
        with np.errstate(all="ignore"):
            prices = markup * terms.sum(axis=1) ** (-1 / theta)
            shares = np.nan_to_num(terms / terms.sum(axis=1, keepdims=True))
            revenue = spending * (prices / index) ** (1 - sigma)
            lines, fixed = revenue.sum(axis=1) / sigma, sets @ each
            even = np.nanmin(fixed / lines) ** (1 / (sigma - 1))
        least = home.firm_productivity
        z, weight, best = _firms(lines, fixed, least, given["productivity_shape"], sigma)
        sizes = np.bincount(best, weight * z ** (sigma - 1), len(sets))
        flows[i] = np.einsum("s,sln,sn->ln", sizes, shares, revenue)
        plants[i] = np.bincount(best, weight, len(sets)) @ sets
        bills[i], cutoff[i], survival[i] = (
            plants[i] * each,
            max(even, least),
            weight @ (best > 0),
        )
    trade = np.tensordot(entrants, flows, 1)
    duty = trade / markup * tariff / (1 + tariff) * (given["tariff_revenue"] == "rebated")
    entry = wage * table["entry_cost"].values
    return SimpleNamespace(
        flows=entrants[:, None, None] * flows,
        affiliates=entrants[:, None] * plants,
        cutoff=cutoff,
        survival=survival,
        profit=flows.sum(axis=(1, 2)) / sigma - bills.sum(axis=1),
        entry=entry,
        spending=income + duty.sum(axis=0),
        sold=trade.sum(axis=0),
        duty=duty.sum(axis=0),
        income=income,
        hired=(trade / markup - duty).sum(axis=1) + entrants @ bills + entrants * entry,
    )


def confirm(given, equilibrium):
    """Assert that it is one, from its wages, price indices and entrants, and any rebates."""
    data = equilibrium.data
    entrants = data["entrants"].values
    spending = data["spending"].values if given["tariff_revenue"] == "rebated" else None
    found = accounts(given, data["wage"].values, data["price_index"].values, entrants, spending)
    close = np.testing.assert_allclose
    assert (entrants >= 0).all()
    assert (found.profit < found.entry * (1 + 1e-8)).all()
    close(found.profit[entrants > 0], found.entry[entrants > 0], 1e-8)
    close(found.sold, found.spending, 1e-8)
    close(found.hired, found.income, 1e-8)
    for name in ("flows", "affiliates", "cutoff", "survival", "spending"):
        expected = getattr(found, name)
        close(data[name], expected, 1e-8, 1e-10 * expected.max(), err_msg=name)
    close(data["tariff_revenue"], found.duty, 1e-8)
    close(data["real_income"] * data["price_index"], found.spending / found.income * data["wage"])
