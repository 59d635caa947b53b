"""A plant-location game's Dataset, checked and turned into arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.errors import DataError, listing, warn
from marketlab.model.labels import fold
from marketlab.model.slips import flag_cheap_abroad, flag_misspelt
from marketlab.numerics.arrays import Array

DIMENSIONS = {
    "delta": ("product", "destination"),
    "xi": ("shock", "product", "destination"),
    "alpha": ("destination",),
    "size": ("destination",),
    "cost": ("product", "origin"),
    "trade_cost": ("origin", "destination"),
    "tariff": ("origin", "destination"),
}
_OTHERS = ("headquarters", "foreign_parts", "sales_tax", "unit_tax")
_MOST_ROUTES = 200_000_000


def read_primitives(primitives: Any) -> xr.Dataset:
    """Return a copy with every variable present, in its usual order of dimensions, and valid."""
    if not isinstance(primitives, xr.Dataset):
        raise DataError(
            f"The primitives must be an xarray Dataset, not {type(primitives).__name__}."
        )
    if absent := [
        name for name in ("delta", "alpha", "size", "cost", "firm") if name not in primitives
    ]:
        raise DataError(f"The primitives have no {listing(absent)}.")
    data = primitives.copy(deep=True)
    for name, dims in {**DIMENSIONS, "firm": ("product",), "headquarters": ("product",)}.items():
        if name in data and set(data[name].dims) != set(dims):
            raise DataError(f"{name} has dimensions {data[name].dims}, but needs {dims}.")
    for dim in ("product", "origin", "destination"):
        data = data if dim in data.coords else data.assign_coords({dim: np.arange(data.sizes[dim])})
        if not data.sizes[dim] or not data.indexes[dim].is_unique:
            raise DataError(f"The {dim} labels must be distinct, and there must be some.")
    routes = data["cost"].size * data.sizes["destination"]
    if routes > _MOST_ROUTES:
        raise DataError(
            f"The game has {routes:,} routes (products by origins by destinations), and the limit "
            f"is {_MOST_ROUTES:,}. Merge small countries into regions, or drop unlikely origins."
        )
    for name, default in (("xi", 0.0), ("trade_cost", 1.0), ("tariff", 0.0)):
        if name not in data:
            dims = DIMENSIONS[name]
            data[name] = dims, np.full([data.sizes.get(dim, 1) for dim in dims], default)
    for name, dims in DIMENSIONS.items():
        data[name] = dims, numbers(data[name].transpose(*dims).values, name)
    _check_values(data)
    flag_misspelt((*DIMENSIONS, *_OTHERS), list(primitives.variables), "the primitives have")
    _flag_rates(data)
    return data


def _flag_rates(data: xr.Dataset) -> None:
    for name, rates, most in (
        ("tariff", data["tariff"], 5),
        ("sales_tax", tax(data, "sales_tax"), 2),
    ):
        if (largest := rates.values[np.isfinite(rates.values)].max(initial=0)) > most:
            warn(f"{name} reaches {largest:,.0%}. Rates are fractions: 0.25 is 25%.")
    origins, destinations = ([*map(fold, data[dim].values)] for dim in DIMENSIONS["tariff"])
    within = np.array(origins)[:, None] == destinations
    if (taxed := (within & (data["tariff"].values != 0)).any(axis=1)).any():
        warn(
            f"There is a tariff on goods made and sold in {listing(data['origin'].values[taxed])}. "
            "If it is meant for imports alone, set it to 0 there."
        )
    flag_cheap_abroad("trade_cost", data["trade_cost"].values, within)


def _check_values(data: xr.Dataset) -> None:
    unavailable = " An infinite cost means that it is not available."
    for name, valid, need in (
        ("delta", data["delta"] < np.inf, "a number, or minus infinity where it cannot be sold."),
        ("xi", np.isfinite(data["xi"]), "finite."),
        (
            "alpha",
            (data["alpha"] > 0) & (data["alpha"] < np.inf),
            "positive: it is the fall in utility when price rises.",
        ),
        ("size", (data["size"] >= 0) & (data["size"] < np.inf), "finite, and zero or more."),
        ("cost", data["cost"] >= 0, f"zero or more.{unavailable}"),
        ("trade_cost", data["trade_cost"] > 0, f"a positive factor, such as 1.05.{unavailable}"),
        ("tariff", data["tariff"] > -1, "above -1: 0.25 is 25%."),
        ("firm", data["firm"].notnull(), "given."),
    ):
        refuse(data, name, data[name].dims, ~np.asarray(valid), need)
    if not data.sizes["shock"]:
        raise DataError("xi has no shocks. Leave it out if demand is certain.")


def tax(data: xr.Dataset, name: str) -> xr.DataArray:
    """The `sales_tax` or `unit_tax` that the game's prices are net of, by destination."""
    if name not in data:
        return xr.zeros_like(data["alpha"])
    if data[name].dims != ("destination",):
        raise DataError(f"{name} has dimensions {data[name].dims}, but needs ('destination',).")
    values = numbers(data[name], name)
    valid = np.isfinite(values) & (values > (-1 if name == "sales_tax" else -np.inf))
    refuse(data, name, ("destination",), ~valid, "finite, and above -1 if it is a rate.")
    return data["alpha"].copy(data=values)


def numbers(values: Any, name: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers.") from error


def refuse(data: xr.Dataset, name: str, dims: tuple[Any, ...], flags: Array, need: str) -> None:
    if flags.any():
        first = np.argwhere(flags)[0]
        at = ", ".join(
            f"{d} {data[d].values[k] if d in data.coords else k}" for d, k in zip(dims, first)
        )
        raise DataError(
            f"{name} is invalid in {int(flags.sum()):,} cells, first at {at}. It must be {need}"
        )


def by_place(data: xr.Dataset, values: Any, name: str, place: str) -> Array:
    """Read an array by product and place, and perhaps by draw first. Labels are honoured."""
    if isinstance(values, pd.DataFrame):
        values = xr.DataArray(
            values.to_numpy(), [("product", values.index), (place, values.columns)]
        )
    if isinstance(values, xr.DataArray):
        if not {"product", place} <= set(values.dims):
            raise DataError(f"{name} has dimensions {values.dims}, but needs product and {place}.")
        for dim in ("product", place):
            if dim in values.indexes and not values.indexes[dim].equals(data.indexes[dim]):
                if not values.indexes[dim].is_unique or set(values.indexes[dim]) != set(
                    data.indexes[dim]
                ):
                    raise DataError(f"The {dim} labels of {name} are not those of the game.")
                values = values.sel({dim: data.indexes[dim]})
        values = values.transpose(..., "product", place).values
    array, shape = numbers(values, name), (data.sizes["product"], data.sizes[place])
    if array.ndim not in (2, 3) or array.shape[-2:] != shape or not len(array):
        raise DataError(
            f"{name} has shape {array.shape}, but the game has {shape[0]} products and "
            f"{shape[1]} {place}s."
        )
    return array


def fixed_costs(data: xr.Dataset, values: Any, name: str, place: str) -> Array:
    array = by_place(data, values, name, place)
    need = "zero or more. An infinite cost means that it is not available."
    refuse(data, name, ("draw", "product", place)[-array.ndim :], ~(array >= 0), need)
    return array


def decisions(data: xr.Dataset, values: Any, name: str, place: str) -> Array:
    array = by_place(data, values, name, place)
    refuse(
        data,
        name,
        ("draw", "product", place)[-array.ndim :],
        (array != 0) & (array != 1),
        "true or false.",
    )
    return array == 1
