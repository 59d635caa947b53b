"""The model of brands at the paper's size: estimation, 1,000 draws of brand entry, and hat algebra.

The world is synthetic: 120 brands, 47 assembly countries, 74 markets and 15 years. The policy ends
an agreement among three countries. Times are CPU time on one thread. It takes about two minutes.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from nested_hats import NestedHats
from threadpoolctl import threadpool_limits
from timing import header

import marketlab as ml
from marketlab.multinational.brands.shocks import shock
from marketlab.multinational.brands.solver import Solver

mn = ml.multinational
BLOC, ACCURACY = ["c01", "c02", "c03"], 1e-12
WITHIN = {"importer": BLOC, "exporters": BLOC, "replace": True}
POLICY = {
    "schedule": ml.TariffSchedule().on_goods(0.1, **WITHIN).on_parts(0.03, **WITHIN),
    "agreements": mn.Agreements().end(BLOC),
}


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def least_times(functions, repeats):
    """Taking turns evens out a busy machine."""
    return np.min([[timed(each)[1] for each in functions] for _ in range(repeats)], axis=0)


def estimate(table, pairs):
    """Runs in a fresh process, so that the peak memory is the estimation's own."""

    def fit():
        columns = {"period": "year", "parts_tariff": "parts_tariff", "agreement": "deep"}
        return mn.BrandModel.fit(mn.BrandSales(table, pairs, **columns), controls="log(income)")

    with threadpool_limits(1):
        model, seconds = timed(fit)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return model, seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def nested_iteration(world, model):
    table, pairs = (each[each["year"] == model.period] for each in (world.sales, world.pairs))
    changed, (origin, destination) = pairs.copy(), (pairs["origin"], pairs["destination"])
    inside = origin.isin(BLOC) & destination.isin(BLOC) & (origin != destination)
    changed.loc[inside, ["tariff", "parts_tariff", "deep"]] = 0.1, 0.03, 0
    return NestedHats(table, pairs, changed, model.parameters)


def tuned(nested, exact, slacks):
    """The quickest damping and tolerance that are accurate enough."""
    grid = product((0.5, 0.6, 0.7, 0.8, 0.9, 1), (0.8, 0.9, 1), (1e-11, 3e-12, 1e-12), slacks)
    solvers = [partial(nested.solve, *settings) for settings in grid]
    solvers = [each for each in solvers if np.abs(each() / exact - 1).max() < ACCURACY]
    # A second round among the best keeps one noisy timing from picking a slow peer.
    solvers = [solvers[k] for k in least_times(solvers, 3).argsort()[:10]]
    return solvers[least_times(solvers, 20).argmin()]


def compare_hats(world, model):
    nested, ours = nested_iteration(world, model), partial(ml.counterfactual, model, **POLICY)
    exact = nested.solve(0.7, 1, 1e-14, 0)
    rows = {key: xr.DataArray(nested.table[key].to_numpy()) for key in ours().data["flows"].dims}
    error = np.abs(ours().data["flows"].sel(rows).values / exact - 1).max()
    assert error < ACCURACY
    baselines = {
        "nested iteration, each update half-way": partial(nested.solve, 0.5, 0.5, 3e-13, 0),
        "at the best damping for this policy": tuned(nested, exact, [0]),
        "and with inner loops cut short": tuned(nested, exact, [0.1, 1]),
    }
    assert all(np.abs(each() / exact - 1).max() < ACCURACY for each in baselines.values())
    # The baselines start from arrays of changes in frictions, so ours is timed from there too.
    change = shock(model, model._observed, *POLICY.values(), False)[0]
    elasticity = model.parameters.scale_elasticity

    def solve():
        return Solver(model._observed, change, elasticity).solve(model._layout.present)

    whole, seconds, *theirs = least_times([ours, solve, *baselines.values()], 30)
    print(f"Hat algebra, on {len(exact):,} flows that agree to {error:.0e}")
    print(f"  ml.counterfactual, from the schedule to the result: {1e3 * whole:.1f} ms")
    print(f"  its solver, from arrays: {1e3 * seconds:.1f} ms")
    for (name, solver), each in zip(baselines.items(), theirs):
        print(
            f"  {name}, from arrays (damping {solver.args[0]} and {solver.args[1]}): "
            f"{1e3 * each:.1f} ms, or {each / seconds:.1f} times the solver and "
            f"{each / whole:.1f} times the whole"
        )


def main():
    header("Brands in motion")
    # A process inherits its parent's peak memory, so this one starts before the world is drawn.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(int).result()
        world = ml.datasets.synthetic_brands(120, 47, 74, 15, models=15)
        model, seconds, peak = pool.submit(estimate, world.sales, world.pairs).result()
    rows = next(iter(model.regressions.values())).observations
    print(f"Estimation, on {rows:,} sourcing rows: {seconds:.1f} s, {peak:.2f} GB at the peak")

    compare_hats(world, model)
    draw = partial(ml.counterfactual, model, method="expected", **POLICY)
    with warnings.catch_warnings(action="ignore", category=ml.EquilibriumWarning):
        draw(draws=1)
        result, seconds = timed(partial(draw, draws=1000))
    print(f"1,000 draws of brand entry: {seconds:.0f} s", *result.warnings, sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
