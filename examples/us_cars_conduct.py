"""The five conducts of Duarte et al. (2026) on US cars, 1980 to 2018, with logit demand.

The paper has a richer demand and plant output, so this does not replicate its Table 4.

    python examples/us_cars_conduct.py data_blp.csv [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import us_cars

import marketlab as ml

market = us_cars.build_market(us_cars.read(sys.argv[1]))
demand = us_cars.fit_demand(market)
print(demand, end="\n\n")

models = {
    "Bertrand": ml.Bertrand(),
    "Cournot": ml.Cournot(),
    "Asian firms set prices": ml.Mixed(us_cars.ASIA),
    "US firms set prices": ml.Mixed(us_cars.US),
    "European firms set quantities": ml.Mixed(us_cars.ASIA + us_cars.US),
}
tests = []
for title, scale, estimated in [
    ("Constant cost, with demand taken as known", False, False),
    ("Scale economies, allowing for demand's sampling error", True, True),
    ("Scale economies, with demand taken as known", True, False),
]:
    test = ml.compare_conduct(
        demand,
        models,
        cost=ml.LogCost(us_cars.COST, absorb="make", scale=scale),
        instruments=us_cars.supply_instruments(market),
        cluster="make",
        estimated_demand=estimated,
        negative_costs="drop",
    )
    print(title.upper(), test, sep="\n\n", end="\n\n")
    tests.append(test)

# The estimated scale economies make these markets unstable, so prices are predicted without them.
constant, _, scaled = tests
validation = ml.cross_validate(constant)
print(ml.instrument_distinctness(scaled), validation, sep="\n\n")

if len(sys.argv) > 2:
    figure, axes = plt.subplots(3, figsize=(10, 12), layout="constrained")
    constant.plot_lerner(ax=axes[0])
    constant.plot_pairs(ax=axes[1])
    validation.plot(ax=axes[2])
    figure.savefig(sys.argv[2], dpi=120)
