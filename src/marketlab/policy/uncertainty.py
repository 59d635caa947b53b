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
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor, map_tasks
from marketlab.supply.sampling import Sampling

if TYPE_CHECKING:
    from marketlab.policy.result import Counterfactual

Statistic = Callable[["Counterfactual"], Any]
_STEP = 1e-3


class Uncertainty(Summarised):
    """The outcome of `Counterfactual.uncertainty`.

    Attributes:
        level: The intervals' confidence level.
        failures: How many simulated parameters gave no valid model or equilibrium.
    """

    def __init__(self, table: pd.DataFrame, level: float, failures: int, notes: list[str]) -> None:
        self._table, self._notes, self.level, self.failures = table, notes, level, failures

    def to_frame(self) -> pd.DataFrame:
        """Return each value's `estimate`, `standard_error`, and `lower` and `upper` limits."""
        return self._table.copy()

    def summary(self) -> Summary:
        frame = self._table.rename(columns={"standard_error": "standard error"})
        title = f"With {100 * self.level:g}% intervals"
        return Summary("Sampling uncertainty", Table(title, frame, {}, tuple(self._notes)))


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
) -> Uncertainty:
    check_level(level)
    estimate, size = as_series(statistic(result)), sampling.root.shape[1]
    if draws is None:
        points = _STEP * np.vstack([np.eye(size), -np.eye(size)])
    else:
        points = np.random.default_rng(seed).standard_normal((check_count("draws", draws, 2), size))
    evaluate = partial(_evaluate, result, statistic, sampling, estimate.index)
    outcomes = map_tasks(evaluate, list(points), executor, "Resampling")
    errors = [each for each in outcomes if isinstance(each, str)]
    good = [each for each in outcomes if not isinstance(each, str)]
    if errors and (draws is None or len(good) < 2):
        raise ConvergenceError(f"The counterfactual fails near the estimates. {errors[0]}")

    values, cautions = np.array([each[0] for each in good]), []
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
    if differing := sum((each[1] != exits).any() for each in good):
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
) -> tuple[Array, Array] | str:
    try:
        other = result._again(sampling.at(normals))
    except MarketLabError as error:
        return str(error)
    values = as_series(statistic(other))
    values = values if values.index.equals(index) else values.reindex(index)
    return values.to_numpy(), other._variables["exited"]
