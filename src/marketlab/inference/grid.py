"""The parameter values that are tested."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

RESERVED = ("moment", "accepted", "statistic", "critical_value", "studentised", "selected")


class Grid:
    """Every combination of the axes' values, numbered with the last axis fastest."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise SpecificationError(
                "grid must map each parameter's name to its values, such as {'a': [0, 0.5, 1]}."
            )
        self.axes = {name: _axis(name, values) for name, values in axes.items()}
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        self.free = [name for name, values in self.axes.items() if len(values) > 1]

    def point(self, index: int) -> dict[str, float]:
        places = np.unravel_index(index, self.shape)
        return {name: axis[at].item() for (name, axis), at in zip(self.axes.items(), places)}

    def around(self, chosen: Array, factor: int) -> dict[str, Array]:
        """Split each step into `factor`, from a step below the chosen points to a step above."""
        axes = {}
        for (name, axis), places in zip(self.axes.items(), np.nonzero(chosen)):
            values = np.sort(axis)
            low, high = np.searchsorted(values, [axis[places].min(), axis[places].max()])
            kept = values[max(low - 1, 0) : high + 2]
            between = np.linspace(kept[:-1], kept[1:], factor, endpoint=False, axis=1)
            axes[name] = np.append(between, kept[-1]) if len(kept) > 1 else kept
        return axes


def describe(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in point.items())


def _axis(name: Any, given: Any) -> Array:
    if not isinstance(name, str) or name in RESERVED:
        raise SpecificationError(
            f"{name!r} cannot name a parameter. Use a string other than {', '.join(RESERVED)}."
        )
    values = np.array(given, ndmin=1)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "iuf":
        raise SpecificationError(f"The grid of {name} must be a flat list of one or more numbers.")
    if not np.isfinite(values).all():
        raise SpecificationError(f"The grid of {name} has missing or infinite values.")
    if len(np.unique(values)) < len(values):
        raise SpecificationError(f"The grid of {name} repeats a value.")
    return values
