"""A multinational's exact policy function, against single solves on a grid of productivities.

The world is synthetic, with 30 countries, sigma 4 and theta 4.5. Single solves are timed through
`FirmProblem.solve`, and in a compiled loop that pays nothing for Python. The policy function is
timed through `FirmProblem.policy`, and then looked up at every grid point. Times are CPU seconds.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from numba import njit
from threadpoolctl import threadpool_limits
from timing import header

import marketlab as ml
from marketlab.multinational.locations._kernels import IN, best, opening

POINTS, SIGMA, THETA = 16_384, 4.0, 4.5
HEADQUARTERS = ["c01", "c08", "c15", "c23", "c30"]


@njit
def compiled_singles(firm, productivities):
    start, work = opening(firm), np.zeros(3, np.int64)
    sets = np.empty((len(productivities), len(start)), np.bool_)
    for row, z in enumerate(productivities):
        found = best(firm, z ** (SIGMA - 1), start, -np.inf, work)
        for j in range(len(start)):
            sets[row, j] = found[j] == IN
    return sets


def public_singles(firm, grid):
    return np.array([firm.solve(z).chosen for z in grid])


def exact(firm, grid):
    return firm.policy()(grid)


def timed(function, repeats):
    """Return the least CPU time, and the answer."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = function()
        times.append(time.process_time() - start)
    return min(times), answer


def grids(cutoffs, least):
    middles = (np.arange(POINTS) + 0.5) / POINTS
    shape = 1.65 * (SIGMA - 1)
    return {
        "log": cutoffs[0] * (cutoffs[-1] / cutoffs[0]) ** middles,
        # Quantiles among the firms that produce, since the rest are trivial.
        "Pareto": max(least, cutoffs[0]) * (1 - middles) ** (-1 / shape),
    }


def cold_equilibrium(data):
    countries = data[[name for name in data if data[name].dims == ("country",)]].to_dataframe()
    frictions = {
        name: data[name].values for name in ("trade_cost", "production_cost", "fixed_cost")
    }
    return ml.multinational.LocationModel(countries, **frictions).solve()


def compare(model):
    equilibrium, rows = model.solve(), {}
    for home in HEADQUARTERS:
        firm, least = equilibrium.firm(home), float(model.data["firm_productivity"].loc[home])
        cutoffs = firm.policy().cutoffs
        for name, grid in grids(cutoffs, least).items():
            ours, sets = timed(partial(exact, firm, grid), 20)
            loop, looped = timed(partial(compiled_singles, firm._ces, grid), 3)
            public, solved = timed(partial(public_singles, firm, grid), 1)
            assert (sets == looped).all() and (sets == solved).all()
            rows[home, name] = {
                "cut-offs": len(cutoffs),
                "policy, ms": 1000 * ours,
                "compiled, ms": 1000 * loop,
                "ratio": loop / ours,
                "solve, ms": 1000 * public,
                "ratio to solve": public / ours,
            }
    return pd.DataFrame(rows).T.astype({"cut-offs": int})


header("Policy function at 30 countries")
with threadpool_limits(1):
    world = ml.datasets.synthetic_multinationals(30, sourcing_elasticity=THETA)
    print(compare(world.model).round(2).to_string())
    print(f"\nAll {POINTS:,} answers agree on every grid.")
    seconds, _ = timed(
        partial(cold_equilibrium, ml.datasets.synthetic_multinationals(32).model.data), 3
    )
    print(f"A 32-country equilibrium from a cold start takes {seconds:.2f} s.")
