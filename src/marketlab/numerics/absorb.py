"""Removal of fixed effects."""

from collections.abc import Sequence

import numpy as np

from marketlab.errors import ConvergenceError
from marketlab.numerics.arrays import Array, Groups


def absorb(variables: Array, effects: Sequence[Groups]) -> Array:
    """Return variables, one a row, less their projection on the effects' dummies."""
    if len(effects) == 1 or not len(variables):
        groups = effects[0]
        means = groups.sum(variables) / np.maximum(groups.sizes, 1)
        return variables - means[:, groups.ids]

    import pyhdfe

    # pyhdfe's tolerance is absolute, so it is given variables of unit size.
    scale = np.abs(variables).max(axis=1, keepdims=True)
    scale[scale == 0] = 1
    algorithm = pyhdfe.create(
        np.column_stack([groups.ids for groups in effects]),
        drop_singletons=False,
        compute_degrees=False,
        residualize_method="map",
        options={"tol": 1e-14, "transform": "symmetric", "iteration_limit": 100_000},
    )
    try:
        return np.ascontiguousarray(algorithm.residualize((variables / scale).T).T) * scale
    except RuntimeError as error:
        raise ConvergenceError(
            "The fixed effects could not be absorbed: they are barely connected. Absorb the "
            "largest set, and enter the others in the formula as C(column)."
        ) from error
