"""The general path, which calls a user's own Demand one market at a time."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from marketlab.demand.system import DemandSystem, Local, NumericalLocal, Selection
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from marketlab.demand.base import Demand


class CustomSystem(DemandSystem):
    # The user's Jacobian may itself be a finite difference.
    jacobian_noise = 1e-10
    curvature_noise = 1e-6

    def __init__(self, demand: "Demand", selection: Selection) -> None:
        if np.any(selection.utility_shift):
            raise SpecificationError(
                f"{type(demand).__name__} has no utility to shift. Add products without a "
                "utility_change, or use a built-in demand."
            )
        super().__init__(selection, *demand._observed(selection))
        self._demand, self._rows = demand, selection.rows

    def _call(self, method: str, positions: Array, prices: Array) -> Any:
        rows = self._rows[positions]
        result = np.asarray(getattr(self._demand, method)(rows, prices.copy()), dtype=float)
        dimensions = ("market_surplus", "market_shares", "market_jacobian").index(method)
        if result.shape != (len(rows),) * dimensions:
            raise SpecificationError(
                f"{type(self._demand).__name__}.{method} returned shape {result.shape} for "
                f"{len(rows)} products; expected {(len(rows),) * dimensions}."
            )
        return result

    def shares(self, prices: Array) -> Array:
        shares = np.zeros(len(prices))
        for _, positions in self.on_sale(prices, np.ones(self.markets.count)):
            shares[positions] = self._call("market_shares", positions, prices[positions])
        return shares

    def surplus(self, prices: Array) -> Array:
        surplus = np.zeros(self.markets.count)
        for index, positions in self.on_sale(prices, np.ones(self.markets.count)):
            surplus[index] = self._call("market_surplus", positions, prices[positions])
        return surplus

    def locals(self, prices: Array, wanted: Array) -> Iterator[tuple[Array, Local]]:
        for _, positions in self.on_sale(prices, wanted):
            shares = self._call("market_shares", positions, prices[positions])
            jacobian_at = partial(self._call, "market_jacobian", positions)
            yield positions[None], NumericalLocal(shares, prices[positions], jacobian_at)
