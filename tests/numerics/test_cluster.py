"""Runs that lose a worker, or their own process, give the serial answer."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr

import marketlab as ml
from marketlab.inference import confidence_set
from marketlab.numerics.checkpoints import Checkpoint
from marketlab.numerics.executors import map_long, map_tasks

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")

# Source text, so that other processes can run it without importing the tests.
WORKLOAD = """
import numpy as np

noise = np.random.default_rng(0).normal(size=(200, 2))
grid = {"mean": np.linspace(-1, 2, 60)}

def moments(mean):
    return np.c_[mean - noise[:, 0], 1 + noise[:, 1] - mean]
"""
KILLED = """
import os, signal, sys
from concurrent.futures import ThreadPoolExecutor
from marketlab.inference import confidence_set
from marketlab.numerics.checkpoints import Checkpoint

add, saved = Checkpoint.add, []

def add_then_die(self, *record):
    add(self, *record)
    saved.append(record)
    if len(saved) == 20:
        os.kill(os.getpid(), signal.SIGKILL)

Checkpoint.add = add_then_die
confidence_set(moments, grid, checkpoint=sys.argv[1])
"""


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            worker_dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def workload():
    """The moments, their grid, and the serial answer."""
    exec(WORKLOAD, names := {})
    with ThreadPoolExecutor(1) as serial:
        region = confidence_set(names["moments"], names["grid"], executor=serial)
    assert 0 < region.accepted.sum() < region.accepted.size
    return names["moments"], names["grid"], region.data


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("mapper", [map_tasks, map_long])
@pytest.mark.slow
def test_each_worker_loads_a_large_function_once(client, tmp_path, mapper):
    class Logged:
        def __init__(self):
            self.game = np.arange(1_500_000.0)

        def __setstate__(self, state):
            self.__dict__.update(state)
            with open(tmp_path / "loads", "a") as log:
                print(os.getpid(), file=log)

        def __call__(self, k):
            return self.game[k], os.getpid()

    values, workers = np.array(mapper(Logged(), range(40), client, "")).T
    np.testing.assert_array_equal(values, range(40))
    assert sorted(np.loadtxt(tmp_path / "loads", ndmin=1)) == sorted(set(workers))


def test_dask_neither_merges_nor_interprets_tasks(client):
    assert len(set(map_tasks(os.urandom, [16] * 6, client, ""))) == 6
    tasks = [(abs, -1), {"a": [1, (len, "b")]}, None]
    assert map_tasks(lambda task: task, tasks, client, "") == tasks
    assert map_tasks(abs, [], client, "") == []
    with pytest.raises(ZeroDivisionError):
        map_long(lambda k: 1 / k, range(9), client, "")


@pytest.mark.slow
def test_a_run_outlives_every_worker_that_it_began_with(client, workload, tmp_path):
    moments, grid, expected = workload
    doomed, calls = set(client.run(os.getpid).values()), []

    def fatal(mean):
        calls.append(mean)
        if os.getpid() in doomed and len(calls) == 5:
            # All at once, so that no copy of the function is left on any worker.
            for worker in [*(doomed - {os.getpid()}), os.getpid()]:
                os.kill(worker, signal.SIGKILL)
        return moments(mean)

    # The calls that this process makes first travel with the function, and are fewer than five.
    region = confidence_set(fatal, grid, executor=client, checkpoint=tmp_path / "run")
    xr.testing.assert_identical(region.data, expected)
    assert not doomed & set(client.run(os.getpid).values())


def test_a_killed_process_resumes(workload, tmp_path):
    moments, grid, expected = workload
    command = [sys.executable, "-c", WORKLOAD + KILLED, tmp_path / "run"]
    assert subprocess.run(command, timeout=120).returncode == -signal.SIGKILL
    calls = []

    def counted(mean):
        calls.append(mean)
        return moments(mean)

    region = confidence_set(counted, grid, checkpoint=tmp_path / "run")
    xr.testing.assert_identical(region.data, expected)
    assert len(calls) == 60 - 20


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::marketlab.InferenceWarning")
def test_fixed_costs_are_estimated_alike_on_a_failing_cluster(client, tmp_path):
    game = ml.entry.PlantLocationGame(ml.datasets.synthetic_plant_game(40, 120, 5, 10, 2))
    costs = game.draw_fixed_costs((5, 2), (3, 1.5), -3, seed=0)
    seen = game.solve(*costs).nash_equilibria().isel(equilibrium=0)
    grid = {"plant_mean": np.linspace(2, 9, 8), "entry_mean": np.linspace(1.5, 4.5, 8)}
    grid |= {"plant_sd": 2.0, "entry_sd": 1.5, "home_bias": -3.0}
    estimate = partial(
        ml.entry.estimate_plant_costs, game, seen.plants.values, seen.sales.values, grid
    )
    with ThreadPoolExecutor(1) as serial:
        expected = estimate(executor=serial).region.data

    client.wait_for_workers(2)
    path, victim = tmp_path / "run", min(client.run(os.getpid).values())
    add, saved = Checkpoint.add, []

    def add_then_kill(self, *record):
        add(self, *record)
        saved.append(record)
        if len(saved) == 3:
            os.kill(victim, signal.SIGKILL)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoint, "add", add_then_kill)
        xr.testing.assert_identical(
            estimate(executor=client, checkpoint=path).region.data, expected
        )
    assert len(saved) > 3
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    xr.testing.assert_identical(estimate(checkpoint=path).region.data, expected)
