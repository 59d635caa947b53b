"""The three tariff scenarios of Duarte et al. (2026) on US cars in 2018.

This does not replicate the paper's tables. Demand is a logit, and the data have no parts
content or plant output, so these are assumed:

- foreign parts are 50% of a US-assembled car's, 62% of a Mexican one's and 95% of any other's,
  after the averages in the paper's section 2.3;
- a model's output is its US sales if it is assembled in the US, and four times those otherwise;
- the scale elasticity is -0.03, with a standard error of 0.01. At the paper's -0.114, dear cars'
  demand is so elastic here that the observed prices are unstable, and marketlab warns of that;
- US employment is 233,600 in assembly and 599,500 in parts, as the paper's Table 10 implies.

    python examples/us_cars_tariffs.py data_blp.csv [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import us_cars

import marketlab as ml

pd.set_option("display.width", 120, "display.max_columns", 20, "display.precision", 3)

frame = us_cars.read(sys.argv[1])
frame["foreign_parts"] = frame["country1"].map({"us": 0.5, "mx": 0.62}).fillna(0.95)
frame["output"] = frame["sales"] * np.where(frame["country1"] == "us", 1, 4)
# Sales in millions make every total a number of $ billion.
frame[["sales", "buyers", "output"]] /= 1e6
fitted = us_cars.fit_demand(us_cars.build_market(frame))
recent = frame.query("year >= 2002")
market = us_cars.build_market(recent, foreign_parts="foreign_parts", production="output")
demand = ml.Logit(market, price_coefficient=fitted.price_coefficient)
supplies = {
    "Cournot, scale": ml.Supply.calibrate(demand, ml.Cournot(), scale_elasticity=-0.03),
    "Bertrand": ml.Supply.calibrate(demand, ml.Bertrand()),
}

c1 = ml.TariffSchedule().on_goods(0.25, importer="us")
c2 = c1.on_parts(0.25, importer="us")
c3 = c2.on_parts(0.25, exporters=["us"])
results = ml.compare_scenarios(supplies, {"C1": c1, "C2": c2, "C3": c3}, markets=[2018])
print("Money is in $ billion.", results, sep="\n\n")

cars, reciprocal = results["Cournot, scale", "C1"], results["Cournot, scale", "C3"]
jobs = {"assembly": 233_600, "parts": 599_500}
tables = {
    "Profit changes by firm": results.to_frame(lambda r: r.by("firm")["profit_change"]),
    "Jobs added": results.to_frame(lambda r: r.employment(jobs)["added_jobs"]).round(-2),
    "Pass-through in C1": cars.decompose_pass_through(),
    "Surplus in C1 by purchase ($ thousand a buyer)": cars.surplus_by(purchase="source"),
    "Models at risk in C3": reciprocal.at_risk("segment", least_quantity=0.0025)
    .head(10)
    .filter(["product", "origin", "segment", "profit_change"]),
    "Ten points more US content in C3": reciprocal.reshoring().filter(
        ["product", "origin", "profit_change", "profit_gain"]
    ),
    "Changes in output in C3": reciprocal.output_growth(),
    "C3, over the scale elasticity alone": reciprocal.uncertainty(
        scale_error=0.01, estimated_demand=False
    ),
}
for title, table in tables.items():
    print(f"\n{title}\n{table}")

sweep = ml.sweep_rates(
    supplies["Bertrand"], ml.TariffSchedule().on_goods, np.arange(11) / 20, [2018]
)
print(f"\nUnder Bertrand with constant cost:\n{sweep}")

if len(sys.argv) > 2:
    figure, axes = plt.subplots(3, figsize=(8, 12), layout="constrained")
    reciprocal.plot_incidence("origin", ax=axes[0])
    reciprocal.plot(ax=axes[1])
    sweep.plot(ax=axes[2])
    figure.savefig(sys.argv[2], dpi=120)
