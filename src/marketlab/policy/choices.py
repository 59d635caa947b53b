"""The ways in which users pick products, and give them values, in a counterfactual."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from marketlab.conduct.base import Conduct
from marketlab.conduct.oligopoly import Mixed
from marketlab.errors import DataError, check_number, listing
from marketlab.model.columns import complete_floats, complete_labels
from marketlab.model.labels import Labelled, fold, looks_like_a_dummy, zeros_and_ones
from marketlab.model.lineup import Lineup
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


def chosen(lineup: Lineup, choice: Any, name: str) -> Array:
    """Read product ids, a mapping from columns to values, or one flag for each Market row."""
    if choice is None:
        return np.zeros(len(lineup.rows), dtype=bool)
    if isinstance(choice, Mapping):
        masks = [lineup.labels(column).mask(values) for column, values in choice.items()]
        return np.all(masks, axis=0) if masks else chosen(lineup, None, name)
    if _is_flags(lineup.market, choice, name):
        return (lineup.market._aligned(choice, name) == 1)[lineup.rows] & ~lineup.added
    return lineup.labels("product").mask(choice)


def _is_flags(market: Market, choice: Any, name: str) -> bool:
    if np.ndim(choice) != 1 or not len(choice):
        return False
    if pd.api.types.infer_dtype(np.asarray(choice)) == "boolean":
        return True
    whole = len(choice) in (len(market), len(market._source[0]))
    if not zeros_and_ones(choice) or not (whole or looks_like_a_dummy(choice)):
        return False
    if whole and market._ids["product"].count > 2:
        return True
    raise DataError(
        f"{name} holds only 0s and 1s, which could be flags or products' ids. Give True or False "
        f'for each of {len(market):,} rows, or ids as {{"product": [0, 1]}}.'
    )


def numbers(lineup: Lineup, values: Any, name: str) -> Array:
    """Read a number, a mapping from products, a column, or one value for each Market row."""
    market = lineup.market
    if market._is_by_product(values):
        values = values.to_dict()
    if isinstance(values, Mapping):
        result = np.zeros(len(lineup.rows))
        for product, value in values.items():
            result[lineup.labels("product").mask([product])] = check_number(name, value)
        return result
    if isinstance(values, str):
        return complete_floats(market._column(values).iloc[lineup.rows])
    if np.ndim(values) == 0:
        return np.full(len(lineup.rows), check_number(name, values))
    return complete_floats(
        pd.Series(market._aligned(values, name)[lineup.rows], lineup.index, name=name)
    )


def new_owners(lineup: Lineup, owners: Any) -> Labelled:
    """Read a mapping from firms to their buyers, a column, or one owner for each Market row."""
    firms, market = lineup.labels("firm"), lineup.market
    if owners is None:
        return firms
    if isinstance(owners, Mapping):
        sold = {fold(firm) for firm, buyer in owners.items() if fold(firm) != fold(buyer)}
        if chain := [buyer for buyer in owners.values() if fold(buyer) in sold]:
            raise DataError(
                f"{listing(chain)} both buys and is bought. Name each firm's final owner."
            )
        result = firms
        for firm, buyer in owners.items():
            rows = np.flatnonzero(firms.mask([firm]))
            result = result.relabelled(rows, [buyer] * len(rows))
        return result
    if isinstance(owners, str):
        owners = market._column(owners)
    elif not isinstance(owners, pd.Series):
        if np.shape(owners) != (len(market),):
            raise DataError(
                f"owners needs one value for each of the Market's {len(market):,} rows."
            )
        owners = pd.Series(np.asarray(owners), market._frame.index)
    source = market._aligned(pd.Series(np.arange(len(owners)), owners.index), "owners").astype(int)
    existing = np.flatnonzero(~lineup.added)
    given = complete_labels(owners.iloc[source[lineup.rows[existing]]].rename("owners"), "owner")
    result = firms.relabelled(existing, given.values.tolist())
    for row in np.flatnonzero(lineup.added):
        # An added product goes where its like does or, if it is another firm's, where that goes.
        kin = existing[firms.ids[existing] == firms.ids[row]]
        like = kin[lineup.rows[kin] == lineup.rows[row]]
        if len(buyers := pd.unique(result.values[like if len(like) else kin])) == 1:
            result = result.relabelled(np.array([row]), buyers.tolist())
    return result


def doubts_about_owners(
    lineup: Lineup, given: Any, owners: Labelled, conduct: Conduct
) -> list[str]:
    """Flag owners that the data do not know, where that could be a slip."""
    new = list(pd.unique(owners.values[owners.ids >= lineup.market._ids["firm"].count]))
    buyers = list(given.values()) if isinstance(given, Mapping) else []
    notes = []
    if renamed := [
        name for name in new if buyers.count(name) == 1 and not lineup.labels("firm").find(name)
    ]:
        notes.append(
            f"These buyers are not firms in the data, so nothing merges: {listing(renamed)}."
        )
    if new and isinstance(conduct, Mixed):
        notes.append(
            f"New firms are not named as price setters, so they set quantities: {listing(new)}."
        )
    return notes
