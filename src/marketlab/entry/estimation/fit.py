"""The untargeted statistics of Table 7 in Castro-Vincenzi et al. (2026), at one profile."""

import numpy as np
import pandas as pd

from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.outcomes import outcomes
from marketlab.model.labels import Labelled, fold
from marketlab.numerics.arrays import Array


def statistics(game: PlantLocationGame, plants: Array, sales: Array) -> pd.DataFrame:
    """Means over the units with any sales, both plain and weighted by their quantities."""
    data, quantity = game._data, outcomes(game, plants, sales)["quantity"].values
    source = np.where(plants[:, :, None], game._delivered, np.inf).argmin(axis=1)
    flows = quantity[:, None] * (source[:, None] == np.arange(plants.shape[1])[:, None])
    origin, destination, home = (
        np.array([fold(label) for label in data[name].values])
        for name in ("origin", "destination", "headquarters")
    )

    def total(groups: Labelled, values: Array) -> Array:
        return groups.sum(values.T.astype(float)).T

    firms, made, sold = game._firms, flows.sum(axis=2), quantity > 0
    firm_sales = total(firms, quantity)
    by_product, by_market, by_firm = quantity.sum(1), quantity.sum(0), firm_sales.sum(1)
    ranked = -np.sort(-firm_sales, axis=0)
    exported = (flows * (origin[:, None] != destination)).sum(axis=2)
    made_at_home = total(firms, (made * (home[:, None] == origin)).sum(axis=1))
    sold_at_home = total(firms, (quantity * (home[:, None] == destination)).sum(axis=1))
    counts = {
        "products a firm": (total(firms, by_product > 0), by_firm),
        "destinations a product": (sold.sum(axis=1), by_product),
        "origins a product": ((made > 0).sum(axis=1), by_product),
        "destinations a firm": ((firm_sales > 0).sum(axis=1), by_firm),
        "origins a firm": ((total(firms, made) > 0).sum(axis=1), by_firm),
        "products a destination": (sold.sum(axis=0), by_market),
        "firms a destination": ((firm_sales > 0).sum(axis=0), by_market),
    }
    if "brand" in data:
        brands = total(Labelled.from_values(data["brand"].values, "brand"), quantity)
        counts["brands a destination"] = ((brands > 0).sum(axis=0), by_market)
    shares = {
        "share of a plant's output exported": (exported, made),
        "share of a firm's output made at home": (made_at_home, by_firm),
        "share of a firm's output sold at home": (sold_at_home, by_firm),
        "share of a destination's top firm": (ranked[0], by_market),
        "share of a destination's top three": (ranked[:3].sum(axis=0), by_market),
    }
    rows = {}
    for name, (values, weights) in (counts | shares).items():
        values, weights = values[weights > 0], weights[weights > 0]
        values = values / weights if name in shares else values
        rows[name] = (values.mean(), values @ weights / weights.sum()) if len(values) else (0, 0)
    return pd.DataFrame.from_dict(rows, "index", columns=["unweighted", "weighted"])
