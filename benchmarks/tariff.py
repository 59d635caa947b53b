"""A 25% tariff on all 13 of Petrin's markets, against pyblp's compute_prices.

Both start from inverted shares and recovered costs. marketlab's time includes welfare, and its
checks of stability and second-order conditions before and after; pyblp's is prices alone.
"""

import warnings

import numpy as np
import pandas as pd
import pyblp
from timing import best_times, header

import marketlab as ml

pyblp.options.verbose = False
# Under scale economies some imports exit, which the timing includes.
warnings.simplefilter("ignore", ml.MarketLabWarning)

problem = pyblp.Problem(
    (
        pyblp.Formulation("1 + hpwt + space"),
        pyblp.Formulation("1 + I(-prices) + hpwt + space + air + mpd + fwd + mi + sw + su + pv"),
    ),
    pd.read_csv(pyblp.data.PETRIN_PRODUCTS_LOCATION),
    pyblp.Formulation("0 + I(low / income) + I(mid / income) + I(high / income) + I(log(fs) * fv)"),
    pd.read_csv(pyblp.data.PETRIN_AGENTS_LOCATION),
)
sigma, pi = np.diag([0.03, 0, 0.12, -0.092, -1.3, -0.16, 1.6, 0, 0, 0, 0]), np.zeros((11, 4))
pi[1, :3], pi[7:, 3] = (3.9, 12, 24), (0.42, 0.17, 0.10, 0.25)
results = problem.solve(
    sigma, pi, optimization=pyblp.Optimization("return"), method="1s", check_optimality="gradient"
)

demand, tariff = ml.datasets.petrin_demand(), ml.TariffSchedule().on_goods(0.25)
bertrand = ml.Supply.calibrate(demand, ml.Bertrand())
cournot = ml.Supply.calibrate(demand, ml.Cournot(), scale_elasticity=-0.05)
costs = results.compute_costs() * np.where(demand.market.data.origin == "US", 1, 1.25)[:, None]


def with_marketlab(supply):
    result = ml.counterfactual(supply, tariff)
    return result.data.price.values, result.welfare


def with_pyblp(tolerance):
    iteration = pyblp.Iteration("simple", {"atol": tolerance})
    return results.compute_prices(costs=costs, iteration=iteration).ravel()


def residual(prices, cost=costs):
    """The largest first-order residual relative to price, by one yardstick for both."""
    return float(np.abs(bertrand.first_order_residuals(prices, cost) / prices).max())


prices = with_marketlab(bertrand)[0]
np.testing.assert_allclose(prices, with_pyblp(1e-16), rtol=1e-8)
ours = residual(
    prices, bertrand.production_cost * np.where(demand.market.data.origin == "US", 1, 1.25)
)
# pyblp's tolerance is absolute. This is the loosest at which it is within ten times our residual.
matched = next(
    (t for t in 10.0 ** -np.arange(12, 18) if residual(with_pyblp(t)) <= 10 * ours), 1e-17
)
times = best_times(
    {
        "bertrand": lambda: with_marketlab(bertrand),
        "cournot": lambda: with_marketlab(cournot),
        "default": lambda: with_pyblp(1e-12),
        "matched": lambda: with_pyblp(matched),
    },
    repeats=7,
)

header("Tariff on Petrin's 13 markets")
print(f"marketlab, Bertrand: {1e3 * times['bertrand']:.0f} ms, residual {ours:.0e}")
for name, tolerance in (("matched", matched), ("default", 1e-12)):
    print(
        f"pyblp, {name} tolerance of {tolerance:.0e}: {1e3 * times[name]:,.0f} ms, residual "
        f"{residual(with_pyblp(tolerance)):.0e}; marketlab is "
        f"{times[name] / times['bertrand']:.1f} times as fast"
    )
print(
    f"marketlab, Cournot with scale economies: {1e3 * times['cournot']:.0f} ms, "
    f"{times['cournot'] / times['bertrand']:.1f} times as long as Bertrand"
)
