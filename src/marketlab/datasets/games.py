"""Synthetic entry games."""

import numpy as np
import xarray as xr

from marketlab.errors import SpecificationError, check_count


def synthetic_plant_game(
    firms: int = 48,
    products: int = 460,
    origins: int = 24,
    destinations: int = 56,
    shocks: int = 10,
    *,
    seed: int = 0,
) -> xr.Dataset:
    """Return made-up primitives for `entry.PlantLocationGame`.

    The default size is that of Castro-Vincenzi et al. (2026). Prices are in $ thousand and sizes in
    thousands, so profits are in $ million. Countries lie on a plane, the largest can host plants,
    costs rise with distance from headquarters and from the buyer, and buyers favour home brands.

    Args:
        firms: How many firms. A few of them own most products.
        products: How many products, at least one a firm.
        origins: How many of the destinations can host plants.
        destinations: How many countries.
        shocks: How many equally likely demand shocks.
        seed: Sets the draws.
    """
    for name, value in dict(
        firms=firms, products=products, origins=origins, shocks=shocks, destinations=destinations
    ).items():
        check_count(name, value)
    if products < firms or destinations < origins:
        raise SpecificationError(
            "There must be as many products as firms, and destinations as origins."
        )
    rng = np.random.default_rng(seed)

    prominence = 0.15 + rng.pareto(2.5, firms)
    further = rng.choice(firms, products - firms, p=prominence / prominence.sum())
    owner = np.repeat(np.arange(firms), 1 + np.bincount(further, minlength=firms))
    base = rng.integers(0, max(1, origins // 2), firms)[owner]

    x, y = rng.uniform(0, 12, (destinations, 2)).T
    distance = 0.5 + np.hypot(x[:origins, None] - x, y[:origins, None] - y)
    domestic = np.eye(origins, destinations)
    duty = rng.choice([0, 0.025, 0.1, 0.25], destinations)

    level = rng.lognormal(3.0, 0.35, products)
    efficiency = rng.lognormal(0, 0.08, origins)
    sensitivity = rng.uniform(0.12, 0.2, destinations)
    buyers = -np.sort(-rng.lognormal(5.5, 1.5, destinations))
    # Utility rises with cost, so that dear products are not simply unpopular ones.
    appeal = rng.normal(np.log(2.5 / products), 1.0, products)
    utility = appeal[:, None] + np.outer(level, sensitivity) + 1.2 * domestic[base]

    names = np.array([f"C{k:02d}" for k in range(destinations)])
    data = xr.Dataset(
        coords={"product": np.arange(products), "origin": names[:origins], "destination": names}
    )
    data["delta"] = ("product", "destination"), utility
    data["xi"] = (
        ("shock", "product", "destination"),
        rng.normal(0, 0.7, (shocks, products, destinations)),
    )
    data["alpha"], data["size"] = ("destination", sensitivity), ("destination", buyers)
    data["cost"] = (
        ("product", "origin"),
        np.outer(level, efficiency) * distance[base, :origins] ** 0.038,
    )
    data["trade_cost"] = ("origin", "destination"), distance**0.037 / np.exp(0.065 * domestic)
    data["tariff"] = ("origin", "destination"), duty * (1 - domestic)
    data["firm"], data["headquarters"] = ("product", owner), ("product", names[base])
    return data
