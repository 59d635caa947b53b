import datetime as dt
import pickle
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import marketlab as ml
import saved_objects
import synthetic

TESTS = str(Path(saved_objects.__file__).parent)
CARS = ml.TariffSchedule().on_goods(0.2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.nc"


def reloaded(subject, path):
    subject.save(path)
    return ml.load(path)


def assert_same(ours, theirs):
    assert ours[0] == theirs[0]
    for left, right in zip(ours[1], theirs[1], strict=True):
        pd.testing.assert_frame_equal(left, right, check_exact=True)


@pytest.mark.slow
def test_every_object_gives_identical_results_in_a_new_process(tmp_path):
    objects = saved_objects.build(*saved_objects.MAKERS)
    for name, each in objects.items():
        each.save(tmp_path / f"{name}.nc")
    script = (
        "import pathlib, pickle, sys; import marketlab as ml, saved_objects\n"
        "folder = pathlib.Path(sys.argv[1])\n"
        "found = {p.stem: saved_objects.answers(ml.load(p)) for p in folder.glob('*.nc')}\n"
        "assert 'pyblp' not in sys.modules and 'formulaic' not in sys.modules\n"
        "(folder / 'answers').write_bytes(pickle.dumps(found))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], cwd=TESTS, check=True)
    found = pickle.loads((tmp_path / "answers").read_bytes())
    for name, each in objects.items():
        assert_same(saved_objects.answers(each), found[name])


@pytest.mark.slow
def test_petrin_demand_from_pyblp_needs_no_pyblp_results(petrin_pyblp, path):
    import pyblp

    market = ml.Market.from_frame(pd.read_csv(pyblp.data.PETRIN_PRODUCTS_LOCATION))
    demand = ml.PyBLPDemand(market, petrin_pyblp)
    loaded = reloaded(reloaded(demand, path), path)
    prices = 1.1 * market.data["price"].values
    xr.testing.assert_identical(loaded.shares(prices), demand.shares(prices))
    pd.testing.assert_frame_equal(loaded._agent_table(), demand._agent_table())
    np.testing.assert_array_equal(loaded._estimate().covariance, demand._estimate().covariance)


@pytest.mark.slow
def test_a_reloaded_supply_runs_a_new_counterfactual(path):
    market = synthetic.market_of(saved_objects.cars())
    demand = ml.Logit.fit(market, "weight", instruments="lever")
    supply = ml.Supply.fit(demand, ml.Cournot(), ml.LogCost("weight", scale=True), "pull")
    loaded = reloaded(supply, path)
    assert loaded.market is loaded.demand.market
    assert_same(saved_objects.answers(supply), saved_objects.answers(loaded))


def test_a_counterfactual_keeps_its_scenario_and_opens_in_xarray(market, path):
    supply = ml.Supply.calibrate(ml.Logit(market, -0.9), ml.Bertrand())
    result = ml.counterfactual(supply, CARS, range(2001, 2003), owners={0: 1}, cost_change=0.01)
    loaded = reloaded(result, path)
    xr.testing.assert_identical(loaded.data, result.data)
    assert loaded._scenario.owners == {0: 1}
    new = [ml.counterfactual(each, CARS, [2000]).data for each in (supply, loaded.model)]
    xr.testing.assert_identical(*new)
    with xr.open_dataset(path) as data:
        xr.testing.assert_equal(data, result.data)
        assert data.attrs["marketlab_format"] >= 1


def odd_columns():
    days = pd.date_range("2020-01-01", periods=4)
    return {
        "text": ["NA", "007", "", "é\0"],
        "mixed": pd.array([1, "1", None, ("a", 2.5)], object),
        "gaps": pd.array([np.nan, pd.NA, pd.NaT, b"x"], object),
        "others": pd.array([Decimal("1.10"), dt.time(3), dt.timedelta(2), 10**30], object),
        "stamps": pd.array(
            [days[0], dt.datetime(2020, 1, 2, 3), pd.Period("2020Q1"), np.int8(3)], object
        ),
        "a/b c": np.array([2**63 + 1, 0, 1, 2], np.uint64),
        "marketlab": np.float16([1, 2, 3, np.inf]),
        "(date)": days.date,
        "day": days.insert(0, pd.NaT)[:4],
        "never": pd.DatetimeIndex([pd.NaT] * 4),
        "zoned": days.tz_localize("Europe/Paris"),
        "utc": days.tz_localize("UTC"),
        "wait": days - days[0],
        "month": days.to_period("M"),
        "band": pd.cut([1, 2, 3, 4], 2),
        "level": pd.Categorical(["b", "a", None, "b"], ["c", "b", "a"], ordered=True),
        "count": pd.array([1, None, 2**60 + 1, 4], "Int64"),
        "flag": pd.array([True, None, False, True], "boolean"),
        "real": pd.array([0.1, None, 3, 4], "Float64"),
        "string": pd.array(["NA", None, "b", "c"], "string"),
    }


@pytest.mark.parametrize(
    ("markets", "index"),
    [
        (pd.to_datetime(["2020-01-01", "2021-01-01"]), ["w", "x", "y", "y"]),
        (pd.Series([("NA", 1), ("NA", 2)]), pd.MultiIndex.from_product([["a", "b"], [1, 2]])),
    ],
)
def test_labels_and_columns_keep_their_types(markets, index, path):
    frame = pd.DataFrame(odd_columns()).assign(
        market=np.repeat(np.asarray(markets), 2), firm=["NA", 7, "NA", 7], price=2.0, share=0.1
    )
    market = ml.Market.from_frame(frame.set_axis(index))
    loaded = reloaded(market, path)
    pd.testing.assert_frame_equal(loaded._frame, market._frame, check_exact=True)
    for name, column in market._frame.items():
        assert list(map(repr, loaded._frame[name])) == list(map(repr, column))
    pd.testing.assert_index_equal(loaded.markets, market.markets)
    assert list(loaded.firms) == ["NA", 7]
    assert list(xr.load_dataset(path)["firm"].values) == ["NA", "7", "NA", "7"]


def test_a_confidence_set_keeps_its_results_but_not_its_function(path):
    grid = {"a": [0, 1, 2], "b": 0.5}
    region = ml.inference.confidence_set(saved_objects.slack, grid, method="self-normalised")
    loaded = reloaded(region, path)
    xr.testing.assert_identical(loaded.data, region.data)
    assert repr(loaded) == repr(region)
    with pytest.raises(ml.SpecificationError, match="not the moments function"):
        loaded.refine()


class OwnConduct(ml.Bertrand):
    pass


def test_what_cannot_be_saved_is_named_and_nothing_is_written(frame, market, path):
    logit = ml.Logit(market, -0.9)
    logit.note = "mine"
    cases = {
        "class LogPriceDemand": synthetic.LogPriceDemand(market),
        r"Supply\.conduct.*OwnConduct": ml.Supply.calibrate(ml.Logit(market, -0.9), OwnConduct()),
        r"Market\.frame.*function or class len": synthetic.market_of(
            frame.assign(f=[len] * len(frame))
        ),
        "attributes note": logit,
    }
    for message, subject in cases.items():
        with pytest.raises(ml.SpecificationError, match=message):
            subject.save(path)
    assert not list(path.parent.iterdir())


def test_a_failed_write_leaves_the_earlier_file(market, path, monkeypatch):
    CARS.save(path)
    before, write = path.read_bytes(), xr.Dataset.to_netcdf

    def fill_the_disk(*arguments, **options):
        write(*arguments, **options)
        raise OSError("No space left")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        market.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_a_killed_write_leaves_the_earlier_file(path):
    CARS.save(path)
    before = path.read_bytes()
    script = (
        "import sys, xarray as xr, marketlab as ml\n"
        "write = xr.Dataset.to_netcdf\n"
        "def stall(*arguments, **options):\n"
        "    write(*arguments, **options); print('half', flush=True); sys.stdin.read()\n"
        "xr.Dataset.to_netcdf = stall\n"
        "ml.TariffSchedule().save(sys.argv[1])"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as process:
        assert process.stdout.readline().strip() == b"half"
        process.kill()
        process.wait()
    assert path.read_bytes() == before
    assert repr(ml.load(path)) == repr(CARS)
