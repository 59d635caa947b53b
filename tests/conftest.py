import gc
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import marketlab as ml
import synthetic

# The matrices are small, and threads only fight over them. These reach xdist's workers, the
# processes that tests start, and libraries that load late.
for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

#: `make test` hands out whole files, these first. The first two compile different kernels side by
#: side, so that later files find them in numba's cache. Long files go early, to keep the end short.
EARLY = ["entry/test_baseline.py", "conduct", "demand", "entry", "test_documents.py"]


def pytest_collection_modifyitems(config, items):
    def rank(item):
        matches = [item.path.is_relative_to(config.rootpath / "tests" / name) for name in EARLY]
        return [*matches, True].index(True)

    if hasattr(config, "workerinput"):
        items.sort(key=rank)


def pytest_collection_finish():
    """Spare the garbage collector from searching every imported module, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def quiet_on_one_thread():
    # pyblp is imported late throughout, so that xdist's controller does not wait for it.
    import pyblp

    pyblp.options.verbose = False
    with threadpool_limits(1):
        yield


@pytest.fixture
def frame():
    return synthetic.cars()


@pytest.fixture
def market(frame):
    return synthetic.market_of(frame)


@pytest.fixture(scope="session")
def petrin():
    return ml.datasets.petrin_demand()


def evaluate(problem, *parameters, **options):
    """Have pyblp invert shares at fixed parameters."""
    import pyblp

    fixed = pyblp.Optimization("return")
    return problem.solve(
        *parameters, optimization=fixed, method="1s", check_optimality="gradient", **options
    )


@pytest.fixture(scope="session")
def petrin_pyblp():
    import pyblp

    problem = pyblp.Problem(
        (
            pyblp.Formulation("1 + hpwt + space"),
            pyblp.Formulation(
                "1 + I(-prices) + hpwt + space + air + mpd + fwd + mi + sw + su + pv"
            ),
        ),
        pd.read_csv(pyblp.data.PETRIN_PRODUCTS_LOCATION),
        pyblp.Formulation(
            "0 + I(low / income) + I(mid / income) + I(high / income) + I(log(fs) * fv)"
        ),
        pd.read_csv(pyblp.data.PETRIN_AGENTS_LOCATION),
    )
    sigma = np.diag([0.03, 0, 0.12, -0.092, -1.3, -0.16, 1.6, 0, 0, 0, 0])
    pi = np.zeros((11, 4))
    pi[1, :3], pi[7:, 3] = (3.9, 12, 24), (0.42, 0.17, 0.10, 0.25)
    return evaluate(problem, sigma, pi)


@pytest.fixture(scope="session")
def blp_pyblp():
    """The starting values of pyblp's tutorial, which are those of Berry, Levinsohn and Pakes."""
    import pyblp

    pyblp.options.weights_tol = np.inf
    problem = pyblp.Problem(
        (
            pyblp.Formulation("1 + hpwt + air + mpd + space"),
            pyblp.Formulation("1 + prices + hpwt + air + mpd + space"),
        ),
        pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION),
        pyblp.Formulation("0 + I(1 / income)"),
        pd.read_csv(pyblp.data.BLP_AGENTS_LOCATION),
    )
    sigma = np.diag([3.612, 0, 4.628, 1.818, 1.050, 2.056])
    return evaluate(problem, sigma, np.c_[[0, -43.501, 0, 0, 0, 0]])
