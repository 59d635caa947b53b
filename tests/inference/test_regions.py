"""Grids, results and bad input, on synthetic interval data."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from marketlab import inference
from marketlab.errors import (
    DataError,
    InferenceWarning,
    MarketLabError,
    SpecificationError,
    UnknownLabelError,
)

LOW = np.random.default_rng(0).normal(size=(400, 2)) + np.array([0, 5])
MEAN, ERROR = LOW.mean(axis=0), LOW.std(axis=0) / 20
GRID = {"a": np.linspace(-1, 2, 13), "b": np.linspace(4, 7, 7)}


def box(a, b=5.5, c=0):
    low, high = LOW.T, LOW.T + 1
    return pd.DataFrame(
        {"a low": a - low[0], "a high": high[0] - a, "b low": b - low[1], "b high": high[1] - b}
    )


def test_an_interval_mean_gives_one_sided_limits():
    axis = np.linspace(-0.3, 1.3, 801)
    region = inference.confidence_set(lambda a: box(a).values, {"a": axis}, bootstraps=10_000)
    expected = [MEAN[0] - 1.645 * ERROR[0], MEAN[0] + 1 + 1.645 * ERROR[0]]
    assert list(region.projections.loc["a", ["lower", "upper"]]) == pytest.approx(
        expected, abs=0.004
    )
    assert region.closest["a"] == pytest.approx(MEAN[0] + 0.5, abs=0.1)


def test_results_are_labelled_in_the_order_given():
    region = inference.confidence_set(box, {"b": GRID["b"][::-1], "c": 3, "a": GRID["a"]})
    assert region.accepted.dims == ("b", "c", "a") and region.accepted.dtype == bool
    assert list(region.accepted["b"]) == list(GRID["b"][::-1])
    frame = region.to_frame()
    assert frame["accepted"].equals(frame["a"].between(0, 1) & frame["b"].between(5, 6))
    assert region.points.equals(frame.query("accepted")[["b", "c", "a"]].reset_index(drop=True))
    assert region.projections.loc["c"].tolist() == [3, 3, False, False, True]
    found = region.data["studentised"].sel(a=2, b=4, c=3, moment="b low")
    assert found.item() == pytest.approx((4 - MEAN[1]) / ERROR[1])
    assert region.diagnostics["binds"].tolist() == [3, 3, 5, 5]
    assert "held fixed" in repr(region) and "<table>" in region._repr_html_()


def test_an_edge_is_named():
    with pytest.warns(InferenceWarning, match=r"edge at the upper end of b \(5.5\), so"):
        region = inference.confidence_set(box, {"a": GRID["a"], "b": [5.5, 4, 5]})
    assert region.projections["upper_at_edge"].tolist() == [False, True]
    assert not region.projections["lower_at_edge"].any()
    assert "upper at edge" in repr(region)


def test_an_empty_set_is_explained_and_refined():
    with pytest.warns(InferenceWarning, match=r"empty.* a=1.5, .*: a high\."):
        region = inference.confidence_set(box, {"a": [-5, -1, 1.5, 4]})
    assert region.empty and region.points.empty and region.closest == {"a": 1.5}
    assert region.projections[["lower", "upper"]].isna().all(axis=None)
    assert region.diagnostics["rejects"].tolist() == [2, 2, 0, 0]
    assert "is empty" in repr(region)
    assert region.refine().points["a"].tolist() == [0.25]


def test_moments_with_commas_are_quoted():
    with pytest.warns(InferenceWarning, match='worst first: "lower, bin 1"'):
        inference.confidence_set(lambda a: box(a).assign(**{"lower, bin 1": -1}), {"a": [0.5]})


def test_the_closest_point_when_a_constant_rejects_everywhere():
    with pytest.warns(InferenceWarning, match="worst first: never"):
        region = inference.confidence_set(lambda a: box(a).assign(never=-1), {"a": [-3, 0.5, 3]})
    assert region.closest == {"a": 0.5}


def test_gaps_are_reported():
    region = inference.confidence_set(lambda a: box(abs(a) - 2), {"a": np.arange(-5, 6)})
    assert region.points["a"].tolist() == [-3, -2, 2, 3] and "has gaps" in repr(region)


def test_refining_keeps_the_settings_and_draws():
    options = {"level": 0.9, "method": "bootstrap", "seed": 4, "bootstraps": 300}
    region = inference.confidence_set(box, GRID | {"c": 1}, cluster=np.arange(400) % 50, **options)
    finer = region.refine(3).data
    assert finer["a"].values == pytest.approx(np.linspace(-0.25, 1.25, 19))
    assert finer["b"].values == pytest.approx(np.linspace(4.5, 6.5, 13))
    old, new = xr.align(region.data, finer)
    assert old["accepted"].shape == (7, 5, 1) and old.identical(new)


def test_workers_and_batches_change_nothing_but_the_seed_does(monkeypatch):
    region = inference.confidence_set(box, GRID)
    monkeypatch.setattr(inference.inversion, "MOST_TASKS", 12)
    with ThreadPoolExecutor(3) as pool:
        assert inference.confidence_set(box, GRID, executor=pool).data.identical(region.data)
    assert pickle.loads(pickle.dumps(region)).refine().data.identical(region.refine().data)
    assert not inference.confidence_set(box, GRID, seed=1).data.identical(region.data)


def test_a_checkpoint_resumes_and_refuses_other_work(tmp_path):
    calls, path = [], tmp_path / "grid"

    def moments(a, b):
        calls.append((a, b))
        if len(calls) == 60:
            raise RuntimeError("interrupted")
        return box(a, b)

    with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="interrupted"):
        inference.confidence_set(moments, GRID, checkpoint=path, executor=pool)
    before = len(calls)
    region = inference.confidence_set(moments, GRID, checkpoint=path)
    assert len(calls) - before < 91
    assert region.data.identical(inference.confidence_set(box, GRID).data)
    for change in ({"seed": 1}, {"level": 0.9}, {"cluster": np.arange(400) // 2}):
        with pytest.raises(MarketLabError):
            inference.confidence_set(box, GRID, checkpoint=path, **change)
    with pytest.raises(MarketLabError):
        inference.confidence_set(lambda a, b: box(a, b) + 1, GRID, checkpoint=path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.assign(**{"b low": np.nan}), "a=1 are missing or infinite in columns b low"),
        (lambda m: np.ma.masked_less(m.values, 0), "missing or infinite"),
        (lambda m: m[1:], r"\(399, 4\) at a=1, but \(400, 4\) at a=0"),
        (lambda m: m.iloc[:, ::-1], "Keep names and order"),
        (lambda m: m.set_axis(list("xxyz"), axis=1), "repeat a column name"),
        (lambda m: m.values + 1j, "real numbers"),
        (lambda m: None, "real numbers"),
        (lambda m: 1.0, "without averaging"),
    ],
)
def test_bad_moments(spoil, message):
    with pytest.raises(DataError, match=message):
        inference.confidence_set(lambda a: spoil(box(a)) if a else box(a), {"a": [0, 1]})


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"grid": [1, 2]}, SpecificationError, "must map"),
        ({"grid": {"a": []}}, SpecificationError, "one or more"),
        ({"grid": {"a": [1, 1]}}, SpecificationError, "repeats"),
        ({"grid": {"a": [1, np.nan]}}, SpecificationError, "missing"),
        ({"grid": {"moment": [1]}}, SpecificationError, "cannot name"),
        ({"level": 0.05}, SpecificationError, "confidence level"),
        ({"method": "gms"}, SpecificationError, "not an option"),
        ({"bootstraps": 19}, SpecificationError, "from 20 up"),
        ({"cluster": "firm"}, SpecificationError, "one label a row"),
        ({"cluster": [1, 2]}, DataError, "2 labels"),
        ({"cluster": [None, *range(399)]}, DataError, "missing in rows 0"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        inference.confidence_set(box, **{"grid": GRID} | change)


@pytest.mark.filterwarnings("ignore:The confidence set touches")
def test_plots_mark_the_accepted_points():
    def marked(ax):
        (line,) = (line for line in ax.lines if line.get_label() == "Accepted")
        return line.get_xydata()

    region = inference.confidence_set(box, GRID | {"c": [0, 1]})
    assert len(region.plot().axes) == 3
    pairs = {(b, a) for a in (0, 0.25, 0.5, 0.75, 1) for b in (5, 5.5, 6)}
    assert set(map(tuple, marked(region.plot("b", "a").axes[0]))) == pairs
    assert list(marked(region.plot("b").axes[0])[:, 0]) == [5, 5.5, 6]
    with pytest.raises(UnknownLabelError, match="not a parameter"):
        region.plot("d")
    plt.close("all")
