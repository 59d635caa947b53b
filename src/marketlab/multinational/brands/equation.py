"""One estimating equation, in which any structural parameters can be held at known values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables


@dataclass(frozen=True)
class Equation:
    """Every parameter but an equation's elasticity is a ratio to the `anchor`'s coefficient.

    So a known one adds its term to the anchor, and a known elasticity makes the anchor an offset.
    """

    fit: GravityFit
    anchor: str
    ratios: Mapping[str, float]
    slope: float | None

    @classmethod
    def estimate(
        cls,
        method: Callable[..., GravityFit],
        title: str,
        outcome: Array,
        terms: Mapping[str, Array],
        anchor: str,
        known: tuple[float | None, Mapping[str, float | None]],
        effects: Mapping[str, Groups],
        clusters: Groups,
    ) -> "Equation":
        slope, given = known
        ratios = {name: v for name, v in given.items() if v is not None and name in terms}
        joint = terms[anchor] + sum(ratio * terms[name] for name, ratio in ratios.items())
        # The anchor goes first, so that collinearity drops another term rather than it.
        free = {anchor: joint} if slope is None else {}
        free |= {name: each for name, each in terms.items() if name not in (anchor, *ratios)}
        offset = None if slope is None else slope * joint
        regressors = Variables.stack(free, len(outcome))
        fit = method(outcome, regressors, effects, clusters, offset=offset, title=title)
        if slope is None and anchor not in fit.coefficients:
            raise SpecificationError(
                f"{title}: {anchor} does not vary apart from the fixed effects, so it identifies "
                "no elasticity. Give that elasticity in known=."
            )
        return cls(fit, anchor, ratios, slope)

    def coefficients(self, shift: Array | float = 0.0) -> dict[str, float]:
        """Those known and those estimated, with the latter moved by `shift`."""
        found = (self.fit.coefficients + shift).to_dict()
        slope = found.setdefault(self.anchor, self.slope)
        return found | {name: slope * ratio for name, ratio in self.ratios.items()}

    def explained(self, terms: Mapping[str, Array]) -> Array:
        """The terms' part of the index, wherever they are given. A dropped term adds nothing."""
        return np.asarray(sum(value * terms[name] for name, value in self.coefficients().items()))
