"""Whether the instruments are strong enough for each pair of models."""

from collections.abc import Iterable

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.selection.critical_values import COLUMNS, POWERS, SIZES, critical_values
from marketlab.selection.pairs import Pair


def critical_table(pairs: Iterable[Pair]) -> Array:
    undefined = np.full(len(COLUMNS), np.nan)
    return np.array(
        [undefined if np.isnan(p.rho) else critical_values(p.instruments, p.rho) for p in pairs]
    )


def guarantees(f: Array, critical: Array) -> dict[str, Array]:
    """The tightest bounds on size and power that each F supports; NaN where it supports none."""
    clears = critical < f[:, None]
    size = np.fmin.reduce(np.where(clears[:, : len(SIZES)], SIZES, np.nan), axis=1)
    power = np.fmax.reduce(np.where(clears[:, len(SIZES) :], POWERS, np.nan), axis=1)
    weak = np.isfinite(f) & ((size != min(SIZES)) | (power != max(POWERS)))
    return {"worst_size": size, "best_power": power, "weak": weak}
