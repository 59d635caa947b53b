"""One market's pricing game, for any set of products and under each draw of shocks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marketlab.errors import ConvergenceError
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array, Segments


@dataclass(frozen=True)
class Offer:
    """A market's potential products, sorted by firm. `shock` and `cost` are by draw and product."""

    label: Any
    size: float
    cells: Array
    products: Array
    firms: Segments
    wedges: Wedges
    shock: Array
    cost: Array
    #: A cell that was sold here, which tells a demand whose buyers these are.
    anchor: int


class Outcomes(NamedTuple):
    """Means over draws, with zero for a product that is not offered. Surplus may be NaN."""

    price: Array
    share: Array
    profit: Array
    surplus: float


class Stage(ABC):
    """The methods without an underscore take and return all the game's products, in its order."""

    def __init__(self, offer: Offer, uniform: Array) -> None:
        self.offer, self.uniform = offer, uniform

    @abstractmethod
    def _marginal(self, draws: Array, own: Array, rivals: Array, wanted: Array) -> Array:
        """Marginal values for one potential buyer, by draw and product; NaN if prices fail."""

    @abstractmethod
    def _outcomes(self, offered: Array) -> tuple[Array, Array]:
        """Return price, share and profit summed over draws, and each draw's surplus a buyer."""

    @abstractmethod
    def _deviations(self, own: Array, rivals: Array) -> Array:
        """Return price, share and profit summed over draws."""

    def _local(self, flags: Array | bool, count: int) -> Array:
        every = np.broadcast_to(flags, (count, self.uniform.shape[1]))
        return np.array(every[:, self.offer.products], dtype=bool, order="C")

    def _spread(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise ConvergenceError(
                f"Prices did not settle in market {self.offer.label} for some set of products. "
                "Expected quality, cost or the shocks' variance may be far outside the data's."
            )
        spread = np.zeros((len(values), self.uniform.shape[1]))
        spread[:, self.offer.products] = values
        return spread

    def marginal_values(
        self,
        own: Array | bool,
        rivals: Array | bool,
        draws: Array | None = None,
        wanted: Array | bool = True,
    ) -> Array:
        """Sabal's (2025) equation 6, by draw and product.

        It is the firm's profit with the product less that without it, when the firm's other
        products are those flagged in `own`, and other firms' are those in `rivals`.
        """
        draws = np.arange(len(self.uniform)) if draws is None else draws
        flags = (self._local(each, len(draws)) for each in (own, rivals, wanted))
        return self.offer.size * self._spread(self._marginal(draws, *flags))

    def deviations(self, own: Array, rivals: Array) -> Outcomes:
        """Each product's outcome if its firm sells `own`, and the rest `rivals`. No surplus."""
        count = len(self.uniform)
        sums = self._deviations(self._local(own, count), self._local(rivals, count))
        price, share, profit = self._spread(sums / count)
        return Outcomes(price, share, self.offer.size * profit, np.nan)

    def outcomes(self, offered: Array) -> Outcomes:
        count, size = len(self.uniform), self.offer.size
        sums, surplus = self._outcomes(self._local(offered, count))
        price, share, profit = self._spread(sums / count)
        return Outcomes(price, share, size * profit, size * float(surplus.mean()))
