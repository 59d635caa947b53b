"""A TariffSchedule applied to every route of a plant-location game."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from marketlab.entry.plants.primitives import numbers, refuse, tax
from marketlab.errors import SpecificationError, UnknownLabelError, listing, warn
from marketlab.model.columns import complete_labels
from marketlab.model.labels import Labelled
from marketlab.model.levies import Levies
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array

ROUTE = ("product", "origin", "destination")


class Routes:
    """Every product, origin and destination, as the rows that a schedule falls on."""

    def __init__(self, data: xr.Dataset, home: Any) -> None:
        self._data, self.home = data, home
        self.shape = tuple(data.sizes[dim] for dim in ROUTE)

    def spread(self, values: xr.DataArray) -> Array:
        """One value a route."""
        return values.variable.set_dims(dict(zip(ROUTE, self.shape))).values.ravel()

    def _variable(self, name: str) -> xr.DataArray:
        if name not in self._data.variables or not set(self._data[name].dims) <= set(ROUTE):
            raise UnknownLabelError(
                f"The schedule needs {name!r} among the primitives, which are "
                f"{listing(self._data.variables, 30)}."
            )
        return self._data[name]

    def role(self, name: str) -> Labelled:
        values = self._variable(name)
        labels = complete_labels(values.to_series().reset_index(drop=True).rename(name), name)
        return Labelled(
            self.spread(values.copy(data=labels.ids.reshape(values.shape))), labels.labels, name
        )

    def content(self, name: str | None, needed: Array) -> Array:
        values = self._variable(name := name or "foreign_parts")
        shares = numbers(values, name)
        refuse(self._data, name, values.dims, ~((shares >= 0) & (shares <= 1)), "a fraction.")
        return self.spread(values)


def route_levies(data: xr.Dataset, schedule: TariffSchedule, home: Any) -> Levies:
    """The duties and subsidies on each route, on top of the game's own tariffs."""
    routes = Routes(data, home)
    tariff = routes.spread(data["tariff"])
    in_force = Wedges(
        **{field.name: np.broadcast_to(0.0, tariff.shape) for field in fields(Wedges)}
        | {"cost_duty": tariff}
    )
    return Levies(schedule, in_force, routes)


def route_wedges(data: xr.Dataset, schedule: TariffSchedule, home: Any) -> Wedges:
    """Those levies, checked, with a warning about any rule that does nothing."""
    levies = route_levies(data, schedule, home)
    for note in levies.notes:
        warn(note)
    wedges = levies.wedges
    if wedges.price_duty.any() or wedges.consumer_subsidy.any():
        raise SpecificationError(
            "This game's closed form needs every rate to fall on cost, or on each unit. Use "
            'base="cost" for tariffs, and per_unit= for consumer subsidies.'
        )
    if (wedges.factor <= 0).any():
        raise SpecificationError("The schedule's rates lower some cost by 100% or more.")
    # Buyers get the subsidy in their own money, and the game's prices are net of sales tax.
    gross = Routes(data, home).spread(1 + tax(data, "sales_tax"))
    return replace(wedges, unit_consumer_subsidy=wedges.unit_consumer_subsidy / gross)
