"""A numerical search for profitable deviations, which uses demand's shares and nothing else."""

from functools import cache

import numpy as np
from scipy.optimize import minimize, root


def remembered(shares_of):
    """Every search for prices starts from the same guess, and so asks for the same shares."""
    known = cache(lambda prices: shares_of(np.array(prices)))
    return lambda prices: known(tuple(prices.tolist())).copy()


def prices_at(shares_of, choices, sets_quantity, guess):
    """The prices at which each product's chosen price or share comes true."""
    if not sets_quantity.any():
        return choices

    def prices(log_free):
        result = choices.copy()
        result[sets_quantity] = np.exp(log_free)
        return result

    found = root(
        lambda x: np.log(shares_of(prices(x)) / choices)[sets_quantity],
        np.log(guess[sets_quantity]),
        tol=1e-13,
    )
    return prices(found.x) if np.abs(found.fun).max() < 1e-9 else None


def best_gain(shares_of, objective, prices, controls, sets_quantity, starts=(0.0, -0.08, 0.08)):
    """The most, as a fraction, that the owner of `controls` gains by changing its choices.

    `objective(prices, shares)` is what it maximises.
    """
    shares_of = remembered(shares_of)
    choices = np.where(sets_quantity, shares_of(prices), prices)
    now = objective(prices, shares_of(prices))

    def loss(log_change):
        trial = choices.copy()
        trial[controls] *= np.exp(log_change)
        with np.errstate(all="ignore"):
            moved = prices_at(shares_of, trial, sets_quantity, prices)
        return 1.0 if moved is None else -(objective(moved, shares_of(moved)) - now) / abs(now)

    count = controls.sum()
    found = [
        minimize(
            loss, np.full(count, start), method="L-BFGS-B", bounds=[(-0.5, 0.5)] * count, tol=1e-13
        )
        for start in starts
    ]
    return -min(each.fun for each in found)


def greatest_curvature(shares_of, profits, prices, controls, sets_quantity):
    """The largest eigenvalue of a firm's Hessian in its own choices, by finite differences."""
    shares_of = remembered(shares_of)
    choices = np.where(sets_quantity, shares_of(prices), prices)

    def profit(change):
        trial = choices.copy()
        trial[controls] *= 1 + change
        moved = prices_at(shares_of, trial, sets_quantity, prices)
        return profits(moved, shares_of(moved))[controls].sum()

    steps = 1e-3 * np.eye(controls.sum())
    hessian = [
        [profit(a + b) - profit(a - b) - profit(b - a) + profit(-a - b) for a in steps]
        for b in steps
    ]
    return np.linalg.eigvalsh(hessian).max()
