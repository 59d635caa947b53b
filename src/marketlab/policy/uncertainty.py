"""Standard errors and intervals for any result of a counterfactual."""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import (
    ConvergenceError,
    InferenceWarning,
    MarketLabError,
    SpecificationError,
    check_count,
    check_level,
    counted,
    warn,
)
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array
from marketlab.numerics.checkpoints import FilePath, outline
from marketlab.numerics.executors import Executor, map_long
from marketlab.supply.sampling import Sampling

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual

Statistic = Callable[["Counterfactual"], Any]
_STEP = 1e-3
# The first number of a draw's outcome.
_SAME_EXITS, _OTHER_EXITS, _FAILED = range(3)


class Uncertainty(Saveable, Summarised):
    """The outcome of `Counterfactual.uncertainty`.

    Attributes:
        level: The intervals' confidence level.
        failures: How many simulated parameters gave no valid model or equilibrium.
    """

    def __init__(self, table: pd.DataFrame, level: float, failures: int, notes: list[str]) -> None:
        self._table, self._notes, self.level, self.failures = table, notes, level, failures

    def to_frame(self) -> pd.DataFrame:
        """Return each value's `estimate`, `standard_error`, and `lower` and `upper` limits.

        All are in the statistic's own units.
        """
        return self._table.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the numbers."""
        return tuple(self._notes[1:])  # The first describes the method.

    def summary(self) -> Summary:
        frame = self._table.rename(columns={"standard_error": "standard error"})
        title = f"With {100 * self.level:g}% intervals"
        notes = tuple(self._notes)
        if "price_change" in list(frame.index):  # Key figures, rather than names from the data.
            frame = frame.rename(index=lambda name: str(name).replace("_", " "))
            notes += ("By default, price changes are fractions: 0.1 is 10%.",)
        return Summary("Sampling uncertainty", Table(title, frame, {}, notes))


def as_series(values: Any) -> pd.Series:
    """Flatten whatever a statistic returns into labelled numbers."""
    if isinstance(values, xr.DataArray):
        values = values.to_series() if values.ndim else values.item()
    if isinstance(values, pd.DataFrame):
        values = values.select_dtypes("number").stack(future_stack=True)
    try:
        return pd.Series(
            values if np.ndim(values) or isinstance(values, dict) else {"value": values},
            dtype=float,
        )
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            f"A statistic returns numbers, a Series or a DataFrame, not {type(values).__name__}."
        ) from error


def measure(
    result: "Counterfactual",
    statistic: Statistic,
    sampling: Sampling,
    draws: int | None,
    level: float,
    seed: int,
    executor: Executor | None,
    checkpoint: FilePath | None,
) -> Uncertainty:
    check_level(level)
    estimate, size = as_series(statistic(result)), sampling.root.shape[1]
    if draws is None:
        points = _STEP * np.vstack([np.eye(size), -np.eye(size)])
    else:
        points = np.random.default_rng(seed).standard_normal((check_count("draws", draws, 2), size))
    evaluate = partial(_evaluate, result, statistic, sampling, estimate.index)
    inputs: Any = None
    if checkpoint is not None:
        # The model and the statistic may be the user's own code, so trial draws stand in for them.
        trials = [evaluate(points[0]), evaluate(np.full(size, _STEP))]
        described = [outline(each) for each in (statistic, result._change, estimate)]
        inputs = ("uncertainty", result._variables, sampling.root, points, trials, described)
    outcomes = map_long(
        evaluate,
        list(points),
        executor,
        "Resampling",
        checkpoint=checkpoint,
        inputs=inputs,
        threads=False,
    )
    errors = [
        each[1:].astype(np.uint8).tobytes().decode() for each in outcomes if each[0] == _FAILED
    ]
    good = [each for each in outcomes if each[0] != _FAILED]
    if errors and (draws is None or len(good) < 2):
        raise ConvergenceError(f"The counterfactual fails near the estimates. {errors[0]}")

    values, cautions = np.array([each[1:] for each in good]), []
    with np.errstate(invalid="ignore"):
        if draws is None:
            method = "The delta method."
            spread = np.linalg.norm(values[:size] - values[size:], axis=0) / (2 * _STEP)
            width = NormalDist().inv_cdf((1 + level) / 2) * spread
            lower, upper = estimate - width, estimate + width
        else:
            method = f"Percentiles over {counted(len(good), 'draw')} of the estimates."
            spread = values.std(axis=0, ddof=1)
            lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if errors:
        cautions.append(
            f"Left out {counted(len(errors), 'draw')} of {len(points):,}, so the intervals are too "
            f"narrow. The first failed as follows. {errors[0]}"
        )
    exits = result._variables["exited"]
    if differing := sum(each[0] == _OTHER_EXITS for each in good):
        cautions.append(
            f"Different products exit in {counted(differing, 'draw')}, so results jump."
        )
    elif draws is None and exits.any():
        cautions.append("Products exit, and the delta method holds which ones fixed. Pass draws=.")
    for message in cautions:
        warn(message, InferenceWarning)
    columns = {"estimate": estimate, "standard_error": spread, "lower": lower, "upper": upper}
    table = pd.DataFrame({name: np.asarray(each) for name, each in columns.items()}, estimate.index)
    return Uncertainty(table, level, len(errors), [" ".join([method, *sampling.notes]), *cautions])


def _evaluate(
    result: "Counterfactual",
    statistic: Statistic,
    sampling: Sampling,
    index: pd.Index,
    normals: Array,
) -> Array:
    """Return how the draw went, and then the statistic or the bytes of the error's message."""
    try:
        other = result._again(sampling.at(normals))
    except MarketLabError as error:
        return np.array([_FAILED, *str(error).encode()])
    values = as_series(statistic(other))
    values = values if values.index.equals(index) else values.reindex(index)
    same = np.array_equal(other._variables["exited"], result._variables["exited"])
    return np.r_[_SAME_EXITS if same else _OTHER_EXITS, values.to_numpy()]
