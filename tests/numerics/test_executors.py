"""Long runs on one machine: order, interruption, and checkpoints."""

import os
import shutil
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import marketlab as ml
from marketlab.numerics import checkpoints, executors
from marketlab.numerics.checkpoints import fingerprint
from marketlab.numerics.executors import batches, map_long, map_tasks
from marketlab.policy import uncertainty
from marketlab.selection import power

TESTS = Path(__file__).parents[1]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def run(path, count=4, inputs="synthetic"):
    """Return the results of a serial run, and the tasks that it had to do."""
    done = []

    def work(k):
        done.append(k)
        return np.arange(k) / 7

    tasks = range(count)
    return map_long(work, tasks, None, "", checkpoint=path, inputs=inputs, threads=False), done


def test_results_are_saved_as_they_finish_and_returned_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 2)
    third_began = threading.Event()

    def work(k):
        if k == 0:
            assert third_began.wait(30)
        if k == 2:
            third_began.set()
        return [k, k * k]

    for function in (work, None):
        results = map_long(function, range(3), None, "", checkpoint=tmp_path / "run", inputs=1)
        np.testing.assert_array_equal(results, [[0, 0], [1, 1], [2, 4]])
        assert results[0].dtype == float


@posix
def test_ctrl_c_neither_waits_for_running_tasks_nor_starts_others(monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 2)
    release, began, ended = threading.Event(), [], []

    def work(k):
        began.append(k)
        if k == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(10)
        ended.append(k)

    before, handler = (
        set(threading.enumerate()),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        with pytest.raises(KeyboardInterrupt):
            map_long(work, range(50), None, "")
        assert not ended
    finally:
        signal.signal(signal.SIGINT, handler)
        release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert sorted(began) == [0, 1]


def test_a_file_cut_or_damaged_at_any_byte_resumes(tmp_path):
    path = tmp_path / "run"
    expected, _ = run(path)
    whole = path.read_bytes()
    # From the documented format: a header of 65 bytes, and 36 bytes and its values a record.
    ends = 65 + np.cumsum([36 + 8 * k for k in range(4)])
    assert len(whole) == ends[-1]
    for cut in [0, *range(65, len(whole))]:
        damaged = whole[:cut] + bytes([whole[cut] ^ 1]) + whole[cut + 1 :]
        for content in (whole[:cut], damaged) if cut else (b"",):
            path.write_bytes(content)
            results, done = run(path)
            assert done == list(np.flatnonzero(ends > cut))
            assert [each.tolist() for each in results] == [each.tolist() for each in expected]
            assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda old: old[:-3], {"inputs": "other"}, "different inputs"),
        (lambda old: old, {"count": 5}, "different inputs"),
        (lambda old: old[:21] + b"\x02" + old[22:], {}, "format version 2"),
        (lambda old: b"price,share\n" * 20, {}, "not a marketlab checkpoint"),
        (lambda old: b"m", {}, "not a marketlab checkpoint"),
        (lambda old: old, {"inputs": [object()]}, "cannot tell whether"),
    ],
)
def test_other_files_are_refused_and_left_alone(tmp_path, edit, options, message):
    path = tmp_path / "run"
    run(path)
    path.write_bytes(content := edit(path.read_bytes()))
    with pytest.raises(ml.SpecificationError, match=message):
        run(path, **options)
    assert path.read_bytes() == content


def test_bad_arguments(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "run", True):
        with pytest.raises(ml.SpecificationError, match="checkpoint"):
            run(path)
    with pytest.raises(ml.SpecificationError, match="executor must be"):
        map_long(abs, [1], 4, "")
    with ProcessPoolExecutor(1) as pool, pytest.raises(ml.SpecificationError, match="top level"):
        map_tasks(lambda k: k, [1], pool, "")


def test_results_from_before_a_correction_are_not_mixed_in(tmp_path, monkeypatch):
    for revision in (1, 2):
        path = tmp_path / str(revision)
        monkeypatch.setattr(checkpoints, "_RESULTS_REVISION", revision)
        assert [run(path)[1] for _ in range(2)] == [[0, 1, 2, 3], []]
        content = path.read_bytes()
        monkeypatch.setattr(checkpoints, "_RESULTS_REVISION", 3)
        with pytest.raises(ml.SpecificationError, match="results have changed"):
            run(path)
        with pytest.raises(ml.SpecificationError, match="different inputs"):
            run(path, inputs="other")
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("count", "expected"), [(0, []), (2, [[0], [1]]), (7, [[0, 1, 2], [3, 4], [5, 6]])]
)
def test_batches_keep_the_order_and_are_never_empty(count, expected):
    assert [each.tolist() for each in batches(np.arange(count), 3)] == expected


def test_a_version_1_file_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_RESULTS_REVISION", 1)
    path = shutil.copy(Path(__file__).with_name("data") / "version-1.checkpoint", tmp_path)
    inputs = (
        "synthetic",
        {"grid": np.array([0.5, 1.5]), "ids": np.array(["a", None, 3], object)},
        pd.DataFrame({"firm": ["x", "y"], "n": [1, 2]}),
        xr.Dataset({"cost": ("plant", [1.0, 2.0])}, {"plant": ["p", "q"]}),
        *(None, 7, 0.25),
    )
    results, done = run(path, 3, inputs)
    assert done == [2]
    assert results[0].shape == () and results[0] == 1.5
    np.testing.assert_array_equal(results[1], [[1, np.nan], [-np.inf, 4]])


