"""The US car data and models that us_cars_conduct.py and us_cars_tariffs.py share.

The data are those of Grieco, Murry and Yurukoglu (2024), published on GitHub in
charliemurry/grad-IO as "PS 2/data_blp.csv". They have no codebook, and `country1` is taken to be
the country of assembly. They have no plant output either, so US sales stand in for it.
"""

import pandas as pd

import marketlab as ml

US = ["cerberus", "chrysler", "dmc", "ford", "gm", "tesla"]
ASIA = [
    "daewoo",
    "daihatsu",
    "honda",
    "hyundai",
    "kia",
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
    frame = pd.read_csv(path)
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


def fit_demand(market: ml.Market) -> ml.Logit:
    """The exchange rate shifts price.

    That takes all the years: from 2002, where Duarte et al. (2026) start, it hardly moves prices.
    Nests by segment are left out, since their estimated rho is below 0.
    """
    return ml.Logit.fit(
        market,
        f"{CHARACTERISTICS} + segment + EV + sport",
        instruments="lag_pl_con",
        absorb="make + year",
        cluster="make",
    )


def supply_instruments(market: ml.Market) -> list:
    """Those of Duarte et al. (2026, section 5), but for demographics, which the file lacks."""
    return [
        ml.instruments.rival_counts(market, within="segment"),
        ml.instruments.rival_means(market, "lag_pl_con", within="segment"),
        "suv:trend",
    ]
