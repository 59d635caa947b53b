"""The structural parameters that an estimation takes as given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError, check_number, listing
from marketlab.model.labels import fold
from marketlab.multinational.brands.parameters import BY_SEGMENT, COMMON, BrandParameters
from marketlab.multinational.brands.terms import AGREEMENT, FRICTIONS

_SIGNED = ("scale_elasticity", "headquarters_share")


def for_segment(name: str, values: Any, segment: Any) -> Any:
    """Pick a segment's entry from a mapping. Anything else serves every segment."""
    if not hasattr(values, "keys"):
        return values
    spelt = {fold(key): key for key in values.keys()}  # noqa: SIM118
    if segment is None:
        raise SpecificationError(f"{name} is by segment, so pass by_segment=True.")
    if fold(segment) not in spelt:
        raise SpecificationError(
            f"{name} has no segment {segment!r}, only {listing(spelt.values())}. Rename it in the "
            "data, or name it in leave_out=."
        )
    return values[spelt[fold(segment)]]


class Known:
    def __init__(self, given: Any) -> None:
        self._slopes: dict[str, Any] = {}
        if isinstance(given, BrandParameters):
            rows = [each.reindex([AGREEMENT]).iloc[0] for each in given._frictions]
            for name in FRICTIONS:
                divided = given.segments and name in ("marketing", "model_entry")
                by_segment = {key: row[name] for key, row in zip(given.segments or (), rows)}
                self._slopes[name] = by_segment if divided else rows[0][name]
            given = {name: getattr(given, name) for name in (*COMMON, *BY_SEGMENT)}
        self._values = {} if given is None else given
        if not isinstance(self._values, Mapping) or set(self._values) - {*COMMON, *BY_SEGMENT}:
            raise SpecificationError(
                f"known is BrandParameters, or maps some of {listing(COMMON + BY_SEGMENT)} to "
                "values."
            )

    def value(self, name: str, segment: Any = None) -> float | None:
        if (value := for_segment(name, self._values.get(name), segment)) is None:
            return None
        if check_number(name, value) <= 0 and name not in _SIGNED:
            raise SpecificationError(f"{name} must be positive, not {value}.")
        return float(value)

    def agreement(self, friction: str, segment: Any = None) -> float | None:
        slope = for_segment(friction, self._slopes.get(friction, np.nan), segment)
        return None if np.isnan(slope) else float(slope)

    def holds(self, parameter: str, term: str, segment: Any) -> bool:
        segment = None if segment == "" else segment
        if term:
            return term == AGREEMENT and self.agreement(parameter, segment) is not None
        return self.value(parameter, segment) is not None
