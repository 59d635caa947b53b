"""Two subsidies to home brands, when firms choose what to develop and where to sell it.

The data are synthetic: 80 firms with 3 potential products each, in 6 countries. The script
estimates the four fixed-cost parameters, then runs the experiments of Sabal (2025, section 7) at
the least rejected point. It takes the price coefficient as known, and Bertrand conduct.

    python examples/portfolio_entry.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import marketlab as ml

world = ml.datasets.synthetic_portfolios()
sales, potential = (
    table.assign(brands=np.where(table["origin"] == "c01", "home", "foreign"))
    for table in (world.sales, world.potential)
)
market = ml.Market.from_frame(
    sales, destination="country", origin="origin", quantity="quantity", size="size", home="c01"
)
game = ml.entry.PortfolioGame(
    ml.Supply.calibrate(ml.Logit(market, -0.2), ml.Bertrand()),
    potential,
    quality="log(hp) + domestic + C(country)",
    cost="log(hp) + C(origin)",
)
print(game, game.check_submodularity(), sep="\n\n", end="\n\n")

grid = {
    "entry_mean": np.arange(1.5, 4.1, 0.25),
    "entry_sd": [0.25, 0.5, 0.75, 1, 1.5, 2, 3],
    "portfolio_mean": np.arange(4, 6.1, 0.25),
    "portfolio_sd": [0.25, 0.5, 1, 1.5, 2, 3],
}
estimate = ml.entry.estimate_portfolio_costs(game, grid, developed=world.developed)
print(estimate, f"The truth is {world.parameters}.", sep="\n\n", end="\n\n")

# Passing the estimate itself would give bounds over every accepted point.
model = ml.entry.PortfolioModel(game, estimate.region.closest)
policies = {
    "20% of home brands' cost": ml.TariffSchedule().subsidise_production(0.2, origins=["c01"]),
    "50% of their price at home": ml.TariffSchedule().subsidise_consumers(0.5, origins=["c01"]),
}
results = {name: ml.counterfactual(model, each, by="brands") for name, each in policies.items()}

figure = plt.figure(figsize=(17, 8), layout="constrained")
for row, (name, result) in zip(figure.subfigures(2), results.items()):
    print(result.summary("home"), end="\n\n")
    row.suptitle(f"A subsidy of {name}", fontweight="bold")
    surplus, *others = row.subplots(1, 4)
    result.plot(ax=surplus)
    for outcome, ax in zip(["products", "share", "profit"], others):
        result.plot(outcome, "home", ax=ax)
path = sys.argv[1] if sys.argv[1:] else "portfolio_entry.png"
figure.savefig(path, dpi=120)
print(f"Profits are in $ million. The plots are in {path}.")
