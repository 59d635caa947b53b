"""The Cournot equilibrium at a given profile (Castro-Vincenzi et al. 2026, equations 11 to 16)."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from marketlab.entry.plants.game import PlantLocationGame


def outcomes(game: "PlantLocationGame", plants: Array, sales: Array) -> xr.Dataset:
    from marketlab.entry.plants._kernels import lambert_w_array

    data, firms = game._data, game._firms
    alpha, size = data["alpha"].values, data["size"].values
    offered = np.where(plants[:, :, None], game._delivered, np.inf)
    cost = np.where(sales & (data["delta"].values > -np.inf), offered.min(axis=1), np.inf)
    sold = np.isfinite(cost)
    index = np.exp(data["delta"].values + data["xi"].values - alpha * cost - 1)
    by_firm = firms.sum(np.moveaxis(index, 1, 2).reshape(-1, len(firms.ids)))
    by_firm = np.moveaxis(by_firm.reshape(len(index), -1, firms.count), 2, 1)
    weight = lambert_w_array(np.ascontiguousarray(by_firm))
    # W / K is exp(-W), which stays finite for a firm with no sales.
    quantity = (
        size * index * (np.exp(-weight) / (1 + weight.sum(axis=1, keepdims=True)))[:, firms.ids]
    )
    markup = ((1 + weight) / alpha)[:, firms.ids]
    profit, dims = (markup * quantity).mean(axis=0), ("product", "destination")
    source = np.where(sold, data["origin"].values.astype(object)[offered.argmin(axis=1)], None)
    variables = {
        "price": (dims, cost + markup.mean(axis=0)),
        "quantity": (dims, quantity.mean(axis=0)),
        "marginal_cost": (dims, cost),
        "variable_profit": (dims, profit),
        "source": (dims, source),
        "consumer_surplus": (
            "destination",
            size / alpha * np.log1p(weight.sum(axis=1)).mean(axis=0),
        ),
    }
    return xr.Dataset(variables, game._coords("product", "destination"))
