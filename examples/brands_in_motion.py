"""Head and Mayer's (2018) model on a synthetic world: estimate it, then end a trade agreement.

    python examples/brands_in_motion.py [figure.png]

The 40 brands and 16 countries are made up. Three large neighbours share a deep, tariff-free
agreement. They end it, and levy 10% on each other's cars and 3% on parts. It needs the gravity
extra.
"""

import sys

import matplotlib.pyplot as plt

import marketlab as ml
from marketlab.multinational import Agreements, BrandModel, BrandParameters, BrandSales

BLOC = ["c01", "c02", "c03"]

world = ml.datasets.synthetic_brands()
sales = BrandSales(
    world.sales, world.pairs, period="year", parts_tariff="parts_tariff", agreement="deep"
)
model = BrandModel.fit(sales, "home + log(distance) + language", controls="log(income)")
truth = BrandParameters(**world.parameters, frictions=world.frictions).to_frame()["value"]
estimates = model.to_frame().assign(truth=truth).droplevel("segment")
print(ml.Table("Estimates and the truth", estimates, dict.fromkeys(estimates, ".3f")), end="\n\n")

tariffs = ml.TariffSchedule()
for member in BLOC:
    others = [each for each in BLOC if each != member]
    tariffs = tariffs.on_goods(0.10, importer=member, exporters=others)
    tariffs = tariffs.on_parts(0.03, importer=member, exporters=others)
ended = Agreements().end(BLOC)
results = {
    "Hat algebra": ml.counterfactual(model, tariffs, agreements=ended),
    "Expected values": ml.counterfactual(
        model, tariffs, agreements=ended, method="expected", draws=200
    ),
}

figure = plt.figure(figsize=(11, 10), layout="constrained")
for row, (name, result) in zip(figure.subfigures(2), results.items()):
    print(result, end="\n\n")
    row.suptitle(name, fontweight="bold")
    output, surplus = row.subplots(1, 2)
    result.plot(ax=output)
    result.plot_surplus(ax=surplus)
path = sys.argv[1] if sys.argv[1:] else "brands_in_motion.png"
figure.savefig(path, dpi=120)
print(f"The plots are in {path}.")
