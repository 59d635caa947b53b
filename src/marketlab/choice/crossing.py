"""check_crossing: a sampled check of the conditions that squeezing relies on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from marketlab.choice.checks import SampledCheck
from marketlab.choice.problem import ROUNDING, Problem
from marketlab.errors import check_count, listing


def check_crossing(
    objective: Callable[..., Any],
    items: Any,
    *,
    substitutes: bool,
    submodular: bool = False,
    vectorised: bool = False,
    samples: int = 1000,
    seed: int = 0,
) -> SampledCheck:
    """Look for nested sets and an item that break what `maximize` is told of an objective.

    Args:
        objective: As in `maximize`, like the next four.
        items: How many there are, or their names.
        substitutes: The direction of single crossing.
        submodular: Whether to check that stronger condition instead.
        vectorised: Whether the objective takes a matrix.
        samples: How many comparisons to make.
        seed: Sets them.

    Example:
        >>> import numpy as np
        >>> def profit(chosen):
        ...     return 4 * np.sqrt(chosen.sum()) - chosen @ [1, 3, 1.5]
        >>> ml.choice.check_crossing(profit, 3, substitutes=True).holds
        True
    """
    problem = Problem(objective, items, substitutes, submodular, vectorised)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    count = check_count("samples", samples)
    item, rows = rng.integers(problem.size, size=count), np.arange(count)
    # Signs tend to turn among small sets, so those are drawn more often.
    densities = np.sort(rng.random((2, count, 1)) ** rng.choice([1, 3], (count, 1)), axis=0)
    sets = np.repeat((rng.random((count, problem.size)) < densities)[:, None], 2, axis=1)
    sets[:, 0, rows, item], sets[:, 1, rows, item] = False, True
    values = problem.values(sets.reshape(-1, problem.size)).reshape(2, 2, count)
    margin = ROUNDING * np.where(np.isfinite(values), np.abs(values), 0).max(axis=(0, 1))
    with np.errstate(invalid="ignore"):
        smaller, larger = values[:, 1] - values[:, 0]
        more, less = (smaller, larger) if substitutes else (larger, smaller)
        broken = less - more > margin if submodular else (less >= 0) & (more < -margin)
    worst = rows[broken][np.argsort(more[broken] - less[broken])]
    table = {"item": problem.labels[item[worst]]}
    for name, flags, gains in zip(("smaller", "larger"), sets[:, 0], (smaller, larger)):
        table[f"{name} set"] = [
            listing(problem.labels[each], problem.size) for each in flags[worst]
        ]
        table[f"gain in {name}"] = gains[worst]
    side = "above" if substitutes else "below"
    condition = "submodularity" if submodular else f"single crossing from {side}"
    return SampledCheck(condition, count, pd.DataFrame(table))
