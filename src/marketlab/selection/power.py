"""How often a conduct test would reject each model, were one of them true."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import (
    ConvergenceError,
    InferenceWarning,
    MarketLabError,
    SpecificationError,
    check_choice,
    check_count,
    counted,
    warn,
)
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array
from marketlab.numerics.checkpoints import FilePath, outline
from marketlab.numerics.executors import Executor, map_long
from marketlab.selection.compare import run_tests
from marketlab.selection.result import ConductTest, check_test
from marketlab.supply.simulation import simulate

_DRAWS_A_TASK = 10
_COLUMNS = ["rejected", "lost", "won", "f", "rows_lost"]


class PowerAnalysis(Saveable, Summarised):
    """The outcome of `power_analysis`.

    Attributes:
        truth: The model that generated the data.
        draws: How many synthetic data sets were tested.
        failures: How many more could not be solved or tested.
    """

    def __init__(
        self, truth: str, outcomes: list[pd.DataFrame], failures: int, notes: list[str]
    ) -> None:
        self.truth, self.draws, self.failures = truth, len(outcomes), failures
        self._outcomes, self._notes = pd.concat(outcomes), notes

    def to_frame(self) -> pd.DataFrame:
        """Return, for each model, how often it left the confidence set and how it met the truth.

        `rejected` is the first, with its simulation `standard_error`. `lost` and `won` are how
        often the pairwise T against the true model was significant, and in which direction. These
        are fractions of the draws. `median_f` is that pair's median F.
        """
        by_model = self._outcomes.groupby(level=0, sort=False)
        table = by_model[["rejected", "lost", "won"]].mean()
        error = np.sqrt(table["rejected"] * (1 - table["rejected"]) / self.draws)
        table.insert(1, "standard_error", error)
        return table.assign(median_f=by_model["f"].median())

    def summary(self) -> Summary:
        frame = self.to_frame()
        frame.columns = ["rejected", "standard error", "lost to truth", "beat truth", "median F"]
        formats = {**dict.fromkeys(frame, ".1%"), "median F": ",.1f"}
        return Summary(
            f"Power analysis, with {self.truth} true",
            Table(
                f"Over {counted(self.draws, 'synthetic data set')}",
                frame,
                formats,
                tuple(self._notes),
            ),
        )


def power_analysis(
    test: ConductTest,
    truth: str,
    draws: int = 200,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
) -> PowerAnalysis:
    """With these data and instruments, how often would the test reject the wrong models?

    Each draw gives the true model's cost shocks random signs, cluster by cluster, so that the
    instruments are valid for it. Quality moves with the cost shock as it does in the data. The
    markets are then solved and tested again, with demand's parameters taken as known.

    Args:
        test: From `compare_conduct`.
        truth: The name of the model that generates the data.
        draws: How many synthetic data sets to test.
        seed: Sets the draws, whatever the executor.
        executor: Spreads the draws over a `concurrent.futures` executor or a Dask client.
        checkpoint: A file that keeps finished draws, so that the same call resumes.
    """
    check_choice("truth", truth, tuple(check_test(test).supplies))
    seeds = np.random.SeedSequence(seed).spawn(check_count("draws", draws))
    tasks = [seeds[k : k + _DRAWS_A_TASK] for k in range(0, draws, _DRAWS_A_TASK)]
    inputs = None if checkpoint is None else _inputs(test, truth, seeds)
    run = partial(_run_draws, test, truth)
    parts = map_long(
        run, tasks, executor, "Simulating", checkpoint=checkpoint, inputs=inputs, threads=False
    )
    results = [result for part in parts for result in _unpack(part, test._names)]
    outcomes = [result for result in results if not isinstance(result, str)]
    errors, notes = [result for result in results if isinstance(result, str)], []
    if not outcomes:
        raise ConvergenceError(
            f"No synthetic data set could be tested. The first said: {errors[0]}"
        )
    if errors:
        notes.append(
            f"Left out {counted(len(errors), 'draw')} that failed. The first said: {errors[0]}"
        )
    if (lost := np.mean([outcome["rows_lost"].iloc[0] for outcome in outcomes])) > 0:
        notes.append(
            f"On average {lost:.3g} rows a draw exit, or have costs that a model cannot take."
        )
    for note in notes:
        warn(note, InferenceWarning)
    return PowerAnalysis(truth, outcomes, len(errors), notes)


def _inputs(test: ConductTest, truth: str, seeds: list[Any]) -> Any:
    """What the draws depend on. Models may be the user's own code, so one draw stands in for it."""
    sample, clusters = test._sample, test._sample.clusters(slice(None))
    models = {
        name: (each._implied.cost, each._fit.residual) for name, each in test.supplies.items()
    }
    data = (sample.used, None if clusters is None else clusters.ids, test._instruments.values)
    draws = (seeds[0].entropy, len(seeds), _DRAWS_A_TASK, _run_draws(test, truth, seeds[:1]))
    return "power", truth, outline(models), data, outline(test._options), draws


