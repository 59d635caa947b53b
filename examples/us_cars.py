"""The US car data and models that us_cars_conduct.py and us_cars_tariffs.py share.

The data are those of Grieco, Murry and Yurukoglu (2024), published on GitHub in
charliemurry/grad-IO as "PS 2/data_blp.csv". They have no codebook, and `country1` is taken to be
the country of assembly. They have no plant output either, so US sales stand in for it.
"""

import pandas as pd

import marketlab as ml

US = ["ford", "gm", "cerberus", "tesla"]
ASIA = [
    "honda",
    "hyundai",
    "mazda",
    "mitsubishi",
    "nissan",
    "subaru",
    "suzuki",
    "toyota",
    "tata",
    "geely",
]
CHARACTERISTICS = (
    "log_height + log_footprint + log_hp + log_mpg + log_curbweight + log_number_trims"
    " + releaseYear + yearsSinceDesign"
)
COST = f"{CHARACTERISTICS} + segment + EV + sport + lag_pl_con + trend + I(trend ** 2)"


def read(path: str) -> pd.DataFrame:
    frame = pd.read_csv(path).query("year >= 2002")
    return frame.assign(
        buyers=frame["number_households"] / frame["newcar_replacement"],
        segment=frame[["car", "suv", "truck", "van"]].idxmax(axis=1),
        trend=frame["year"] - 2002,
    )


def build_market(frame: pd.DataFrame, **roles: str) -> ml.Market:
    """Prices are in $ thousand and quantities in cars, so totals are in $ thousand."""
    return ml.Market.from_frame(
        frame,
        market="year",
        firm="parent",
        product="model",
        price="msrp",
        quantity="sales",
        size="buyers",
        origin="country1",
        home="us",
        **roles,
    )


def fit_demand(market: ml.Market) -> ml.NestedLogit:
    """The exchange rate shifts price, and the crowding of a segment shifts shares within it.

    From 2002 the exchange rate hardly moves prices, so the price coefficient is weakly identified.
    This specification was picked, from many, as one that gives elastic demand and rho in range.
    """
    counts = [
        ml.instruments.rival_counts(market, within="segment", same_firm=own)
        for own in (False, True)
    ]
    return ml.NestedLogit.fit(
        market,
        CHARACTERISTICS,
        nest="segment",
        instruments=["lag_pl_con", *counts],
        absorb="model + year",
        cluster="model",
    )


def supply_instruments(market: ml.Market) -> list:
    """Those of Duarte et al. (2026, section 5), but for demographics, which the file lacks."""
    return [
        ml.instruments.rival_counts(market, within="segment"),
        ml.instruments.rival_means(market, "lag_pl_con", within="segment"),
        "suv:trend",
    ]
