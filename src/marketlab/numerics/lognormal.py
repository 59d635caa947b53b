"""A log-normal fixed cost: its CDF, the option that it prices, and convex and concave bounds."""

from dataclasses import dataclass

import numpy as np

from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class LogNormal:
    """`mean` and `sd` are those of the log. A mean of minus infinity is a cost of nothing."""

    mean: Array | float
    sd: Array | float

    def _score(self, x: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(x > 0, (np.log(x) - self.mean) / self.sd, -np.inf)

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(self._score(x))

    def option_value(self, x: Array) -> Array:
        """The mean of max(x - cost, 0), which is convex in x and has the CDF as its slope."""
        from scipy.special import log_ndtr, ndtr

        z = self._score(x)
        return x * ndtr(z) - np.exp(self.mean + self.sd**2 / 2 + log_ndtr(z - self.sd))

    def option_tangent(self, x: Array, at: Array) -> Array:
        """A line below `option_value` that touches it at `at`."""
        return self.option_value(at) + self.cdf(at) * (x - at)

    @property
    def _inflection(self) -> Array:
        """The CDF is convex below this and concave above."""
        return np.exp(self.mean - self.sd**2)

    def _tangent(self, x: Array, at: Array) -> Array:
        from scipy.special import ndtr

        at = np.maximum(at, 1e-300)
        z = self._score(at)
        return ndtr(z) + np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * self.sd * at) * (x - at)

    def convex_above(self, x: Array, at: Array) -> Array:
        """A convex, rising function that is never below the CDF, and touches it at `at`."""
        return np.maximum(self.cdf(x), self._tangent(x, np.maximum(at, self._inflection)))

    def concave_below(self, x: Array, at: Array) -> Array:
        """A concave, rising function that is never above the CDF, and touches it at `at`."""
        return np.minimum(self.cdf(x), self._tangent(x, np.minimum(at, self._inflection)))