def _unpack(packed: Array, models: pd.Index) -> Iterator[pd.DataFrame | str]:
    while len(packed):
        failed, end = packed[0], 2 + int(packed[1])
        values, packed = packed[2:end], packed[end:]
        if failed:
            yield values.astype(np.uint8).tobytes().decode()
        else:
            yield pd.DataFrame(values.reshape(len(models), -1), models, _COLUMNS)


def _quality_slope(test: ConductTest, truth: str) -> float:
    """The rise in mean utility that goes with a unit of cost shock, other things equal."""
    supply = test.supplies[truth]
    quality = supply.demand._quality()
    if quality is None:
        return 0.0
    fit = supply._fit
    left = fit.design.partial(quality[None, test._sample.rows])[0][0]
    shock = fit.residual - (fit.design.instruments @ fit.residual) @ fit.design.instruments
    return float(left @ shock / (shock @ shock))


def _run_draws(test: ConductTest, truth: str, seeds: list[Any]) -> Array:
    """For each draw: whether it failed, a length, and its table or its error's bytes."""
    sample, supply, slope = test._sample, test.supplies[truth], _quality_slope(test, truth)
    shock = np.zeros(len(sample.used))
    shock[sample.rows] = supply._fit.residual
    clusters = sample.clusters(slice(None))
    ids = np.arange(len(shock)) if clusters is None else clusters.ids
    packed: list[float] = []
    for seed in seeds:
        change = -2 * shock * np.random.default_rng(seed).integers(2, size=ids.max() + 1)[ids]
        try:
            table = _test_draw(test, truth, change, slope * change)[_COLUMNS]
            packed += [0, table.size, *table.to_numpy(float).ravel()]
        except SpecificationError:
            raise
        except MarketLabError as error:
            message = str(error).encode()
            packed += [1, len(message), *message]
    return np.array(packed, dtype=float)


def _test_draw(
    test: ConductTest, truth: str, cost_change: Array, quality_change: Array
) -> pd.DataFrame:
    supply, old = test.supplies[truth], test.supplies[truth]._implied.cost
    cost = supply.cost.inverse(supply.cost.transform(old) + cost_change)
    demand = simulate(supply, np.where(np.isnan(cost), old, cost), quality_change)
    # A wrong model's negative costs must not end the draw.
    negative = test._options.negative_costs
    if negative == "raise" and np.isnan(supply.cost.transform(-np.ones(1))).all():
        negative = "drop"
    options = replace(test._options, estimated_demand=False, negative_costs=negative, quiet=True)
    models = {name: (each.conduct, each.cost) for name, each in test.supplies.items()}
    (again,) = run_tests(demand, models, [test._instruments.take(demand._rows)], options)
    t, threshold = again.t[truth], NormalDist().inv_cdf((1 + test.level) / 2)
    outcome = {"rejected": again.mcs < 1 - test.level, "lost": t > threshold, "won": t < -threshold}
    lost = test._sample.used.sum() - again._sample.used.sum()
    return pd.DataFrame({**outcome, "f": again.f[truth], "rows_lost": lost})
