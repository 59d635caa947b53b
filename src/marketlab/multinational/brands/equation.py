"""One estimating equation, in which any structural parameters can be held at known values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables


class Sample(NamedTuple):
    outcome: Array
    terms: Mapping[str, Array]
    effects: Mapping[str, Groups]
    clusters: Groups


@dataclass(frozen=True)
class Equation:
    """Every parameter but an equation's elasticity is a ratio to the `anchor`'s coefficient.

    So a known one adds its term to the anchor, and a known elasticity makes the anchor an offset.

    Attributes:
        ratios: The known ratios.
        slope: The anchor's coefficient, if it is known.
        unbounded: The terms that separate outcomes, so that their coefficients are infinite, each
            with its value in the rows that are left.
    """

    fit: GravityFit
    anchor: str
    ratios: Mapping[str, float]
    slope: float | None
    unbounded: Mapping[str, float]

    @classmethod
    def estimate(
        cls,
        method: Callable[..., GravityFit],
        title: str,
        sample: Sample,
        anchor: str,
        slope: float | None,
        given: Mapping[str, float | None],
    ) -> "Equation":
        outcome, terms, effects, clusters = sample
        ratios = {name: v for name, v in given.items() if v is not None and name in terms}
        joint = terms[anchor] + sum(ratio * terms[name] for name, ratio in ratios.items())
        # The anchor goes first, so that collinearity drops another term rather than it.
        free = {anchor: joint} if slope is None else {}
        free |= {name: each for name, each in terms.items() if name not in (anchor, *ratios)}
        offset = None if slope is None else slope * joint
        regressors = Variables.stack(free, len(outcome))
        fit = method(
            outcome, regressors, effects, clusters, offset=offset, title=title, jackknife=True
        )
        if slope is None and anchor not in fit.coefficients:
            raise SpecificationError(
                f"{title}: {anchor} does not vary apart from the fixed effects, so it identifies "
                "no elasticity. Give that elasticity in known=."
            )
        dropped = {name: each for name, each in free.items() if name not in fit.coefficients}
        return cls(fit, anchor, ratios, slope, _unbounded(dropped, fit._kept, effects))

    def coefficients(self, shift: Array | float = 0.0) -> dict[str, float]:
        """Those known and those estimated, with the latter moved by `shift`."""
        found = (self.fit.coefficients + shift).to_dict()
        slope = found.setdefault(self.anchor, self.slope)
        return found | {name: slope * ratio for name, ratio in self.ratios.items()}

    def explained(self, terms: Mapping[str, Array]) -> Array:
        """The terms' part of the index, wherever they are given. A dropped term adds nothing."""
        return np.asarray(sum(value * terms[name] for name, value in self.coefficients().items()))


def _unbounded(
    dropped: Mapping[str, Array], kept: Array, effects: Mapping[str, Groups]
) -> dict[str, float]:
    """Those that a set of effects absorbs only once the separated rows are gone."""

    def absorbed(values: Array, rows: Array) -> bool:
        return any(not each.take(rows).varies(values[rows]).any() for each in effects.values())

    return {
        name: float(np.median(values[kept]))
        for name, values in dropped.items()
        if absorbed(values, kept) and not absorbed(values, np.ones_like(kept))
    }


def linked(first: Groups, second: Groups, rows: Array) -> tuple[Array, Array]:
    """Number the blocks that these rows join two sets of effects into, for each set's levels."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends, size = (first.ids[rows], first.count + second.ids[rows]), first.count + second.count
    graph = coo_array((np.ones(len(ends[0])), ends), (size, size))
    blocks = connected_components(graph, directed=False)[1]
    return blocks[: first.count], blocks[first.count :]
