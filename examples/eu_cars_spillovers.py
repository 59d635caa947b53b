"""A 25% British tariff on cars in 1999, and its effects in four other countries.

A model's assembly line supplies several countries, so lost British sales raise its cost in all of
them. The data are those of Goldberg and Verboven (2001), published on GitHub in
Peter-Sandager/Advanced-IO as "Project 1/cars.dta".

Demand and the scale elasticity are assumed, not estimated: a nested logit by class, with a price
coefficient of -0.2 for each thousand euros and rho of 0.4, one potential buyer for every four
people, and an elasticity of -0.05. Sales in these five countries stand in for output.

    python examples/eu_cars_spillovers.py cars.dta
"""

import sys

import pandas as pd

import marketlab as ml

# Two firms share the label "Toyota", so firms keep their codes. Countries have different codes as
# markets and as places of assembly, so they take their labels.
with pd.read_stata(sys.argv[1], convert_categoricals=False, iterator=True) as file:
    frame, labels = file.read().query("ye == 99"), file.value_labels()
frame = frame.assign(
    sold_in=frame["ma"].map(labels["market"]),
    made_in=frame["loc"].map(labels["location"]),
    price=frame["eurpr"] / 1000,
    sales=frame["qu"] / 1000,
    buyers=frame["pop"] / 4000,
)
market = ml.Market.from_frame(
    frame,
    destination="sold_in",
    period="ye",
    firm="frm",
    product="co",
    price="price",
    quantity="sales",
    size="buyers",
    origin="made_in",
    sales_tax="tax",
    home="UK",
)
demand = ml.NestedLogit(market, price_coefficient=-0.2, rho=0.4, nest="cla")
tariff = ml.TariffSchedule().on_goods(0.25, importer="UK")

for elasticity in (0.0, -0.05):
    supply = ml.Supply.calibrate(demand, ml.Bertrand(), elasticity, negative_costs="keep")
    result = ml.counterfactual(supply, tariff)
    print(result, "Money is in millions of euros.", sep="\n\n")
    table = result.by("destination")[["exits", "price_change", "quantity_change", "profit_change"]]
    print(table.to_string(float_format="{:+z.2%}".format), end="\n\n")
