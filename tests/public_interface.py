"""The public interface, as data. Run as a script, this adds what is new to `public_interface.json`.

It never removes an entry or records a break: programs written against a release rely on them.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import marketlab as ml
from marketlab.inference.two_step import TwoStepSet
from marketlab.storage.schema import BY_CLASS

RECORD = Path(__file__).with_suffix(".json")


def arguments(function):
    """Such as ["market", "formula='1'", "*", "instruments"]. Annotations are no part of it."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(name[0] == "*" for name in listed):
            listed.append("*")
        if each.name != "self":
            listed.append(str(each.replace(annotation=each.empty)))
    return listed


def documented(cls, section):
    """The names in a section of the docstrings of a class and its bases."""
    blocks = [
        block
        for base in cls.__mro__
        for block in re.findall(
            rf"^{section}:\n((?:    .*\n?)+)", inspect.cleandoc(base.__doc__ or ""), re.MULTILINE
        )
    ]
    return set(re.findall(r"^    (\w+):", "\n".join(blocks), re.MULTILINE))


def stored(cls):
    """The attributes without an underscore that instances really have."""
    if dataclasses.is_dataclass(cls):
        return {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"}
    return {name for name in getattr(BY_CLASS.get(cls), "fields", ()) if name[0] != "_"}


def members(prefix, cls):
    # Results come from functions. Only a constructor whose arguments are documented is offered.
    offered = "Args:" in (cls.__doc__ or "") or issubclass(cls, ml.Conduct) or cls is ml.Demand
    found = {prefix: arguments(cls) if offered else None}
    found |= {f"{prefix}.{name}": None for name in documented(cls, "Attributes") | stored(cls)}
    for base in cls.__mro__[::-1]:
        for name in vars(base) if base.__module__.startswith("marketlab") else ():
            if not name.startswith("_") or name in ("__call__", "__getitem__", "__len__"):
                value = getattr(cls, name)
                found[f"{prefix}.{name}"] = arguments(value) if inspect.isroutine(value) else None
    return found


def exported(module=ml, prefix="ml"):
    """Yield (name, object) for every public function and class."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from exported(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def current():
    """Each name's arguments, or None if it is not to be called."""
    found = members("ml.entry.PortfolioEstimate.region", TwoStepSet)
    for name, value in exported():
        if inspect.isclass(value):
            found |= members(name, value)
            continue
        found[name] = arguments(value)
        if dataclasses.is_dataclass(result := inspect.signature(value).return_annotation):
            found |= {f"{name}().{field}": None for field in stored(result)}
    return found


def breach(old, new):
    """Say why a call that suited the old arguments could fail or change under the new, if so."""

    def positional(listed):
        return listed[: next((k for k, each in enumerate(listed) if each[0] == "*"), len(listed))]

    def name(argument):
        return argument.partition("=")[0]

    if new is None:
        return "it can no longer be called"
    for each in old:
        # An argument may gain a default, but may not lose or change one.
        if each != "*" and each not in new and ("=" in each or each not in map(name, new)):
            return f"{each} is gone, or has another default"
    before, after = (list(map(name, positional(each))) for each in (old, new))
    if after[: len(before)] != before:
        return "its positional arguments have moved"
    if added := [each for each in new if each not in old and "=" not in each and each[0] != "*"]:
        return f"{added[0]} is new and required"
    return None


if __name__ == "__main__":
    known = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for key, listed in current().items():
        if known.get(key) is None or not breach(known[key], listed):
            known[key] = listed
    lines = (f"{json.dumps(key)}: {json.dumps(known[key])}" for key in sorted(known))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
