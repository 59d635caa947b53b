"""The US car data of Petrin (2002) and of Berry, Levinsohn and Pakes (1995), from pyblp."""

import pandas as pd

from marketlab.demand.mixed_logit import MixedLogit
from marketlab.model.market import Market


def _read(name: str) -> pd.DataFrame:
    import pyblp

    return pd.read_csv(getattr(pyblp.data, f"{name}_LOCATION"))


def petrin_market() -> Market:
    """Return Petrin's (2002) US cars, 1981 to 1993: 2,407 rows with pyblp's column names.

    Prices are in thousands of constant dollars and quantities in thousands of cars, so money
    totals are in millions. The origin is the brand's home region ("US", "JP" or "EU"), which only
    stands in for the place of assembly, and home is "US".

    Example:
        >>> market = ml.datasets.petrin_market()
        >>> len(market), len(market.markets), market.home
        (2407, 13, 'US')
    """
    return Market.from_frame(
        _read("PETRIN_PRODUCTS"), size="households", origin="region", home="US"
    )


def petrin_demand() -> MixedLogit:
    """Return mixed logit demand on `petrin_market`, with the agents that pyblp ships.

    The coefficients are the estimates in pyblp's Petrin tutorial, to two digits.
    """
    spreads = {"1": 0.03, "hpwt": 0.12, "space": -0.092, "air": -1.3, "mpd": -0.16, "fwd": 1.6}
    family = {"mi": 0.42, "sw": 0.17, "su": 0.10, "pv": 0.25}
    tastes = {name: f"{value} * nodes{k}" for k, (name, value) in enumerate(spreads.items())}
    tastes |= {name: f"{value} * log(fs) * fv" for name, value in family.items()}
    return MixedLogit(
        petrin_market(),
        _read("PETRIN_AGENTS"),
        price_coefficient="-(3.9 * low + 12 * mid + 24 * high) / income",
        tastes=tastes,
    )


def blp_market() -> Market:
    """Return the US cars of Berry, Levinsohn and Pakes (1995), 1971 to 1990: 2,217 rows.

    Prices are in thousands of 1983 dollars. The data have shares but no market size, so totals
    are for one household. Origins are as in `petrin_market`.
    """
    return Market.from_frame(_read("BLP_PRODUCTS"), product="car_ids", origin="region", home="US")
