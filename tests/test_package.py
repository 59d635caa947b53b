"""What the package declares is what it uses, and what it assumes of its dependencies is guarded."""

import ast
import functools
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import marketlab as ml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [
    each for name in ("cluster", "gravity") for each in PROJECT["optional-dependencies"][name]
]
#: h5netcdf writes through h5py, but does not require it. The user imports Dask, to make a client.
INDIRECT = {"h5py", "dask"}


def bounds(requirements):
    return dict(re.match(r"([\w-]+).*?[>=]=([\d.]+)", each).groups() for each in requirements)


def in_a_fresh_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_import_is_declared_and_every_dependency_is_used():
    modules = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    outside = {name.split(".")[0] for name in modules} - {"marketlab", *sys.stdlib_module_names}
    imported = {name.replace("_", "-") for name in outside}
    assert imported | INDIRECT == set(bounds(PROJECT["dependencies"] + EXTRAS))


def test_the_lower_bounds_are_the_tested_ones():
    pins = [line for line in (ROOT / "scripts/oldest.txt").read_text().splitlines() if "==" in line]
    assert bounds(pins) == bounds(PROJECT["dependencies"] + EXTRAS)


def test_without_the_extras_only_a_large_regression_fails_and_it_names_its_extra():
    printed = in_a_fresh_process("""
import importlib, pkgutil, sys
from concurrent.futures import ThreadPoolExecutor

sys.modules.update(dict.fromkeys(["pyfixest", "dask", "cloudpickle"]))
import numpy as np, pandas as pd, marketlab as ml
from marketlab.numerics.executors import map_long, map_tasks

for module in pkgutil.walk_packages(ml.__path__, "marketlab."):
    importlib.import_module(module.name)
with ThreadPoolExecutor(2) as pool:
    assert map_tasks(abs, [-1, -2], pool, "") == map_long(abs, [-1, -2], pool, "") == [1, 2]
for size in (10, 110):
    exporter, importer = np.indices((size, size)).reshape(2, -1)
    x = np.random.default_rng(0).random(size**2)
    table = pd.DataFrame(dict(exporter=exporter, importer=importer, x=x, flow=1 + x))
    try:
        ml.multinational.gravity(table, "flow", "x", absorb=["exporter", "importer"])
    except ml.SpecificationError as error:
        print(size, error)
""")
    assert re.fullmatch(r"110 .*needs the gravity extra.*\n", printed)


def test_heavy_libraries_wait_until_they_are_needed():
    printed = in_a_fresh_process("""
import sys, marketlab as ml
print(*sys.modules)
ml.Market, ml.compare_conduct, ml.counterfactual
print(*sys.modules)
""")
    at_import, at_first_use = (set(line.split()) for line in printed.splitlines())
    assert not at_import & {"numpy", "pandas", "xarray"}
    heavy = "scipy numba matplotlib statsmodels pyblp formulaic h5py pyfixest distributed"
    assert not at_first_use & set(heavy.split())


def test_a_kernel_that_cannot_be_cached_still_compiles():
    from marketlab.numerics.compiling import compiler

    # A function with no source file has nowhere to be cached, like one in a read-only install.
    assert compiler()(eval("lambda x: x + 1"))(1) == 2


def test_a_plain_wrapper_of_a_compiled_objective_is_not_taken_for_compiled():
    from numba import njit

    compiled = njit(lambda flags: 1.0 * flags[0] - flags[1])
    reversed_ = functools.wraps(compiled)(lambda flags: -compiled.py_func(flags))
    assert list(ml.choice.maximize(reversed_, 2, substitutes=True).chosen) == [False, True]


def test_a_pandas_that_hides_stata_labels_is_named(tmp_path, monkeypatch):
    pd.DataFrame({"firm": [1, 2]}).to_stata(tmp_path / "a.dta")
    labels = pd.io.stata.StataReader.value_labels

    def forgetful(reader):
        del reader._lbllist
        return labels(reader)

    monkeypatch.setattr(pd.io.stata.StataReader, "value_labels", forgetful)
    with pytest.raises(ml.DataError, match=f"with pandas {pd.__version__}"):
        ml.read_table(tmp_path / "a.dta")


def test_a_pyblp_that_hides_its_formulas_is_refused():
    from marketlab.demand.pyblp_model import _price_terms

    with pytest.raises(ml.SpecificationError, match="formulas of X2"):
        _price_terms(np.zeros(3, [("X2", float, (2,))]), "X2")
