"""A 25% British tariff on cars in 1999, when firms can move plants and withdraw models.

The whole chain, from sales in five countries to bounds on the tariff's effects. The data are those
of Goldberg and Verboven (2001), published on GitHub in Peter-Sandager/Advanced-IO as
"Project 1/cars.dta".

It illustrates the method, and is no estimate to quote. Few models have two plants, so one year
barely identifies the price coefficient or the cost of making a model elsewhere. These are assumed:
a price coefficient of -0.3 for each thousand euros, one potential buyer for every four people, each
brand's headquarters, and a 10% tariff on Japanese and Korean cars alone. Profit from other
countries is ignored, as are any plants that serve only them.

    python examples/relocation_eu_cars.py cars.dta
"""

import sys

import numpy as np
import pandas as pd

import marketlab as ml

# Latitude and longitude of each capital, under the data's own names.
CAPITALS = {
    "Belgium": (50.8, 4.4), "CheckRepublic": (50.1, 14.4), "France": (48.9, 2.4),
    "Germany": (52.5, 13.4), "Hungary": (47.5, 19.0), "Italy": (41.9, 12.5),
    "Japan": (35.7, 139.7), "Korea": (37.6, 127.0), "Netherlands": (52.4, 4.9),
    "Spain": (40.4, -3.7), "Sweden": (59.3, 18.1), "UK": (51.5, -0.1),
}  # fmt: skip
# A brand's base in or nearest to Europe: Ford and Opel are run from Germany.
BASES = {
    "CheckRepublic": "Skoda",
    "France": "Citroën Peugeot Renault",
    "Germany": "Audi BMW Ford MCC Mercedes OpelVauxhall Volkswagen",
    "Italy": "AlfaRomeo Fiat Lancia",
    "Japan": "Daihatsu Honda Mazda Mitsubishi NissanDatsun Subaru Suzuki Toyota",
    "Korea": "Daewoo Hyundai Kia",
    "Spain": "Seat",
    "Sweden": "Saab Volvo",
    "UK": "RoverTriumph",
}

latitude, longitude = np.radians(list(CAPITALS.values())).T
cosine = np.outer(np.sin(latitude), np.sin(latitude))
cosine += np.outer(np.cos(latitude), np.cos(latitude)) * np.cos(longitude[:, None] - longitude)
pairs = pd.MultiIndex.from_product([CAPITALS] * 2, names=["origin", "destination"]).to_frame(False)
pairs["distance"] = np.maximum(6371 * np.arccos(cosine.clip(max=1)), 150).ravel()
pairs["tariff"] = 0.1 * pairs["origin"].isin(["Japan", "Korea"])

# Two firms share the label "Toyota", so firms keep their codes.
with pd.read_stata(sys.argv[1], convert_categoricals=False, iterator=True) as file:
    frame, labels = file.read().query("ye == 99"), file.value_labels()
frame = frame.assign(
    destination=frame["ma"].map(labels["market"]),
    origin=frame["loc"].map(labels["location"]),
    brand=frame["brd"].map(labels["brand"]),
    base=lambda x: x["brand"].map({b: c for c, brands in BASES.items() for b in brands.split()}),
    price=frame["eurpr"] / 1000,
    sales=frame["qu"] / 1000,
    buyers=frame["pop"] / 4000,
    # A model's specification differs a little between countries.
    power=frame.groupby("co")["hp"].transform("mean"),
    weight=frame.groupby("co")["we"].transform("mean"),
)
market = ml.Market.from_frame(
    frame,
    destination="destination",
    origin="origin",
    headquarters="base",
    firm="frm",
    product="co",
    price="price",
    quantity="sales",
    size="buyers",
    sales_tax="tax",
    home="UK",
)
fit = ml.entry.fit_plant_game(
    market,
    pairs,
    price_coefficient=-0.3,
    demand="hq_domestic + log(hq_distance)",
    trade_cost="log(distance) + domestic",
    cost="log(power) + log(weight) + hq_domestic",
    brand="brand",
    cost_residuals="product",
)
print(fit, end="\n\n")

grid = {
    "plant_mean": [5, 7, 9, 11, 13],
    "plant_sd": [0.5, 2, 3.5],
    "entry_mean": [-3, -1, 1, 3],
    "entry_sd": [1, 2.5, 4],
    "home_bias": [-6.5, -5, -3.5, -2],
}
model = estimate = ml.entry.estimate_plant_costs(fit.game, fit.plants, fit.sales, grid, draws=10)
print(estimate, end="\n\n")
if estimate.region.empty:
    print("The data reject every grid point. What follows is at the least rejected one.\n")
    model = ml.entry.PlantModel(fit.game, estimate.region.closest)

tariff = ml.TariffSchedule().on_goods(0.25, importer="UK")
moving, staying = (ml.counterfactual(model, tariff, relocation=x) for x in (True, False))
print(moving.summary(beside=staying), "Sums are in millions of euros.", sep="\n\n")
