"""The ids of a Market's rows: market, firm, product, plant, origin, destination and period."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, listing, warn
from marketlab.model.columns import column, complete_labels, refuse
from marketlab.model.labels import Labelled, fold
from marketlab.numerics.arrays import Groups

_COUNTRIES = ("origin", "destination", "headquarters")
ID_ROLES = ("market", "firm", "product", "period", "plant", *_COUNTRIES)
#: Text that sorts in time: a number, or a year and then numbers, as in "2019q4" or "2019-12".
_DATED = r"[a-z]?\d+|\d{4}(\W?[a-z]?\d+)+"


def read_ids(frame: pd.DataFrame, roles: Mapping[str, str], home: Any) -> dict[str, Labelled]:
    """Return the ids that the table gives or implies, checked against each other."""
    ids = {r: complete_labels(column(frame, roles[r]), r) for r in ID_ROLES if r in roles}
    for role in ids.keys() & _COUNTRIES:
        ids[role] = _merge_spellings(ids[role])
    flag_spellings(ids["firm"], roles["firm"], "rivals")

    if "market" not in ids:
        first, *rest = (ids[role] for role in ("destination", "period") if role in ids)
        whole = first.paired(rest[0], "market") if rest else first
        ids["market"] = Labelled(whole.ids, whole.labels, "market")
    market = ids["market"]
    for role in ids.keys() & {"destination", "period"}:
        varies = market.varies(ids[role].ids)
        refuse(frame[roles[role]], varies, "changes within a market", f"A market has one {role}.")

    if "product" in ids:
        cells = market.cross(ids["product"])
        refuse(
            frame[roles["product"]],
            cells.sizes[cells.ids] > 1,
            "repeats a product within a market",
            "Combine those rows, or name a column that tells them apart with product=.",
        )
    else:
        labels = frame.index if frame.index.is_unique else pd.RangeIndex(len(frame))
        ids["product"] = Labelled(np.arange(len(frame)), labels, "product")

    if "destination" not in ids and home is not None:
        ids["destination"] = Labelled(np.zeros(len(frame), int), pd.Index([home]), "destination")
    if "period" not in ids:
        ids["period"] = _implied_period(market, ids.get("destination"))
    if "origin" in ids:
        _add_plants(ids, frame, roles)
    _check_countries(ids, home)
    return ids


def _merge_spellings(countries: Labelled) -> Labelled:
    spelling = Groups.of(np.array([fold(label) for label in countries.labels], dtype=object))
    labels = [x.strip() if isinstance(x, str) else x for x in countries.labels[spelling.first]]
    return Labelled(spelling.ids[countries.ids], pd.Index(labels), countries.noun)


def flag_spellings(ids: Labelled, name: Any, treatment: str) -> None:
    if pd.api.types.is_numeric_dtype(ids.labels):
        return
    alike = [ids.labels[codes].tolist() for codes in ids.folded.values() if len(codes) > 1]
    if alike:
        warn(
            f"Column {name!r} has {ids.noun}s that differ only in case or spaces: "
            f"{listing(alike)}. They are treated as {treatment}; give them one spelling if they "
            f"are one {ids.noun}."
        )


def in_time_order(periods: Labelled, given: pd.Series) -> Labelled:
    """Sort periods, from the first to the last. `given` is their column."""
    labels = periods.labels
    if isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered:
        labels = pd.Index(given.cat.categories.get_indexer(labels))
    if not any(isinstance(label, str) for label in labels):
        return periods.ordered(np.argsort(labels.argsort()))
    periods = periods.ordered(periods.ranks)
    if len(labels) > 1 and not all(re.fullmatch(_DATED, fold(label)) for label in labels):
        warn(
            f"Periods are sorted as text, which makes {periods.labels[-1]!r} the last. If that is "
            f"not their order in time, make {given.name!r} an ordered Categorical."
        )
    return periods


def _implied_period(market: Labelled, destination: Labelled | None) -> Labelled:
    """One market a destination is a cross-section. Otherwise each market is its own period."""
    if destination is not None and destination.count == market.count > 1:
        return Labelled(np.zeros(len(market.ids), int), pd.Index(["all"]), "period")
    return Labelled(market.ids, market.labels, "period")


def _add_plants(ids: dict[str, Labelled], frame: pd.DataFrame, roles: Mapping[str, str]) -> None:
    if "plant" not in ids:
        ids["plant"] = ids["firm"].paired(ids["origin"], "plant")
        return
    moves = ids["plant"].varies(ids["origin"].ids)
    remedy = "Give each plant an id of its own."
    refuse(frame[roles["plant"]], moves, "puts one plant in several origins", remedy)


def _check_countries(ids: Mapping[str, Labelled], home: Any) -> None:
    if "destination" not in ids:
        return
    destinations, origins = ids["destination"], ids.get("origin")
    known = destinations.folded.keys() | (origins.folded.keys() if origins else set())
    if home is not None and fold(home) not in known:
        raise DataError(
            f"home={home!r} is neither a destination nor an origin. "
            f"The destinations are {listing(destinations.labels, 60)}."
        )
    if origins is not None and not destinations.folded.keys() & origins.folded.keys():
        warn(
            f"Every product is an import: no origin ({listing(origins.labels, 30)}) is also a "
            f"destination ({listing(destinations.labels, 30)}). If some are made where they are "
            "sold, spell the countries alike."
        )
