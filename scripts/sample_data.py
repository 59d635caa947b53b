"""Regenerate data/synthetic_cars.csv: made-up cars whose makers compete in quantities."""

from pathlib import Path

import numpy as np
import pandas as pd

import marketlab as ml

rng, count = np.random.default_rng(0), 60
models = pd.DataFrame(
    {
        "model": [f"model {k:02d}" for k in range(count)],
        "parent": rng.choice(list("ABCDE"), count, p=[0.35, 0.25, 0.2, 0.1, 0.1]),
        "segment": rng.choice(["sedan", "suv", "truck"], count),
        "country": rng.choice(["us", "jp", "de", "mx"], count, p=[0.55, 0.2, 0.1, 0.15]),
        "hp": rng.integers(120, 360, count),
    }
)
models["foreign_parts"] = (
    np.where(models["country"] == "us", 0.5, 0.85) + rng.uniform(-0.15, 0.15, count)
).round(2)
years = pd.DataFrame({"year": range(1999, 2019), "buyers": np.linspace(18_000, 21_000, 20).round()})
frame = years.merge(models, how="cross")
frame = frame[rng.uniform(size=len(frame)) < rng.uniform(0.5, 1, len(years)).repeat(count)]
place = frame.groupby(["year", "country"]).ngroup()
frame["exchange_rate"] = rng.normal(0, 0.15, place.max() + 1)[place].round(3) * (
    frame["country"] != "us"
)
frame["advertising"] = rng.uniform(0, 1, len(frame)).round(2)

quality, shock = rng.multivariate_normal([0, 0], [[0.01, 0.0005], [0.0005, 0.0004]], len(frame)).T
frame = ml.datasets.simulate_market(
    frame,
    lambda market: ml.NestedLogit(market, -0.12, 0.3, "segment"),
    ml.Cournot(),
    ml.LogCost(scale=True),
    utility=-7 + 1.5 * np.log(frame["hp"]) + 0.8 * frame["advertising"] + quality,
    cost_index=1.2 + 0.4 * np.log(frame["hp"]) + 0.5 * frame["exchange_rate"] + shock,
    output_coefficients=[-0.05],
    market="year",
    firm="parent",
    size="buyers",
)
frame["msrp"] = frame.pop("prices").round(3)
frame["sales"] = (frame.pop("shares") * frame["buyers"]).round(3)
frame.to_csv(Path(__file__).parents[1] / "data" / "synthetic_cars.csv", index=False)
