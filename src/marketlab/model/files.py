"""What the reader must know about the columns of a Market's or a TariffSchedule's file."""

import os
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import pandas as pd

from marketlab.errors import SpecificationError, listing, warn
from marketlab.io.reading import OPTIONS, read_for
from marketlab.model.ids import _COUNTRIES, ID_ROLES
from marketlab.model.roles import _USUAL
from marketlab.model.tariff_table import _NUMBERS, _OPTIONS

if TYPE_CHECKING:
    from marketlab.io.cells import Use

_AMOUNTS = ("price", "quantity", "share", "size", "production", "foreign_parts")
_AMOUNTS_AND_TAXES = (*_AMOUNTS, "tariff", "sales_tax", "unit_tax")


def split_keywords(
    keywords: dict[str, Any], known: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate the reader's keywords from the rest, which must be known."""
    if unknown := [name for name in keywords if name not in (*known, *OPTIONS)]:
        raise SpecificationError(
            f"read takes no {unknown[0]}=. Its keywords are {listing([*known, *OPTIONS], 40)}."
        )
    options = {name: value for name, value in keywords.items() if name in OPTIONS}
    return options, {name: value for name, value in keywords.items() if name in known}


def read_products(
    path: str | os.PathLike[str], keywords: dict[str, Any], options: dict[str, Any]
) -> pd.DataFrame:
    roles = (*ID_ROLES, *_AMOUNTS_AND_TAXES)
    named = {role: str(keywords[role]) for role in roles if keywords.get(role) is not None}
    # The usual names are looked for only where `assign_roles` would look for them.
    settled = set(named)
    settled |= {"market"} if settled & {"destination", "period"} else set()
    settled |= {"share"} if {"quantity", "size"} <= settled else set()
    role_of = {name: role for role in _USUAL if role not in settled for name in _USUAL[role]}
    role_of.update({name: role for role, name in named.items()})
    uses: dict[str, Use] = {}
    for name, role in role_of.items():
        is_time = role in ("market", "period")
        uses[name] = "period" if is_time else "id" if role in ID_ROLES else "number"
    level = keywords.get("production_level")
    if level is not None and level not in ID_ROLES:
        uses.setdefault(str(level), "id")
    frame = read_for(path, uses, **options)
    for name, role in role_of.items():
        if name in frame and role in ID_ROLES and role not in _COUNTRIES:
            _flag_na(frame[name], role)
    return frame


def _flag_na(ids: pd.Series, role: str) -> None:
    """R writes a missing value as NA, which would make one firm of all the unknown ones."""
    if pd.api.types.is_string_dtype(ids) and (ids == "NA").any():
        codes = ids.dropna().str.fullmatch("[A-Za-z]{2}")
        if not codes.all():
            warn(
                f"Column {ids.name!r} has 'NA', which is read as the name of a {role}. If it "
                'stands for a missing value, pass na_values="NA".'
            )


def read_tariffs(path: str | os.PathLike[str], options: dict[str, Any]) -> pd.DataFrame:
    uses: dict[str, Use] = dict.fromkeys(("kind", *_OPTIONS), "condition")
    uses.update(dict.fromkeys(_NUMBERS, "number"))
    return read_for(path, uses, others="condition", **options)
