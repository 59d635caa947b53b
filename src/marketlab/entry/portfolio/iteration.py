"""Algorithm 1 of Sabal (2025): bounds on entry probabilities that tighten in turn."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from marketlab.entry.portfolio.stages import Stages
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor

TOLERANCE, ITERATIONS = 1e-4, 100
LOWER, UPPER = 0, 1
# Beyond this, a bound that moves outward is no error of the price solvers.
_ROUNDING = 1e-6


class Probabilities(NamedTuple):
    """Arrays lead with the bound. `history` has the expected products by iteration and market."""

    portfolio: Array
    entry: Array
    values: Array
    history: Array
    converged: bool
    #: The most that any bound moved outward, or that a lower one passed its upper one.
    widened: float

    @property
    def sales(self) -> Array:
        return self.portfolio[..., None] * self.entry


def iterate(
    stages: Stages,
    point: Mapping[str, float],
    executor: Executor | None,
    tolerance: float = TOLERANCE,
    iterations: int = ITERATIONS,
    threads: bool = True,
) -> Probabilities:
    """A lower bound has all of the firm's products beside rivals at their upper bound; an upper
    bound has the product alone beside rivals at their lower."""
    game = stages.game
    available = game.data["available"].values
    sales = np.array([0.0 * available, 1.0 * available])
    sides = [(bound, market) for bound in (LOWER, UPPER) for market in stages.markets]
    drawn = np.zeros((len(sides), stages.draws, len(available)))
    faced, history, widened = None, [], 0.0
    for _ in range(iterations):
        rivals = np.array([stages[m].uniform < sales[1 - bound, :, m] for bound, m in sides])
        # A draw whose rivals are the same as last time has the same values.
        stale = np.ones(drawn.shape[:2], bool) if faced is None else (rivals != faced).any(axis=2)
        questions = [
            (market, np.flatnonzero(rows), bound == LOWER, flags[rows])
            for (bound, market), rows, flags in zip(sides, stale, rivals)
        ]
        drawn[stale], faced = np.concatenate(stages.answer(questions, executor, threads)), rivals
        values = drawn.mean(axis=1).reshape(2, len(stages.markets), -1).transpose(0, 2, 1)
        portfolio, entry = game._costs.probabilities(point, values)
        previous, sales = sales, portfolio[..., None] * entry
        inward = (sales - previous) * np.array([1, -1])[:, None, None]
        widened = max(widened, -inward.min(), (sales[LOWER] - sales[UPPER]).max())
        history.append(sales.sum(axis=1))
        if converged := bool(np.abs(inward).max() <= tolerance):
            break
    return Probabilities(portfolio, entry, values, np.array(history), converged, float(widened))


def cautions(widened: float) -> list[str]:
    if widened <= _ROUNDING:
        return []
    return [
        f"Bounds moved outward or crossed, by up to {widened:.2g}, so selling more products can "
        "raise marginal values or rivals' sales, or lower consumer surplus. The bounds may then "
        "miss an equilibrium. See game.check_submodularity()."
    ]
