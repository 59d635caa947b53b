"""One period's baseline, which is the data or the model's expectation, and a shock to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.lognormal import LogNormal


class Routes(NamedTuple):
    """The plants and markets between which anything flows, by market and then by plant."""

    market: Array
    plant: Array
    origin: Array
    chances: Array
    #: Where each market's, and within it each brand's, routes begin.
    starts: Array


@dataclass(frozen=True)
class World:
    """The period's brands, and its plants sorted by brand. Cells are brand, market and segment.

    Attributes:
        brand: Each plant's.
        origin: Each plant's country.
        chances: Each plant's share of its brand's sales in each market.
        output: Each country's, at which those shares hold.
        other_output: The part of it that is held fixed.
        size: Each market's units, by segment.
        models: Each brand's, by segment.
        appeal: The log of one model's share, by cell.
        index: The probit index of a model's being offered, by cell.
    """

    brand: Array
    origin: Array
    chances: Array
    output: Array
    other_output: Array
    size: Array
    models: Array
    appeal: Array
    index: Array
    theta: float
    eta: Array
    spread: Array

    @cached_property
    def routes(self) -> Routes:
        market, plant = np.array(np.nonzero(self.chances.T))
        sellers = np.arange(len(self.size) * len(self.models) + 1)
        starts = np.searchsorted(market * len(self.models) + self.brand[plant], sellers)
        return Routes(market, plant, self.origin[plant], self.chances[plant, market], starts)


class Shock(NamedTuple):
    """Changes in log frictions: by route, by cell twice, and by brand and market."""

    delivery: Array | float = 0.0
    marketing: Array | float = 0.0
    model_entry: Array | float = 0.0
    brand_entry: Array | float = 0.0


def brand_profit(models: Array, model_profit: Array, index: Array, spread: Array) -> Array:
    """The log of equation 18, summed over the last axis, which is segments."""
    from scipy.special import logsumexp

    with np.errstate(all="ignore"):
        # A model's entry cost, over its variable profit, is log-normal too.
        kept = LogNormal(-spread * index, spread).option_value(np.ones(index.shape))
        parts = model_profit + np.log(models * np.maximum(kept, 0))
        parts = np.where(np.isnan(parts), -np.inf, parts)
        return parts[..., 0] if parts.shape[-1] == 1 else logsumexp(parts, axis=-1)
