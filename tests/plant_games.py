"""Small plant-location games, and their payoffs straight from the paper's equations."""

import numpy as np
import xarray as xr
from scipy.special import lambertw

import marketlab as ml


def small_game(rng, firms=None, most=11):
    """Return (primitives, plant_cost, entry_cost), with fierce rivalry and some twin products."""
    while True:
        products, origins, destinations = rng.integers(1, [5, 4, 4])
        if products * (origins + destinations) <= most:
            break
    twins = rng.uniform() < 0.3
    spread, shocks = 0.0 if twins else 1.0, rng.integers(1, 3)
    data = xr.Dataset(
        {
            "delta": (
                ("product", "destination"),
                rng.normal(2.5, 1) + spread * rng.normal(0, 0.5, (products, destinations)),
            ),
            "xi": (
                ("shock", "product", "destination"),
                spread * rng.normal(0, 0.5, (shocks, products, destinations)),
            ),
            "alpha": ("destination", rng.uniform(0.7, 1.3, destinations)),
            "size": ("destination", rng.uniform(5, 15, destinations)),
            "cost": (("product", "origin"), 1 + spread * rng.uniform(0, 1, (products, origins))),
            "trade_cost": (
                ("origin", "destination"),
                1 + spread * rng.uniform(0, 1, (origins, destinations)),
            ),
            "firm": ("product", rng.integers(firms or 3, size=products)),
        }
    )
    costs = [
        np.exp(rng.normal(0.3, 0.7) + spread * rng.normal(0, 0.5, (products, k)))
        for k in (origins, destinations)
    ]
    for cost in costs:
        cost[rng.uniform(size=cost.shape) < 0.15] = 0
    return data, *costs


def payoffs(data, plant_cost, entry_cost, profiles):
    """Each firm's profit at each profile, whose entries run over products, then places."""
    origins, firm = plant_cost.shape[1], np.unique(data["firm"].values, return_inverse=True)[1]
    chosen = profiles.reshape(len(profiles), len(firm), -1)
    plants, sales = chosen[..., :origins], chosen[..., origins:]
    alpha, landed = (
        data["alpha"].values,
        data["cost"].values[:, :, None] * data["trade_cost"].values,
    )
    cost = np.where(plants[..., None], landed, np.inf).min(axis=2)
    index = sales[:, None] * np.exp(
        data["delta"].values + data["xi"].values - alpha * cost[:, None] - 1
    )
    owns = firm == np.arange(firm.max() + 1)[:, None]
    weight = lambertw(np.einsum("fm,psmn->fpsn", owns, index)).real
    variable = (
        data["size"].values / alpha * weight * (1 + weight) / (1 + weight.sum(axis=0))
    ).mean(axis=2)
    return (
        variable.sum(axis=2)
        - owns @ ((plants * plant_cost).sum(axis=2) + (sales * entry_cost).sum(axis=2)).T
    )


def owners(data):
    places = data.sizes["origin"] + data.sizes["destination"]
    return np.repeat(np.unique(data["firm"].values, return_inverse=True)[1], places)


def flat(dataset, suffix=""):
    both = np.concatenate(
        [dataset[f"plants{suffix}"].values, dataset[f"sales{suffix}"].values], axis=-1
    )
    return both.reshape(*both.shape[:-2], both.shape[-2] * both.shape[-1])


def general_bounds(data, plant_cost, entry_cost, **options):
    """The same game through solve_ieds, with the signs of the paper's section 4.1.1."""
    products, origins = plant_cost.shape
    places = origins + entry_cost.shape[1]
    product, sale = (
        np.repeat(np.arange(products), places),
        np.tile(np.arange(places) >= origins, products),
    )
    signs = np.where((product[:, None] == product) & (sale[:, None] != sale), 1, -1)

    def payoff(firm, actions):
        return payoffs(data, plant_cost, entry_cost, actions[None])[firm, 0]

    return ml.entry.solve_ieds(payoff, owners(data), signs, **options)