def test_fingerprints_follow_values_and_labels_but_not_memory():
    values = np.arange(6.0).reshape(2, 3)
    frame, array = pd.DataFrame(values), xr.DataArray(values, {"a": ["x", "y"]}, ("a", "b"))
    different = [
        *(None, "None", 1, "1", True, 0.1, np.nextafter(0.1, 1), [], {}, ["ab", "c"], ["a", "bc"]),
        *([[1], 2], [[1, 2]], {"a": 1, "b": 2}, {"b": 2, "a": 1}, np.array(["a"]), np.array(["b"])),
        *(values, values.reshape(3, 2), values.view(int), frame, frame + 1, frame.set_axis([1, 0])),
        *(frame.add_prefix("x"), frame.stack(), array, array + 1, array.rename(b="c")),
        *(array.assign_coords(a=["y", "x"]), array.assign_attrs(rate=1)),
        *(array.to_dataset(name="x"), array.to_dataset(name="y")),
        *(pd.Series(pd.period_range(year, periods=2, freq="Y")) for year in ("2000", "2001")),
        *(pd.Series(labels, dtype="category") for labels in (["a", "b"], ["a", "c"])),
    ]
    assert len({fingerprint(each) for each in different}) == len(different)
    assert fingerprint(values) == fingerprint(np.asfortranarray(values).astype(">f8"))
    assert fingerprint(np.array(["ab"])) == fingerprint(np.array(["ab"], object))


class CountsLoads:
    loads = 0

    def __init__(self):
        self.state = True

    def __setstate__(self, state):
        CountsLoads.loads += 1

    def __call__(self, task):
        return task, CountsLoads.loads


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_loads_the_function_once_a_run():
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        assert map_tasks(CountsLoads(), range(5), pool, "") == [(k, 1) for k in range(5)]
        results = map_long(CountsLoads(), range(5), pool, "")
    np.testing.assert_array_equal(results, [(k, 2) for k in range(5)])


def fail_at(monkeypatch, module, name, calls):
    """Count the calls of a function, and raise the errors given for some of them."""
    original, seen = getattr(module, name), []

    def wrapper(*args):
        seen.append(None)
        if len(seen) in calls:
            raise calls.pop(len(seen))
        return original(*args)

    monkeypatch.setattr(module, name, wrapper)
    return seen


def test_uncertainty_resumes(market, tmp_path, monkeypatch):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Cournot(), scale_elasticity=-0.05)
    tariffs = [ml.TariffSchedule().on_goods(rate) for rate in (0.25, 0.2)]
    result, other = (ml.counterfactual(supply, tariff) for tariff in tariffs)
    options = {"draws": 8, "scale_error": 0.005}
    expected = result.uncertainty(**options).to_frame()
    options["checkpoint"] = tmp_path / "run"
    # Each run begins with two trial draws.
    seen = fail_at(monkeypatch, uncertainty, "_evaluate", {2 + 6: KeyboardInterrupt})
    with pytest.raises(KeyboardInterrupt):
        result.uncertainty(**options)
    seen.clear()
    pd.testing.assert_frame_equal(
        result.uncertainty(**options).to_frame(), expected, check_exact=True
    )
    assert len(seen) == 2 + 3
    for each, change in [(other, {}), (result, {"seed": 1}), (result, {"scale_error": 0.004})]:
        with pytest.raises(ml.SpecificationError, match="different inputs"):
            each.uncertainty(**options | change)

    # These statistics agree at the estimates and in the trial draws.
    def above(limit):
        return lambda r: float(r.welfare["total"] > limit)

    options["checkpoint"] = tmp_path / "steps"
    result.uncertainty(above(1e20), **options)
    result.uncertainty(above(1e20), **options)
    with pytest.raises(ml.SpecificationError, match="different inputs"):
        result.uncertainty(above(2e20), **options)


@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
def test_power_resumes_and_remembers_failures(tmp_path, monkeypatch):
    market = ml.Market.from_frame(ml.datasets.synthetic_duopolies(60, seed=0))
    models = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}
    compare = partial(ml.compare_conduct, ml.Logit(market, -1), models, ml.LinearCost("w1 + w2"))
    test, path = compare("x1 + rival_x1"), tmp_path / "run"
    errors = {3: ml.ConvergenceError("No price for Škoda.")}
    seen = fail_at(monkeypatch, power, "_test_draw", errors)
    expected = ml.power_analysis(test, "Cournot", 12)
    seen.clear()
    # Each run begins with one trial draw, and a task has ten.
    errors |= {1 + 3: ml.ConvergenceError("No price for Škoda."), 1 + 12: KeyboardInterrupt}
    with pytest.raises(KeyboardInterrupt):
        ml.power_analysis(test, "Cournot", 12, checkpoint=path)
    seen.clear()
    with pytest.warns(ml.InferenceWarning, match="1 draw that failed.*No price for Škoda"):
        resumed = ml.power_analysis(test, "Cournot", 12, checkpoint=path)
    assert len(seen) == 1 + 2
    pd.testing.assert_frame_equal(resumed.to_frame(), expected.to_frame(), check_exact=True)
    for arguments in [
        (test, "Bertrand", 12),
        (test, "Cournot", 13),
        (compare("x1"), "Cournot", 12),
    ]:
        with pytest.raises(ml.SpecificationError, match="different inputs"):
            ml.power_analysis(*arguments, checkpoint=path)
