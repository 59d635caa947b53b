"""Equation 41: a monotone moment of the data lies between its values at the simulated bounds."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError, listing
from marketlab.inference.evaluation import Floored
from marketlab.inference.studentise import Clusters
from marketlab.numerics.arrays import Array

RATIONALITY = ("iterated", "level-1")


class Simulator(Protocol):
    names: list[str]
    #: The moments of the data, by unit and moment.
    observed: Array

    def __call__(self, point: dict[str, float]) -> Array:
        """The moments at the bounds, by side, draw, unit and moment."""


class Inequalities:
    """A simulator as the function that `inference.confidence_set` takes."""

    def __init__(self, simulator: Simulator, clusters: Clusters, inputs: Any) -> None:
        self.simulator, self._clusters, self._inputs = simulator, clusters, inputs
        self._columns = pd.Index(
            [f"{name}: {side}" for side in ("lower", "upper") for name in simulator.names]
        )

    def _simulate(self, point: dict[str, float]) -> Array:
        bounds = self.simulator(point)
        check_increasing(self.simulator.names, *bounds)
        return bounds

    def __call__(self, /, **point: float) -> Floored:
        bounds, observed = self._simulate(point), self.simulator.observed
        lower, upper = bounds.mean(axis=1)
        slack = np.hstack([observed - lower, upper - observed])
        # A rare event that the data happen to lack leaves almost no sample variance, and would
        # reject the truth. So the variance is at least what the model itself implies.
        implied = self._clusters.totals(bounds).var(axis=1, ddof=1).sum(axis=1).ravel()
        draws = bounds.shape[1]
        return Floored(pd.DataFrame(slack, columns=self._columns), implied * (1 + 1 / draws))

    def table(self, point: dict[str, float]) -> pd.DataFrame:
        lower, upper = self._simulate(point).mean(axis=(1, 2))
        columns = {"lower": lower, "data": self.simulator.observed.mean(axis=0), "upper": upper}
        return pd.DataFrame(columns, pd.Index(self.simulator.names, name="moment"))


def check_increasing(names: list[str], lower: Array, upper: Array) -> None:
    if not (lower > upper).any():
        return
    falls = (lower - upper > 1e-9 * np.abs(upper)).reshape(-1, len(names)).any(axis=0)
    if falls.any():
        raise SpecificationError(
            f"The moments {listing(np.array(names)[falls])} fall when a decision goes from no to "
            "yes. Only moments that never fall can be bounded."
        )


class OwnMoments:
    """The user's moments, each a function with one value a unit."""

    def __init__(self, moments: Any, taken: list[str], units: int, unit: str) -> None:
        moments = {} if moments is None else moments
        if not isinstance(moments, Mapping) or not all(map(callable, moments.values())):
            raise SpecificationError("moments must map each name to a function.")
        self._functions: list[Callable[..., Any]] = list(moments.values())
        self.names, self._units, self._unit = list(map(str, moments)), units, unit
        if repeated := [name for name in self.names if name in taken]:
            raise SpecificationError(f"There are already moments named {listing(repeated)}.")

    def __call__(self, *profile: Array) -> Array:
        result = np.empty((self._units, len(self.names)))
        for k, (name, function) in enumerate(zip(self.names, self._functions)):
            values = np.asarray(function(*(each.copy() for each in profile)), dtype=float)
            if values.shape != (self._units,) or not np.isfinite(values).all():
                raise SpecificationError(
                    f"The moment {name!r} must give a finite number for each of {self._units:,} "
                    f"{self._unit}s. It gave shape {values.shape}."
                )
            result[:, k] = values
        return result

    def check(self, *shapes: tuple[int, ...]) -> None:
        """Try nested random profiles, from nearly empty to nearly full."""
        rng = np.random.default_rng(0)
        for density in np.linspace(0, 0.9, 10) if self.names else ():
            draws = [rng.uniform(size=shape) for shape in shapes]
            low, high = (self(*(u < density + step for u in draws)) for step in (0, 0.1))
            check_increasing(self.names, low, high)
