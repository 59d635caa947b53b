"""From sales in 12 countries to bounds on a tariff's effects, when firms can move plants.

The data are synthetic, so the estimates can be compared with the truth.

    python examples/relocation.py
"""

import marketlab as ml

world = ml.datasets.synthetic_plants()
roles = ["destination", "origin", "headquarters", "firm", "price", "quantity"]
market = ml.Market.from_frame(
    world.sales, **{role: role for role in roles}, product="model", size="buyers", home="C00"
)

fit = ml.entry.fit_plant_game(
    market,
    world.pairs,
    demand="hq_domestic + log(hp):log(income)",
    sensitivity="log(income)",
    instruments="tariff + log(distance) + (tariff + log(distance)):log(income)",
    trade_cost="log(distance) + domestic",
    cost="log(hp) + log(hq_distance)",
    brand="brand",
)
print(fit, end="\n\n")

grid = {
    "plant_mean": [3, 3.5, 4, 4.5, 5, 6],
    "plant_sd": [0.25, 1, 2, 3],
    "entry_mean": [2, 2.25, 2.5, 2.75, 3],
    "entry_sd": [0.5, 1, 1.5],
    "home_bias": [-3, -2, -1],
}
estimate = ml.entry.estimate_plant_costs(fit.game, fit.plants, fit.sales, grid, draws=5)
print(
    estimate,
    f"The truth: {world.parameters}",
    estimate.untargeted_moments().round(2).to_string(),
    sep="\n\n",
)

tariff = ml.TariffSchedule().on_goods(0.25, importer="C00")
moving = ml.counterfactual(estimate, tariff)
held = ml.counterfactual(estimate, tariff, relocation=False)
print("", moving.summary("C00", beside=held), sep="\n")
