"""Predictions of marginal values from what firms know, and the instruments cut from them."""

import warnings
from typing import Any

import numpy as np

from marketlab.numerics.arrays import Array


def predict(
    values: Array, available: Array, quality: Array, log_cost: Array, alone: Array
) -> Array:
    """Fit each market by PPML on quality, log cost and their product (Sabal 2025, section 4.3).

    The log of the value with nothing else on sale joins them: it carries taxes and tastes too.
    """
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    fitted = np.zeros(values.shape)
    for market, rows in enumerate(available.T):
        outcome, top = np.maximum(values[rows, market], 0), alone[rows, market].max()
        if not (outcome.any() and top > 0):
            continue
        q, c = (each[rows, market] - each[rows, market].mean() for each in (quality, log_cost))
        standing = np.log(np.maximum(alone[rows, market] / top, 1e-12))
        basis, sizes, _ = np.linalg.svd(np.column_stack([q**0, q, c, q * c, standing]), False)
        design = basis[:, sizes > 1e-9 * sizes[0]]
        with warnings.catch_warnings():
            # A poor prediction only loosens the bounds, so a perfect or unfinished fit is harmless.
            warnings.simplefilter("ignore")
            fit = GLM(outcome / outcome.mean(), design, Poisson()).fit()
        fitted[rows, market] = outcome.mean() * fit.mu
    return fitted


def instruments(
    predicted: Array, used: Array, bins: int, covariates: dict[str, Array]
) -> dict[str, Array]:
    """Flags for each bin of the prediction, split at each covariate's mean. None is empty."""
    edges: Any = np.quantile(predicted[used], np.arange(1, bins) / bins) if used.any() else []
    place = np.searchsorted(edges, predicted)
    found = {f"bin {number + 1}": used & (place == number) for number in range(bins)}
    for label, flags in list(found.items()):
        for name, values in covariates.items():
            high = values > values[flags].mean() if flags.any() else flags
            if (flags & high).any() and (flags & ~high).any():
                term = name.partition("_")[2]
                found |= {
                    f"{label}, low {term}": flags & ~high,
                    f"{label}, high {term}": flags & high,
                }
    return {name: flags for name, flags in found.items() if flags.any()}
