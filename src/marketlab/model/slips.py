"""Warnings about inputs that are valid, but unlikely to be what was meant."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from marketlab.errors import warn
from marketlab.io.layout import name_key
from marketlab.model.columns import name_rows
from marketlab.model.labels import Labelled, crosses_border
from marketlab.numerics.arrays import Array


def flag_slips(
    frame: pd.DataFrame, roles: Mapping[str, str], ids: Mapping[str, Labelled], tariff: Array | None
) -> None:
    """Warn of columns that are at odds with the ids."""
    for name in ("market_ids", "market"):
        spare = "market" not in roles and name in frame and name not in roles.values()
        if spare and ids["market"].varies(pd.factorize(frame[name])[0]).any():
            warn(
                f"Column {name!r} is not used: markets are defined by destination= and period=, "
                f"and some span several of its values. To keep them apart, pass market={name!r}."
            )
    if tariff is not None and {"origin", "destination"} <= ids.keys():
        taxed = (tariff != 0) & ~crosses_border(ids["origin"], ids["destination"])
        if taxed.any():
            warn(
                f"Column {roles['tariff']!r} levies a tariff on {name_rows(frame.index, taxed)} "
                "made where they are sold. If it is meant for imports alone, set it to 0 there."
            )


def flag_misspelt(optional: Collection[str], given: Collection[Any], where: str) -> None:
    """Warn where an optional name is absent, and a spare one is much like it."""
    spare = {name_key(str(name)): name for name in given if name not in optional}
    for name in (name for name in optional if name not in given):
        near = difflib.get_close_matches(name, spare, 1, 0.85)
        for key in near or [key for key in spare if key.startswith(f"{name}_")][:1]:
            warn(f"{spare[key]!r} is not used, so {where} no {name!r}. Is it misspelt?")


def flag_cheap_abroad(name: str, factors: Array, within: Array) -> None:
    """Warn of a friction that looks like a rate. `within` flags the routes inside one country."""
    if not within.all() and factors[~within].max() < factors[within].min(initial=1):
        warn(f"{name} makes every foreign route the cheaper. It is a factor: 60% is 1.6.")
