"""Sales summed to brands, in the segments that a model covers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError, listing, warn
from marketlab.model.labels import as_list
from marketlab.multinational.brands.sales import BrandSales
from marketlab.numerics.arrays import Array


class Panel:
    """`sold` and `offered` are by period, brand, destination and segment. Plants span periods."""

    def __init__(self, sales: BrandSales, by_segment: bool, leave_out: Any) -> None:
        if not isinstance(sales, BrandSales):
            raise SpecificationError(f"Expected BrandSales, not {type(sales).__name__}.")
        segments, quantity = sales._ids["segment"], sales._quantity
        if (by_segment or as_list(leave_out)) and segments.labels.tolist() == ["all"]:
            raise SpecificationError("This needs segments. Build BrandSales with segment=.")
        covered = ~segments.mask(leave_out)
        kept = segments.pick(covered) & (segments.sum(quantity) > 0)
        if not kept.any():
            raise SpecificationError("leave_out= names every segment that has sales.")
        self.sales = sales
        self.segments = segments.labels[kept].tolist() if by_segment else [None]
        merge = np.eye(segments.count)[:, kept] if by_segment else 1.0 * kept[:, None]
        cell = ("period", "brand", "destination", "segment")
        self.sold = sales._total(quantity, *cell) @ merge
        self.offered = np.round(sales._total(sales._fraction, *cell) @ merge)
        once = 1 / sales._models.sizes[sales._models.ids]
        self.models = np.round(sales._total(once, "period", "brand", "segment") @ merge)
        self.size = self.sold.sum(axis=1)
        self.flows, self.other_flows = (
            sales._total(quantity * flags, "plant", "destination") for flags in (covered, ~covered)
        )
        self.output = sales._total(quantity, "period", "origin")

    @cached_property
    def options(self) -> Array:
        """By plant and destination. A country that makes nothing has no cost, so is no option."""
        period, _, origin, _ = self.sales._plants
        buys = self.sales._total(self.sales._quantity, "period", "destination") > 0
        return (self.output[period, origin] > 0)[:, None] & buys[period]


def check_demand(segment: Any, eta: float, error: float | None = None) -> None:
    if eta <= 1:
        where = "" if segment is None else f" of segment {segment!r}"
        estimate = "" if error is None else f" (standard error {error:.2g})"
        advice = "" if segment is None else f" Pass leave_out={[segment]} to hold its sales fixed."
        raise SpecificationError(
            f"The demand elasticity{where} is {eta:.3g}{estimate}. At 1 or below a brand would "
            f"raise its price without end, so there is no markup, profit or entry.{advice}"
        )


def check_elasticities(
    segments: Sequence[Any], theta: float, scale: float, eta: Array, spread: Array
) -> None:
    if theta <= 0:
        raise SpecificationError(f"sourcing_elasticity must be positive, not {theta:.3g}.")
    for segment, each, sd in zip(segments, eta, spread):
        check_demand(segment, each)
        if sd <= 0:
            where = "" if segment is None else f" of segment {segment!r}"
            raise SpecificationError(
                f"model_entry_sd{where} is {sd:.3g}, which would have dearer brands offer more "
                "models. It must be positive."
            )
    if (eta >= theta).any():
        warn(
            f"A demand elasticity ({listing(f'{each:.3g}' for each in eta[eta >= theta])}) is not "
            f"below that of sourcing ({theta:.3g}), so a model's mean sales are infinite in "
            "theory. The equations can still be solved."
        )
    if -scale * max(theta, eta.max()) >= 1:
        warn(
            f"With a scale elasticity of {scale:.3g}, output feeds on itself too strongly for a "
            "unique equilibrium. Counterfactuals will need scale=False."
        )
