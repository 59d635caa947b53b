"""Profit weights: how much a firm cares about each other firm's profit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from marketlab.conduct.pricing import Players, same
from marketlab.errors import SpecificationError, check_number, listing, warn
from marketlab.model.labels import Labelled
from marketlab.numerics.arrays import Array


class ProfitWeights:
    """One weight on every rival, or a table of them, which may differ by market."""

    def __init__(self, weights: Any) -> None:
        self._table: pd.DataFrame | None = None
        self._common = 0.0
        if not isinstance(weights, pd.DataFrame):
            self._common = check_number("profit_weights, unless a DataFrame,", weights)
            if self._common > 1:
                raise SpecificationError(
                    "A common profit weight cannot exceed 1, which is monopoly."
                )
            return
        self._table = table = weights.apply(pd.to_numeric, errors="coerce")
        if not np.isfinite(table.to_numpy(dtype=float)).all() or table.index.has_duplicates:
            raise SpecificationError("profit_weights needs a number in every cell, and no repeats.")
        if (largest := table.max(axis=None)) > 5:
            warn(f"profit_weights reaches {largest:g}. They are fractions, and 1 is monopoly.")

    def __repr__(self) -> str:
        return f"{self._common:g}" if self._table is None else "<table>"

    def on(self, players: Players, firms: Labelled) -> Callable[[Array], Array]:
        """Return the function that gives a batch of positions its matrix of weights."""
        if (table := self._table) is None:
            return lambda positions: np.where(same(firms.ids[positions]), 1.0, self._common)
        carers = np.array([firms.code(name) for name in table.index.get_level_values(-1)])
        targets = np.array([firms.code(name) for name in table.columns])
        layers, layer_of_row = _layers(table, players)

        # Firms that the table leaves out share a last row and column of zeros.
        named = np.union1d(carers, targets)
        slot = np.full(firms.count, len(named))
        slot[named] = np.arange(len(named))
        cube = np.zeros((layers.max() + 1, len(named) + 1, len(named) + 1))
        cube[layers[:, None], slot[carers, None], slot[targets]] = values = table.to_numpy(float)
        if (wrong := (carers[:, None] == targets) & (values != 1)).any():
            names = listing(table.columns[wrong.any(axis=0)])
            raise SpecificationError(f"A firm's weight on its own profit must be 1: see {names}.")

        def weights(positions: Array) -> Array:
            slots, layer = slot[firms.ids[positions]], layer_of_row[positions[:, :1, None]]
            return np.where(
                same(firms.ids[positions]), 1.0, cube[layer, slots[..., None], slots[:, None]]
            )

        return weights


def _layers(table: pd.DataFrame, players: Players) -> tuple[Array, Array]:
    """Number the table's markets. Return that number for its rows, and for the players'."""
    if table.index.nlevels == 1:
        return np.zeros(len(table), dtype=int), np.zeros(len(players.rows), dtype=int)
    markets = players.market._ids["market"]
    codes = np.array([markets.code(label) for label in table.index.get_level_values(0)])
    if (absent := np.setdiff1d(np.arange(markets.count), codes)).size:
        raise SpecificationError(
            f"profit_weights has no rows for these markets: {listing(markets.labels[absent])}."
        )
    return codes, markets.ids[players.rows]
