"""Tests that every moment has a non-negative mean, at one value of the parameters."""

import math

import numpy as np

from marketlab.errors import DataError, counted
from marketlab.inference.studentise import Clusters, studentise
from marketlab.numerics.arrays import Array

METHODS = {
    "andrews-soares": "Andrews and Soares (2010), generalised moment selection",
    "self-normalised": "Chernozhukov, Chetverikov and Kato (2019), two-step self-normalised",
    "bootstrap": "Chernozhukov, Chetverikov and Kato (2019), two-step multiplier bootstrap",
}
# The share of the size that a two-step test spends on its first step: 0.001 of 0.05.
FIRST_STEP = 1 / 50


class InequalityTest:
    """One test, whose random draws serve every grid point."""

    def __init__(
        self, method: str, level: float, clusters: Clusters, width: int, bootstraps: int, seed: int
    ) -> None:
        from scipy.special import ndtri

        self.method, self.level, self.clusters = method, level, clusters
        self.bootstraps, self.seed = bootstraps, seed
        self._first = FIRST_STEP * (1 - level)
        self._second = 1 - level - 2 * self._first
        if method != "self-normalised":
            shape = (min(width, clusters.count), bootstraps)
            self._draws = np.random.default_rng(seed).standard_normal(shape)
        elif self._self_normalised(self._second, width) == np.inf:
            needed = int(ndtri(self._second / width) ** 2) + 1
            raise DataError(
                f"The self-normalised test of {counted(width, 'moment')} at level {level} needs at "
                f"least {needed} {clusters.noun}s, and there are {clusters.count}."
            )

    def __call__(self, values: Array, floor: Array | None = None) -> Array:
        """Return the statistic, the critical value, the studentised means and which were kept."""
        ratios, scores = studentise(values, self.clusters, floor)
        shortfall = np.maximum(-ratios, 0)
        if self.method == "andrews-soares":
            statistic = shortfall @ shortfall
            critical, selected = self._moment_selection(ratios, scores)
        else:
            statistic = shortfall.max()
            critical, selected = self._two_step(ratios, scores)
        return np.concatenate([[statistic, critical], ratios, selected])

    def _moment_selection(self, ratios: Array, scores: Array) -> tuple[float, Array]:
        selected = np.isfinite(ratios) & (ratios <= math.sqrt(math.log(self.clusters.rows)))
        if not selected.any():
            return 0.0, selected
        negative = np.minimum(self._simulate(scores)[selected], 0)
        return _quantile(np.einsum("jb,jb->b", negative, negative), self.level), selected

    def _two_step(self, ratios: Array, scores: Array) -> tuple[float, Array]:
        shortfalls = -self._simulate(scores) if self.method == "bootstrap" else None

        def critical(size: float, kept: Array) -> float:
            if not kept.any():
                return 0.0
            if shortfalls is None:
                return self._self_normalised(size, int(kept.sum()))
            return max(0.0, _quantile(shortfalls[kept].max(axis=0), 1 - size))

        varies = np.isfinite(ratios)
        selected = varies & (ratios < 2 * critical(self._first, varies))
        return critical(self._second, selected), selected

    def _self_normalised(self, size: float, moments: int) -> float:
        from scipy.special import ndtri

        normal = -float(ndtri(size / moments))
        room = 1 - normal**2 / self.clusters.count
        return normal / math.sqrt(room) if room > 0 else math.inf

    def _simulate(self, scores: Array) -> Array:
        """Draw the studentised means, a row a moment, as if every inequality just held."""
        if len(scores) <= scores.shape[1]:
            return _product(scores.T, self._draws)
        # Normal multipliers give exactly N(0, correlation), so a draw a moment does the work of a
        # draw a cluster. The symmetric root exists when moments are collinear, and is continuous
        # in the parameters, so that the set's boundary is not ragged.
        roots, vectors = np.linalg.eigh(_product(scores.T, scores))
        roots = np.sqrt(np.where(roots > 1e-12, roots, 0))
        return _product(_product(vectors * roots, vectors.T), self._draws)


def _product(left: Array, right: Array) -> Array:
    """Small products avoid BLAS, whose rounding depends on each worker's number of threads."""
    return np.einsum("ij,jk->ik", left, right) if len(left) <= 64 else left @ right


def _quantile(draws: Array, probability: float) -> float:
    """The least draw that a further one would stay at or below with this probability."""
    rank = min(len(draws), math.ceil(probability * (len(draws) + 1) - 1e-9)) - 1
    return float(np.partition(draws, rank)[rank])
