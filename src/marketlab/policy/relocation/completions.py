"""Bounds on outcomes over every completion of the decisions that a solve leaves open.

Outcomes are one vector: the accounts by country, then the figures by destination. Arrays of bounds
have the side next to last, and NaN is a mean over no products.
"""

import numpy as np

from marketlab.entry.plants.solver import Solved
from marketlab.entry.plants.state import LOWER, UPPER
from marketlab.numerics.arrays import Array
from marketlab.policy.relocation.ledger import MEASURES, SOURCES, Ledger

#: Enumeration may work out this many more markets than the game has, and try this many plants.
MOST_MARKETS, MOST_PLANTS = 2_000, 7


def level_bounds(ledger: Ledger, solved: Solved) -> tuple[Array, bool]:
    """Bounds for each completion of the open plants, or one pair for all; and whether attained.

    Given plants, destinations are independent, so open sales multiply the work only within one.
    """
    from marketlab.policy.relocation._kernels import bound_destinations

    plants, sales = solved.plants, solved.sales
    products, origins = np.nonzero(plants[LOWER] != plants[UPPER])
    delivered = ledger.delivered[products]
    fallback = np.where(plants[LOWER, products, :, None], delivered, np.inf).min(axis=1)
    may_supply = delivered[np.arange(len(origins)), origins] <= fallback
    moved = (may_supply & sales[UPPER, products]).any(axis=0)
    doubts = np.count_nonzero(sales[LOWER] != sales[UPPER], axis=0) + len(products) * moved
    exact = len(products) <= MOST_PLANTS and (2.0 ** doubts.clip(0, 60) - 1).sum() <= MOST_MARKETS
    if not exact:
        moved[:] = False

    still, figures = bound_destinations(ledger, plants, sales, np.flatnonzero(~moved), exact)
    by_market = np.empty((2, len(moved), figures.shape[2]))
    by_market[:, ~moved] = figures
    bounds, plants = [], plants.copy()
    for completion in range(2 ** len(products) if exact else 1):
        accounts = still
        if moved.any():
            plants[:, products, origins] = completion >> np.arange(len(products)) & 1
            more, figures = bound_destinations(ledger, plants, sales, np.flatnonzero(moved), True)
            accounts, by_market[:, moved] = still + more, figures
        bounds.append(np.hstack([accounts, by_market.reshape(2, -1)]))
    return np.array(bounds), bool(exact)


def envelope(bounds: Array) -> Array:
    """The widest bounds along the first axis."""
    sides = np.fmin.reduce(bounds[..., LOWER, :]), np.fmax.reduce(bounds[..., UPPER, :])
    return np.stack(sides, axis=-2)


def stages(before: Array, after: Array, held: bool) -> Array:
    """Bounds before, after and on the change. Plants that are held have one completion in both."""
    levels = envelope(before), envelope(after)
    if held and len(before) == len(after):
        return np.array([*levels, envelope(after - before[:, ::-1])])
    return np.array([*levels, levels[1] - levels[0][::-1]])


def average(ledger: Ledger, draws: Array) -> Array:
    """Bounds on the mean of `stages` over draws.

    A mean over products is averaged over the draws that have such products, and a draw that may or
    may not have any is counted whenever that widens the bounds.
    """
    from marketlab.policy.relocation._kernels import least_means

    # The count of products that each outcome needs to be positive, if any.
    start, width = len(ledger.weights) * ledger.countries, len(MEASURES) * len(SOURCES)
    within = np.r_[np.arange(width) % len(SOURCES), np.zeros(len(ledger.origin), dtype=int)]
    counts = start + (len(within) * np.arange(len(ledger.size))[:, None] + within)
    defined = (draws[:, :2, LOWER][..., counts] > 0) | (np.arange(len(within)) < len(SOURCES))
    sure = np.ones(draws.shape, dtype=bool)
    sure[:, :2, :, start:] = defined.reshape(len(draws), 2, 1, -1)
    sure[:, 2] = sure[:, 0] & sure[:, 1]

    sign = np.array([[1.0], [-1.0]])
    rows = (np.ascontiguousarray(each.reshape(len(draws), -1).T) for each in (sign * draws, sure))
    return sign * least_means(*rows).reshape(draws.shape[1:])
