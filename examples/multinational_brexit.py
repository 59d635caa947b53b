"""The Brexit exercise of Arkolakis, Eckert and Shi (2023, section 6.1), on a synthetic world.

    python examples/multinational_brexit.py [figure.png]

The ten countries are made up, and the names "UK" and "EU" are only labels. The model is calibrated
to their trade, affiliate sales and affiliate counts. Then the costs of trade, of producing abroad
and of opening a plant rise by 10% between the two sides, one after another.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

import marketlab as ml

world = ml.datasets.synthetic_multinationals(10)
countries = world.countries.replace({"c04": "UK"})
pairs = world.pairs.replace({"c04": "UK"})
model = ml.multinational.LocationModel.calibrate(
    countries, pairs, "log(distance) + border + language"
)
print(model.calibration, end="\n\n")
error = (model.calibration.elasticities - world.elasticities).abs().values.max()
print(f"The elasticities are within {error:.0e} of the true ones.", end="\n\n")

union = ml.multinational.Frictions(groups={"EU": ["c02", "c03", "c05", "c06", "c08"]})
trade = union.on_trade(0.1, "UK", "EU", reciprocal=True)
production = trade.on_production(0.1, "UK", "EU", reciprocal=True)
steps = {
    "Trade": trade,
    "And production": production,
    "And fixed costs": production.on_fixed_costs(0.1, "UK", "EU", reciprocal=True),
}
results = {name: ml.counterfactual(model, frictions=each) for name, each in steps.items()}
changes = pd.DataFrame({name: each.to_frame().real_wage_change for name, each in results.items()})
print(ml.Table("Real wages after each step", changes, dict.fromkeys(steps, "+.2%")), end="\n\n")
print(results["And fixed costs"], end="\n\n")

figure = plt.figure(figsize=(11, 11), layout="constrained")
for row, (name, result) in zip(figure.subfigures(3), results.items()):
    row.suptitle(name, fontweight="bold")
    wages, plants = row.subplots(1, 2)
    result.plot(ax=wages)
    result.plot_affiliates(ax=plants)
path = sys.argv[1] if sys.argv[1:] else "multinational_brexit.png"
figure.savefig(path, dpi=120)
print(f"The plots are in {path}.")
