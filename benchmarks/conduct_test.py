"""A conduct test from DataFrame to result, against pyRVtest and against bare NumPy.

The data are synthetic two-product logit markets with scale economies: experiment 4 of Duarte et
al. (2026, Table 11). Every contender starts from the same DataFrame and ends with T and F.
"""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pyRVtest as rv
from timing import best_times, header

import marketlab as ml

rv.options.verbose = False
warnings.filterwarnings("ignore", module="pyRVtest")


def with_marketlab(frame):
    demand = ml.Logit(ml.Market.from_frame(frame), price_coefficient=-1)
    models = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}
    test = ml.compare_conduct(demand, models, ml.LinearCost("w1 + w2", scale=True), "rival_w1 + x1")
    # to_frame also looks up the critical values, as pyRVtest does.
    return tuple(test.to_frame()[["t", "f"]].iloc[0])


def with_pyrvtest(frame):
    results = rv.Problem(
        cost_formulation=rv.Formulation("1 + w1 + w2 + output"),
        instrument_formulation=rv.Formulation("0 + rival_w1 + x1"),
        product_data=frame.assign(output=frame["shares"]),
        demand_params={"alpha": -1},
        models=[rv.Bertrand(ownership="firm_ids"), rv.Cournot(ownership="firm_ids")],
        endogenous_cost_component="output",
    ).solve()
    return results.TRV[0][0, 1], results.F[0][0, 1]


def with_numpy(frame):
    """The closed form, with no checks, for single-product firms and markets numbered from 0."""
    s, p, market = (frame[name].to_numpy() for name in ("shares", "prices", "market_ids"))
    outside, n = 1 - np.bincount(market, s)[market], len(s)
    w = np.array([np.ones(n), frame["w1"], frame["w2"]])
    v = np.array([frame["rival_w1"], frame["x1"], s, p - 1 / (1 - s), p - 1 - s / outside])
    v -= np.linalg.solve(w @ w.T, w @ v.T).T @ w
    z, q, y = v[:2], v[2], v[3:]
    q_hat = np.linalg.solve(z @ z.T, z @ q) @ z
    omega = y - np.outer(y @ q_hat / (q @ q_hat), q)
    z_e = z[0] - q_hat * (z[0] @ q_hat / (q_hat @ q_hat))
    z_e /= np.sqrt(z_e @ z_e / n)
    g = omega @ z_e / n
    h = np.outer(g, z_e)
    scores = 2 * h * omega - h**2
    t = np.sqrt(n) * (g[0] ** 2 - g[1] ** 2) / np.std(scores[0] - scores[1])
    phi = z_e * (omega - h)
    (a, c), (_, b) = phi @ phi.T / n
    return t, 2 * n * (b * g[0] ** 2 + a * g[1] ** 2 - 2 * c * g[0] * g[1]) / (
        (a + b) ** 2 - 4 * c**2
    )


def peak_memory(frame):
    tracemalloc.start()
    with_marketlab(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


header("Conduct test")
for markets, peer, repeats in [
    (10_000, with_pyrvtest, 5),
    (100_000, with_numpy, 25),
    (1_000_000, with_numpy, 5),
]:
    frame = ml.datasets.synthetic_duopolies(markets, cost_slope=-0.5)
    np.testing.assert_allclose(with_marketlab(frame), peer(frame), rtol=1e-7)
    times = best_times(
        {"ours": partial(with_marketlab, frame), "peer": partial(peer, frame)}, repeats
    )
    ours, theirs, name = times["ours"], times["peer"], peer.__name__.removeprefix("with_")
    ratio = (
        f"{theirs / ours:.0f} times as fast"
        if theirs > ours
        else f"{ours / theirs:.1f} times as long"
    )
    print(
        f"{markets:>9,} markets: marketlab {1e3 * ours:,.1f} ms, "
        f"{name} {1e3 * theirs:,.1f} ms: {ratio}"
    )
    print(
        f"{'':19}{1e9 * ours / markets:,.0f} ns and "
        f"{peak_memory(frame) / markets:,.0f} bytes a market"
    )
