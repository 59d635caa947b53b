"""The API reference lists the whole interface, describes every argument, and its examples hold."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
import zlib
from functools import cached_property
from pathlib import Path

import pyblp
import pytest

import marketlab as ml
from marketlab.inference.two_step import TwoStepSet
from public_interface import current, exported

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [page.read_text() for page in sorted((DOCS / "reference").glob("*.md"))]
EXPORTED = dict(exported())
# Classes that are returned, but have no public name.
UNNAMED = [TwoStepSet] + [
    result
    for each in EXPORTED.values()
    if inspect.isfunction(each)
    and dataclasses.is_dataclass(result := inspect.signature(each).return_annotation)
    and result not in EXPORTED.values()
]
# Beside these, whatever has a public constructor needs an example.
MAIN = """
    Market Demand Logit.fit Supply compare_conduct counterfactual compare_scenarios sweep_rates
    read_table load write_report instruments.rival_counts instruments.rival_sums
    instruments.rival_means instruments.differentiation entry.solve_ieds entry.estimate_game
    entry.fit_plant_game entry.estimate_plant_costs entry.estimate_portfolio_costs
    inference.confidence_set choice.maximize choice.policy_function choice.check_crossing
    multinational.gravity datasets.petrin_market datasets.simulate_market
"""


def has_constructor(value):
    return inspect.isclass(value) and ("Args:" in value.__doc__ or issubclass(value, ml.Conduct))


def everything():
    """Every public function, class, method and property, by name."""
    found = EXPORTED | {cls.__name__: cls for cls in UNNAMED}
    for prefix, cls in [each for each in found.items() if inspect.isclass(each[1])]:
        for base in cls.__mro__:
            for name in vars(base) if base.__module__.startswith("marketlab") else ():
                value = getattr(cls, name, None)
                public = name[0] != "_" or name in ("__call__", "__getitem__")
                if public and (inspect.isroutine(value) or isinstance(value, property)):
                    found[f"{prefix}.{name}"] = value
    return found


def docstring(name):
    """A member's own docstring or, without one, that of the member that it overrides."""
    owner, _, member = name.rpartition(".")
    cls = EVERYTHING.get(owner)
    values = [vars(base).get(member) for base in cls.__mro__] if cls else [EVERYTHING[name]]
    ours = [each for each in values if each is not None and each.__doc__]
    return inspect.cleandoc(ours[0].__doc__) if ours else ""


EVERYTHING = everything()
EXAMPLES = {name: each for name, each in EVERYTHING.items() if ">>>" in (each.__doc__ or "")}


def described(name, seen=()):
    """The arguments in a docstring, and in those that it points to with "those of" or "as in"."""
    text = docstring(name).partition("Example:")[0]
    names = set(re.findall(r"^    \**(\w+):", text, re.MULTILINE) + re.findall(r"`(\w+)`", text))
    for target in re.findall(r"(?:of|[Aa]s|[Aa]s\s+in)\s+`([\w.]+)`", text):
        sibling = f"{name.rpartition('.')[0]}.{target}"
        found = [sibling] if sibling in EVERYTHING else EVERYTHING
        for other in found:
            if other.endswith(f".{target}") and other not in seen:
                names |= described(other, (*seen, name))
    return names


def test_every_public_name_is_on_one_page():
    listed = re.findall(r"^\.\. auto(?:class|function|exception):: (.+)", "".join(PAGES), re.M)
    expected = [name.replace("ml", "marketlab", 1) for name in EXPORTED]
    expected += [f"{cls.__module__}.{cls.__name__}" for cls in UNNAMED]
    assert sorted(listed) == sorted(expected)


def test_each_page_opens_with_a_table_of_its_objects():
    for page in PAGES:
        shown = {
            f"ml.{name}" for name in re.findall(r"^\.\. auto\w+:: marketlab\.(.+)", page, re.M)
        }
        table = {f"ml.{name}" for name in re.findall(r"^   ([\w.]+)$", page, re.M)}
        assert table == shown & EXPORTED.keys()


def test_everything_has_a_docstring():
    # A dataclass without one is given its signature.
    assert not [
        name
        for name in EVERYTHING
        if not docstring(name) or docstring(name).startswith(f"{name.rpartition('.')[2]}(")
    ]


def test_every_argument_is_described():
    missing = {}
    for name, value in EVERYTHING.items():
        is_call = inspect.isroutine(value) and not isinstance(value, cached_property)
        if (is_call and not name.endswith("__getitem__")) or has_constructor(value):
            missing[name] = inspect.signature(value).parameters.keys() - described(name) - {"self"}
    assert not {name: arguments for name, arguments in missing.items() if arguments}


def test_every_main_object_has_an_example():
    built = {name for name, each in EXPORTED.items() if has_constructor(each)}
    assert not (built | {f"ml.{name}" for name in MAIN.split()}) - EXAMPLES.keys()


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # An example turns this off, which must not reach other tests.
    monkeypatch.setattr(pyblp.options, "verbose", pyblp.options.verbose)
    example = doctest.DocTestParser().get_doctest(docstring(name), {"ml": ml}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.slow
def test_the_built_reference_has_every_method_and_no_private_constructor(tmp_path):
    pytest.importorskip("sphinx")
    command = [sys.executable, "-m", "sphinx", "-q", "-D", "include_patterns=api.md,reference/*"]
    subprocess.run([*command, "-D", "root_doc=api", DOCS, tmp_path], check=True)
    inventory = zlib.decompress((tmp_path / "objects.inv").read_bytes().split(b"\n", 4)[4]).decode()
    shown = {line.split()[0].replace("marketlab", "ml", 1) for line in inventory.splitlines()}
    index = (DOCS / "api.md").read_text()
    shared = set(re.findall(r"^\| `(\w+)(?:\(\w*\))?` \|", index, re.M))
    for name in EVERYTHING.keys() & current().keys() - shown:
        owner, _, member = name.rpartition(".")
        bases = [other for other, each in EXPORTED.items() if each in EXPORTED[owner].__mro__]
        assert member in shared or any(f"{base}.{member}" in shown for base in bases), name

    html = "".join(page.read_text() for page in (tmp_path / "reference").glob("*.html"))
    for name, cls in EXPORTED.items():
        if inspect.isclass(cls):
            heading = html.partition(f'id="marketlab{name[2:]}">')[2].partition("</dt>")[0]
            takes_arguments = has_constructor(cls) and bool(inspect.signature(cls).parameters)
            assert heading and ("sig-param" in heading) == takes_arguments, name
