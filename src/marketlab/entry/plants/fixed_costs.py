"""Log-normal fixed costs with one free location (Castro-Vincenzi et al. 2026, equations 17-19)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from marketlab.errors import SpecificationError, check_number
from marketlab.model.labels import by_name, fold
from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class Shocks:
    """One draw of the randomness in fixed costs, which any parameters can be put to."""

    location: Array
    plant: Array
    entry: Array

    @classmethod
    def draw(cls, data: xr.Dataset, seed: Any) -> "Shocks":
        rng = np.random.default_rng(seed)
        products, origins, destinations = map(data.get_index, ("product", "origin", "destination"))
        return cls(
            by_name(rng.gumbel(size=data["cost"].shape), products, origins),
            by_name(rng.standard_normal(data["cost"].shape), products, origins),
            by_name(rng.standard_normal(data["delta"].shape), products, destinations),
        )


class FreeLocations:
    """Where a product can be made and sold for nothing: an origin, and the destination so named."""

    def __init__(self, data: xr.Dataset) -> None:
        origins = np.array([fold(label) for label in data["origin"].values])
        destinations = {fold(label): n for n, label in enumerate(data["destination"].values)}
        self.destination = np.array([destinations.get(label, -1) for label in origins])
        self.available = np.isfinite(data["cost"].values)
        self.saleable = np.isfinite(data["delta"].values)
        self.abroad = None
        if "headquarters" in data:
            self.abroad = (
                np.array([fold(label) for label in data["headquarters"].values])[:, None] != origins
            )

    def costs(
        self,
        shocks: Shocks,
        plant: tuple[float, float],
        entry: tuple[float, float],
        home_bias: float,
    ) -> tuple[Array, Array]:
        if home_bias and self.abroad is None:
            raise SpecificationError(
                "home_bias needs each product's headquarters among the primitives."
            )
        if home_bias and self.abroad is not None and self.abroad.all():
            raise SpecificationError(
                "home_bias can have no effect, since no headquarters is among the origins. Spell "
                "the countries alike."
            )
        appeal = (
            shocks.location if self.abroad is None else shocks.location + home_bias * self.abroad
        )
        free, each = (
            np.where(self.available, appeal, -np.inf).argmax(axis=1),
            np.arange(len(appeal)),
        )
        with np.errstate(over="ignore"):
            plant_cost = np.exp(plant[0] + plant[1] * shocks.plant)
            entry_cost = np.exp(entry[0] + entry[1] * shocks.entry)
        plant_cost[each, free] = 0
        sold_there = self.destination[free] >= 0
        entry_cost[each[sold_there], self.destination[free][sold_there]] = 0
        return self.barred(plant_cost, entry_cost)

    def barred(self, plant_cost: Array, entry_cost: Array) -> tuple[Array, Array]:
        """What the primitives rule out stays out, even where it would cost nothing."""
        return (
            plant_cost if self.available.all() else np.where(self.available, plant_cost, np.inf),
            entry_cost if self.saleable.all() else np.where(self.saleable, entry_cost, np.inf),
        )


def sorted_costs(
    free: FreeLocations, order: Array, shocks: Shocks, point: Mapping[str, float]
) -> tuple[Array, Array]:
    """Fixed costs at a parameter point, in the solver's order of products."""
    plant = log_normal("plant", (point["plant_mean"], point["plant_sd"]))
    entry = log_normal("entry", (point["entry_mean"], point["entry_sd"]))
    plant_cost, entry_cost = free.costs(shocks, plant, entry, point["home_bias"])
    return plant_cost[order], entry_cost[order]


def log_normal(name: str, parameters: Any) -> tuple[float, float]:
    if np.shape(parameters) != (2,) or check_number(name, parameters[1]) < 0:
        raise SpecificationError(
            f"{name} is the mean and standard deviation of log cost, as in (3.0, 1.5)."
        )
    return check_number(name, parameters[0]), float(parameters[1])
