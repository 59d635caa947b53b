"""How far one model's cost shocks are from being orthogonal to the instruments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import IVDesign


class TestingBasis:
    """The variation in the instruments that is left once the cost function is estimated.

    It is an orthonormal basis for the z^e of Duarte et al. (2026, section 4.1), so nothing that
    is computed from it depends on the instruments' units or order.
    """

    def __init__(self, design: IVDesign) -> None:
        self.design, self.vectors = design, design.instruments
        if spent := len(design.endogenous_names):
            scaled = design.first_stage / np.linalg.norm(design.first_stage, axis=0)
            self.vectors = np.linalg.svd(scaled)[0][:, spent:].T @ design.instruments

    @cached_property
    def leverage(self) -> Array:
        return np.sqrt(np.einsum("kn,kn->n", self.vectors, self.vectors))


@dataclass(frozen=True)
class Summation:
    """Turns rows' scores into independent ones: summed within clusters, with demand's error added.

    `influence` is demand's, over all the Market's rows, of which the test uses `rows`. Without
    it, `clusters` covers the rows in use; with it, all rows.
    """

    rows: Array | slice
    clusters: Groups | None
    influence: Array | None

    def __call__(self, scores: Array, demand_slopes: Array | None) -> Array:
        if self.influence is not None and demand_slopes is not None:
            own, scores = scores, demand_slopes @ self.influence
            scores[..., self.rows] += own
        return scores if self.clusters is None else self.clusters.sum(scores)


class Moments:
    """One model's moments. `gradient` is d outcome / d demand parameters, if those count."""

    def __init__(
        self, basis: TestingBasis, shock: Array, summation: Summation, gradient: Array | None
    ) -> None:
        self.basis, self.shock, self.summation = basis, shock, summation
        self.values = basis.vectors @ shock
        self.fitted = self.values @ basis.vectors
        #: n times Q, the lack of fit.
        self.misfit = float(self.values @ self.values)
        self.slopes = None if gradient is None else basis.vectors @ gradient.T

    def exact_scores(self) -> Array:
        """The influence function of Q, 2 h omega - h^2 - Q.

        The cost parameters add nothing to it, because they minimise Q.
        """
        return self.fitted * (2 * self.shock - self.fitted) - self.misfit / len(self.shock)

    def summed(self, scores: Array) -> Array:
        return self.summation(
            scores, None if self.slopes is None else 2 * self.values @ self.slopes
        )

    @cached_property
    def error(self) -> Array:
        return self.shock - self.fitted

    @cached_property
    def moment_scores(self) -> Array:
        """The influence function of `values`."""
        return self.summation(self.basis.vectors * self.error, self.slopes)
