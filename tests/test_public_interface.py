"""Nothing that a release offered disappears, and nothing is offered by accident."""

import inspect
import json
import subprocess
import sys

import pytest

import marketlab as ml
from marketlab.display.summary import Summarised
from marketlab.io.saveable import Saveable
from public_interface import RECORD, breach, current, documented, exported, stored

RECORDED, CURRENT = json.loads(RECORD.read_text()), current()
CLASSES = {name: each for name, each in exported() if inspect.isclass(each)}


def test_no_name_or_argument_disappears():
    assert not RECORDED.keys() - CURRENT.keys()
    calls = {name: old for name, old in RECORDED.items() if old is not None}
    assert not {name: why for name, old in calls.items() if (why := breach(old, CURRENT[name]))}


def test_every_name_and_argument_is_on_record():
    """Make an addition private or, if it is to stay for good, run tests/public_interface.py."""
    assert not {name for name, listed in CURRENT.items() if RECORDED.get(name, "new") != listed}


@pytest.mark.parametrize(
    ("new", "breaks"),
    [
        (["a", "b=1", "*", "c=2"], False),
        (["a=0", "b=1", "d=3", "*", "e=4", "c=2"], False),
        (["a", "b=1", "c=2"], False),
        (["a", "b=1"], True),
        (["a", "b=2", "*", "c=2"], True),
        (["a", "b", "*", "c=2"], True),
        (["a", "*", "b=1", "c=2"], True),
        (["a", "d=3", "b=1", "*", "c=2"], True),
        (["x", "b=1", "*", "c=2"], True),
        (["a", "b=1", "*", "c=2", "d"], True),
        (None, True),
    ],
)
def test_a_breaking_change_is_told_from_a_harmless_one(new, breaks):
    assert bool(breach(["a", "b=1", "*", "c=2"], new)) == breaks


def test_every_public_attribute_is_documented():
    loose = {
        f"{name}.{attribute}"
        for name, cls in CLASSES.items()
        for attribute in stored(cls) - documented(cls, "Attributes") - documented(cls, "Args")
    }
    assert not loose


def test_results_behave_alike():
    views = (ml.Firm, ml.Product, ml.Plant)
    for name, cls in CLASSES.items():
        if issubclass(cls, Summarised) and cls not in views:
            assert issubclass(cls, Saveable), name
            assert isinstance(cls.warnings, property), name
    for name, listed in CURRENT.items():
        if "ax=None" in (listed or ()):
            assert listed.index("*") < listed.index("ax=None"), name


def test_importing_loads_nothing_heavy_until_it_is_used():
    heavy = "{'numba', 'matplotlib', 'pyblp', 'statsmodels', 'pyfixest', 'distributed'}"
    code = (
        "import sys, marketlab as ml; assert 'xarray' not in sys.modules\n"
        "[getattr(ml, name) for name in ml.__all__]\n"
        f"assert not {heavy} & set(sys.modules), {heavy} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
