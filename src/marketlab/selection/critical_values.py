"""Critical values for the effective F, from Proposition 2 of Duarte et al. (2026).

With K effective instruments, T converges to A'B / sqrt(|A|^2 + |B|^2 + 2 rho A'B), where A and B
are K-vectors of unit normals with correlation rho, and means mu_minus and mu_plus in their first
entries. F converges to (1 - rho^2) / (2K) times a noncentral chi-square with 2K degrees of
freedom. A critical value is F's 0.95 quantile at the weakest instruments that still keep the test's
size, or its power, on target; it is 0 if any instruments would do.
"""

from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from marketlab.numerics.arrays import Array

SIZES = (0.125, 0.10, 0.075)
POWERS = (0.50, 0.75, 0.95)
COLUMNS = ("size_12.5", "size_10", "size_7.5", "power_50", "power_75", "power_95")
RHOS = np.arange(100) / 100
TABULATED = 30
_REJECT = 1.96


def critical_values(instruments: int, rho: float) -> Array:
    """Return the values for `COLUMNS`: from the table, or simulated if it has too few rows."""
    rho = min(abs(rho), RHOS[-1])
    if instruments > TABULATED:
        return simulate(instruments, round(rho, 3))
    return np.array([np.interp(rho, RHOS, column) for column in _table()[instruments - 1].T])


@cache
def _table() -> Array:
    with files(__package__).joinpath("critical_values.csv").open() as file:
        return np.loadtxt(file, delimiter=",", skiprows=1)[:, 2:].reshape(TABULATED, len(RHOS), -1)


@lru_cache(maxsize=2)
def _draws(instruments: int, count: int) -> tuple[Array, ...]:
    """Quasi-random first entries, and Bartlett's factors of the other entries' cross-products."""
    from scipy.stats import chi2, norm, qmc

    points = qmc.Sobol(5, seed=0).random(count).T
    first, second, cross = norm.ppf(points[:3])
    roots = [
        np.sqrt(chi2.ppf(point, degrees)) if degrees > 0 else np.zeros(count)
        for point, degrees in zip(points[3:], (instruments - 1, instruments - 2))
    ]
    return first, second, cross * (instruments > 1), *roots


@lru_cache(maxsize=1024)
def simulate(instruments: int, rho: float, draws: int = 2**15) -> Array:
    """Simulate the critical values, at a cost that does not grow with the instruments."""
    from scipy.optimize import brentq
    from scipy.stats import ncx2

    first, second, cross, diagonal, corner = _draws(instruments, draws)
    rest = np.sqrt(1 - rho**2)
    second, mixed = rho * first + rest * second, rho * diagonal + rest * cross
    inner, squares = diagonal * mixed, diagonal**2 + mixed**2 + (rest * corner) ** 2

    def rejections(minus: float, plus: float) -> float:
        a, b = first + minus, second + plus
        product = a * b + inner
        return np.mean(product**2 > _REJECT**2 * (a**2 + b**2 + squares + 2 * rho * product))

    # Size is not monotone in the instruments' strength, so the last crossing is bracketed first.
    grid = np.r_[0, np.geomspace(0.25, 12 * instruments + 12, 24)]
    sizes = np.array([rejections(0, m) for m in grid])
    centres = []
    for size in SIZES:
        if not (over := np.flatnonzero(sizes > size)).size:
            centres.append(np.nan)
            continue
        bracket = grid[over[-1] : over[-1] + 2]
        m = brentq(lambda m, size=size: rejections(0, m) - size, *bracket, xtol=1e-3)
        centres.append(m**2 / (1 - rho**2))
    for power in POWERS:
        m = np.nan
        if rejections(0, 0) < power:
            m = brentq(lambda m, power=power: rejections(m, m) - power, 0, grid[-1], xtol=1e-4)
        centres.append(2 * m**2 / (1 + rho))
    quantiles = ncx2.ppf(0.95, 2 * instruments, np.array(centres))
    return np.nan_to_num((1 - rho**2) / (2 * instruments) * quantiles)
