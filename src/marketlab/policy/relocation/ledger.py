"""What each route of a game pays to whom, as the arrays that the compiled accounts work on."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.policy import route_levies
from marketlab.entry.plants.primitives import tax
from marketlab.errors import DataError
from marketlab.model.labels import fold
from marketlab.numerics.arrays import Array

#: What is booked to countries. The kernels rely on the order of the first four.
ENTRIES = (
    "consumer_surplus",
    "profit_by_headquarters",
    "profit_by_brand",
    "profit_by_plant",
    "variable_cost",
    "goods_duty",
    "parts_duty",
    "subsidies",
)
#: The primitives that say which country owns a product, for each way of attributing its profit.
OWNERS = {"headquarters": "headquarters", "brand": "brand_country"}
#: A destination's figures: each measure for each source, and then the share of each origin.
SOURCES = ("all", "domestic", "imported")
MEASURES = ("products", "price", "markup", "cost")


class Ledger(NamedTuple):
    """Products are sorted by firm. Countries are positions, and -1 is none of them."""

    #: As in the solver's primitives.
    appeal: Array
    shock: Array
    firm: Array
    alpha: Array
    size: Array
    #: One plus the sales tax, which turns the game's money into the buyer's.
    gross: Array
    #: Cost with duties and subsidies, infinite where nothing can be sold; and cost without them.
    delivered: Array
    cost: Array
    #: The country of each origin and destination.
    origin: Array
    destination: Array
    #: For headquarters and brand: each product's country, and whether its whole firm shares it.
    owner: Array
    undivided: Array
    #: For each flow of money: the amount a unit by route, its entry, and its country by origin
    #: and destination.
    amounts: Array
    entry: Array
    country: Array
    #: The accounts reported, as weights on the entries.
    weights: Array
    countries: int


def countries(game: PlantLocationGame) -> pd.Index:
    """Every country that buys, makes, owns or governs, as first spelt."""
    data, found = game._data, dict[str, Any]()
    for name in ("destination", "origin", *OWNERS.values()):
        if name in data and name in OWNERS.values() and data[name].dims != ("product",):
            raise DataError(f"{name} has dimensions {data[name].dims}, but needs ('product',).")
        for label in pd.Series(data[name].values).dropna() if name in data else ():
            found.setdefault(fold(label), label)
    if game.home is not None:
        found.setdefault(fold(game.home), game.home)
    return pd.Index(list(found.values()), name="country")


def accounts(game: PlantLocationGame, labour_share: float) -> pd.DataFrame:
    """Each account as weights on the entries, so that sums are bounded as a whole."""
    ways = [way for way, name in OWNERS.items() if name in game._data] + ["plant"]
    revenue = {"goods_duty": 1.0, "parts_duty": 1.0}
    rest = {"consumer_surplus": 1.0, "variable_cost": labour_share, "subsidies": -1.0, **revenue}
    rows = {
        "consumer_surplus": {"consumer_surplus": 1.0},
        **{f"profit_by_{way}": {f"profit_by_{way}": 1.0} for way in ways},
        "variable_cost": {"variable_cost": 1.0},
        "labour_cost": {"variable_cost": labour_share},
        **{name: {name: 1.0} for name in revenue},
        "tariff_revenue": revenue,
        "subsidies": {"subsidies": 1.0},
        **{f"net_by_{way}": {f"profit_by_{way}": 1.0, **rest} for way in ways},
    }
    return pd.DataFrame(list(rows.values()), list(rows), list(ENTRIES)).fillna(0.0)


def build_ledger(game: PlantLocationGame, weights: pd.DataFrame) -> Ledger:
    data, order, arrays = game._data, game._order, game._arrays
    codes = {fold(label): code for code, label in enumerate(countries(game))}

    def locate(labels: Any) -> Array:
        return np.array([-1 if pd.isna(each) else codes[fold(each)] for each in labels])

    origin, destination = locate(data["origin"].values), locate(data["destination"].values)
    owner = np.array(
        [locate(data[n].values if n in data else [None] * len(order)) for n in OWNERS.values()]
    )[:, order]
    least, most = (f.reduceat(owner, arrays.starts[:-1], axis=1) for f in (np.minimum, np.maximum))

    delivered = np.where(data["delta"].values[:, None] > -np.inf, game._delivered, np.inf)
    usable, levies = np.isfinite(delivered), route_levies(data, game.schedule, game.home)
    with np.errstate(invalid="ignore"):
        cost = data["cost"].values[:, :, None] * data["trade_cost"].values
        # No rate in this game falls on price.
        paid = levies.wedges.payments(np.zeros(cost.size), cost.ravel())
        from_home = paid["production_subsidy"] * levies.home_pays
        from_abroad = paid["production_subsidy"] - from_home
    maker, buyer = np.broadcast_arrays(origin[:, None], destination)
    home = locate([game.home])[0]
    flows = [
        ("variable_cost", cost.ravel(), maker),
        ("goods_duty", paid["goods_duty"], buyer),
        ("parts_duty", paid["parts_duty"], maker),
        ("subsidies", paid["consumer_subsidy"], buyer),
        ("subsidies", from_home, maker if home < 0 else np.full_like(maker, home)),
        ("subsidies", from_abroad, np.where(maker == home, -1, maker)),
    ]
    flows = flows[:1] + [flow for flow in flows[1:] if flow[1][usable.ravel()].any()]
    amounts = np.array([np.where(usable, flow[1].reshape(cost.shape), 0)[order] for flow in flows])
    return Ledger(
        arrays.appeal,
        arrays.shock,
        arrays.firm,
        data["alpha"].values,
        data["size"].values,
        1 + tax(data, "sales_tax").values,
        np.ascontiguousarray(delivered[order]),
        amounts[0],
        origin,
        destination,
        np.ascontiguousarray(owner),
        np.ascontiguousarray(least == most),
        amounts,
        np.array([ENTRIES.index(flow[0]) for flow in flows]),
        np.array([flow[2] for flow in flows]),
        np.array(weights.to_numpy(), order="C"),
        len(codes),
    )
