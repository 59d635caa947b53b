"""Synthetic sales in many countries, from a plant-location game whose parameters are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.entry.plants.equilibria import MOST_OPEN
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.errors import ConvergenceError, SpecificationError, check_count
from marketlab.numerics.arrays import Array

_FIXED_COSTS = dict(plant_mean=4.0, plant_sd=1.0, entry_mean=2.5, entry_sd=1.0, home_bias=-2.0)
_SHOCK_SD = 0.3


@dataclass(frozen=True, repr=False, eq=False)
class SyntheticPlants:
    """What `synthetic_plants` returns.

    Attributes:
        sales: One row for each model sold in each destination.
        pairs: The `distance` and `tariff`, a fraction, from every country to every other.
        game: The true game.
        parameters: The true parameters of its fixed costs.
    """

    sales: pd.DataFrame
    pairs: pd.DataFrame
    game: PlantLocationGame
    parameters: dict[str, float]


def synthetic_plants(
    firms: int = 30, products: int = 150, origins: int = 6, destinations: int = 12, *, seed: int = 0
) -> SyntheticPlants:
    """Return made-up sales at a Nash equilibrium of a plant-location game, and the game.

    Prices are in $ thousand and quantities in thousands, so fixed costs are in $ million. The
    truth, with `income` relative to a typical country's, is:

    - Price coefficient: `-0.2 + 0.05 log(income)`.
    - Utility: `0.8 hq_domestic + 0.5 log(hp) log(income)`, product and destination effects, and
      normal shocks with a standard deviation of 0.3.
    - Log trade cost: `0.04 log(distance) - 0.06 domestic`.
    - Log production cost: `0.6 log(hp) + 0.04 log(hq_distance)`, and brand and origin effects.
    - Log fixed costs: normal, with mean 4 for a plant and 2.5 for entry, and a standard deviation
      of 1 for both. The home bias is -2.

    Args:
        firms: How many firms. The larger ones have two brands.
        products: How many models, at least one a firm.
        origins: How many of the destinations can host plants and headquarters.
        destinations: How many countries.
        seed: Sets the draws.
    """
    counts = dict(firms=firms, products=products, origins=origins, destinations=destinations)
    for name, value in counts.items():
        check_count(name, value)
    if products < firms or destinations < origins:
        raise SpecificationError(
            "There must be as many products as firms, and destinations as origins."
        )
    rng = np.random.default_rng(seed)
    data, pairs = _primitives(rng, firms, products, origins, destinations)
    game = PlantLocationGame(data)
    plants, sales = _equilibrium(game, rng)

    # Firms choose before they see the shock that comes about.
    shock = rng.normal(0, _SHOCK_SD, (1, products, destinations))
    realised = data.drop_vars("xi").assign(xi=(data["xi"].dims, shock))
    outcome = PlantLocationGame(realised).outcomes(plants, sales)
    columns = ["firm", "brand", "headquarters", "hp", "income", "size"]
    table = xr.merge([data[columns], outcome[["source", "price", "quantity"]].drop_vars("firm")])
    frame = table.to_dataframe(["product", "destination"]).query("quantity > 0").reset_index()
    frame = frame.rename(columns={"product": "model", "source": "origin", "size": "buyers"})
    return SyntheticPlants(frame, pairs, game, dict(_FIXED_COSTS))


def _equilibrium(game: PlantLocationGame, rng: np.random.Generator) -> tuple[Array, Array]:
    """The first pure equilibrium. Fixed costs are drawn again if none can be listed."""
    true = _FIXED_COSTS
    for seed in rng.integers(2**31, size=200).tolist():
        costs = game.draw_fixed_costs(
            (true["plant_mean"], true["plant_sd"]),
            (true["entry_mean"], true["entry_sd"]),
            true["home_bias"],
            seed=seed,
        )
        bounds = game.solve(*costs)
        data = bounds.data
        unsolved = sum(
            int((data[f"{x}_lower"] != data[f"{x}_upper"]).sum()) for x in ("plants", "sales")
        )
        if unsolved <= MOST_OPEN and (found := bounds.nash_equilibria()).sizes["equilibrium"]:
            return found["plants"].values[0], found["sales"].values[0]
    raise ConvergenceError("No draw gave an equilibrium that could be found. Try a smaller world.")


def _primitives(
    rng: np.random.Generator, firms: int, products: int, origins: int, destinations: int
) -> tuple[xr.Dataset, pd.DataFrame]:
    names = np.array([f"C{k:02d}" for k in range(destinations)])
    x, y = rng.uniform(0, 12, (2, destinations))
    distance, domestic = 0.5 + np.hypot(x[:, None] - x, y[:, None] - y), np.eye(destinations)
    tariff = rng.choice([0, 0.05, 0.1, 0.25], distance.shape) * (1 - domestic)
    pairs = pd.DataFrame(
        {
            "origin": names.repeat(destinations),
            "destination": np.tile(names, destinations),
            "distance": distance.ravel(),
            "tariff": tariff.ravel(),
        }
    )

    owner = np.sort(np.append(np.arange(firms), rng.integers(0, firms, products - firms)))
    brand = 2 * owner + (np.arange(products) - np.searchsorted(owner, owner) >= 4)
    base = (np.arange(firms) % origins)[owner]
    hp, income = rng.lognormal(0, 0.3, products), rng.lognormal(0, 0.4, destinations)
    level = 20 * hp**0.6 * rng.lognormal(0, 0.1, 2 * firms)[brand]
    alpha = 0.2 - 0.05 * np.log(income)
    # Utility rises with cost, so that dear products are not simply unpopular ones.
    appeal = rng.normal(np.log(10 / products), 0.5, products) + 0.2 * level
    delta = appeal[:, None] + 22 * (alpha - 0.2) + 0.8 * domestic[base]
    delta += 0.5 * np.outer(np.log(hp), np.log(income))
    cost = np.outer(level, rng.lognormal(0, 0.04, origins)) * distance[base, :origins] ** 0.04
    trade_cost = distance**0.04 * np.exp(-0.06 * domestic)
    xi = rng.normal(0, _SHOCK_SD, (10, products, destinations))

    variables = {
        "delta": (("product", "destination"), delta),
        "xi": (("shock", "product", "destination"), xi),
        "alpha": ("destination", alpha),
        "size": ("destination", -np.sort(-rng.lognormal(5.85, 0.5, destinations))),
        "income": ("destination", income),
        "cost": (("product", "origin"), cost),
        "trade_cost": (("origin", "destination"), trade_cost[:origins]),
        "tariff": (("origin", "destination"), tariff[:origins]),
        "firm": ("product", [f"F{k:02d}" for k in owner]),
        "brand": ("product", [f"F{k // 2:02d}{'ab'[k % 2]}" for k in brand]),
        "headquarters": ("product", names[base]),
        "hp": ("product", hp),
    }
    models = [f"M{k:03d}" for k in range(products)]
    coords = {"product": models, "origin": names[:origins], "destination": names}
    return xr.Dataset(variables, coords), pairs
