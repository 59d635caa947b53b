"""Coverage and power on synthetic data. Run the slow test with -s to see the manual's table."""

import numpy as np
import pytest

from marketlab.inference.methods import METHODS, InequalityTest
from marketlab.inference.studentise import Clusters

ROWS = 460


def sized(weights):
    ends = np.round(np.cumsum(weights) / np.sum(weights) * (ROWS - len(weights))).astype(int)
    return np.repeat(np.arange(len(weights)), 1 + np.diff(ends, prepend=0))


DESIGNS = {
    "independent": None,
    "48 equal": sized(np.ones(48)),
    "48 unequal": sized(np.geomspace(1, 40, 48)),
}


def noise(rng, cluster):
    """Unit variance, of which 30% is common to a cluster."""
    own = rng.normal(size=ROWS)
    return own if cluster is None else 0.7**0.5 * own + 0.3**0.5 * rng.normal(size=48)[cluster]


def interval_mean(rng, cluster):
    """The mean lies in [0, 1]. At its lower end, one moment of two binds."""
    low = noise(rng, cluster)
    return lambda outside: np.c_[-outside - low, low + 1 + outside]


def interval_regression(rng, cluster):
    """E[low | x] = x and E[high | x] = 1 + x. At a=0, b=1, four moments of eight bind."""
    x = rng.integers(0, 4, ROWS)
    low, cells = x + noise(rng, cluster), np.eye(4)[x]
    return lambda outside: np.c_[
        cells * (x - outside - low)[:, None], cells * (low + 1 - x + outside)[:, None]
    ]


def acceptance(model, cluster, samples):
    """By method, how often the boundary and a point 0.3 beyond it are accepted."""
    rng, clusters = np.random.default_rng(0), Clusters(cluster, ROWS)
    accepted = np.zeros((len(METHODS), 2))
    for seed in range(samples):
        moments = model(rng, cluster)
        points = moments(0.0), moments(0.3)
        for row, method in enumerate(METHODS):
            test = InequalityTest(method, 0.95, clusters, points[0].shape[1], 1000, seed)
            accepted[row] += [np.less_equal(*test(values)[:2]) for values in points]
    return accepted.T / samples


def test_the_boundary_is_covered_and_points_beyond_are_not():
    coverage, beyond = acceptance(interval_regression, None, 300)
    assert ((coverage > 0.91) & (coverage < 0.99)).all()
    assert (beyond < 0.02).all()


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", [interval_mean, interval_regression])
def test_coverage_and_power(model, design):
    coverage, beyond = acceptance(model, DESIGNS[design], 4000)
    print(model.__name__, design, list(METHODS), coverage.round(3), (1 - beyond).round(3))
    assert (coverage > (0.90 if design == "48 unequal" else 0.93)).all()
    assert (coverage < 0.98).all()
    assert (1 - beyond > (0.99 if design == "independent" else 0.6)).all()
