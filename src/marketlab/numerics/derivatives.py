"""Finite differences, for models that supply no derivative of their own."""

from collections.abc import Callable

import numpy as np

from marketlab.numerics.arrays import Array


def partial_derivative(function: Callable[[Array], Array], x: Array, index: int) -> Array:
    """Differentiate along one positive coordinate, to fourth order: about 11 digits."""
    step = np.zeros_like(x)
    step[..., index] = size = 2e-4 * x[..., index]
    near = function(x + step) - function(x - step)
    far = function(x + 2 * step) - function(x - 2 * step)
    return (8 * near - far) / (12 * np.reshape(size, (*size.shape, *[1] * (near.ndim - size.ndim))))


def jacobian(function: Callable[[Array], Array], x: Array) -> Array:
    """Return the matrix of d function[j] / d x[k]."""
    return np.stack([partial_derivative(function, x, k) for k in range(x.shape[-1])], axis=-1)
