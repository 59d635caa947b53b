"""A Sphinx extension that makes autodoc show the public interface, and each part of it once."""

import inspect
import re
import typing
from functools import cached_property

from docutils import nodes
from sphinx import addnodes

import marketlab as ml

# Described once, on the page about results.
SHARED = {"export", "save", "summary", "to_latex", "to_markdown", "warnings"}
MODULES = [ml, *(each for name in ml.__all__ if inspect.ismodule(each := getattr(ml, name)))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
BY_NAME = {path.rpartition(".")[2]: path for path in PUBLIC}
CONTAINERS = {"Axes", "DataArray", "DataFrame", "Dataset", "Figure", "Series"}
# Text in backticks, or a quoted option, whose quotes must stay straight.
SPAN = re.compile(r'(?<![:`\w])(?:`([^`]+)`|("[^"`]+"))(?![`\w])')
COLON = "\N{MODIFIER LETTER COLON}"


def hide_shared(app, what, name, member, skip, options):
    takes_options = name == "summary" and len(inspect.signature(member).parameters) > 1
    return True if name in SHARED and not takes_options else None


def signature(app, what, name, value, options, arguments, returned):
    if what in ("function", "method"):
        return arguments, returned_type(value)
    # Results come from functions. Only a constructor whose arguments are documented is shown.
    if what == "class" and "Args:" not in value.__doc__ and not issubclass(value, ml.Conduct):
        return "", None
    return None


def protect_colon(app, what, name, value, options, lines):
    """Napoleon would take whatever precedes a colon in a property's first line for its type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(":", COLON)


def link(text):
    """Link a public name, such as `Supply.fit` or `entry.PlantModel`. Anything else is code."""
    first, dot, rest = text.partition(".")
    if rest and f"marketlab.{first}" in {module.__name__ for module in MODULES}:
        return f":py:obj:`{text} <marketlab.{text}>`"
    # "gravity" is also the name of an extra.
    if first in BY_NAME and first != "gravity" and re.fullmatch(r"[\w.]+", text):
        return f":py:obj:`{text} <{BY_NAME[first]}{dot}{rest}>`"
    return f"``{text}``"


def returned_type(value):
    """The class of a return value, if it is one of marketlab's, a labelled array or a plot."""
    function = value.func if isinstance(value, cached_property) else getattr(value, "fget", value)
    hint = getattr(function, "__annotations__", {}).get("return")
    name = (
        hint if isinstance(hint, str) else getattr(typing.get_origin(hint) or hint, "__name__", "")
    )
    if name in BY_NAME:
        return f"~{BY_NAME[name]}"
    if inspect.isclass(hint) and hint.__module__.startswith("marketlab"):
        return f"~{hint.__module__}.{name}"
    return name if name in CONTAINERS else None


def mark_up(app, what, name, value, options, lines):
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            line = line.replace(COLON, ":")
            lines[k] = SPAN.sub(lambda found: link(found[1] or found[2]), line)
    end = lines.index(".. rubric:: Example") if ".. rubric:: Example" in lines else len(lines)
    if what in ("class", "exception"):
        bases = [each for each in value.__mro__[1:] if each in PUBLIC.values()]
        nearest = [b for b in bases if not any(b in other.__mro__[1:] for other in bases)]
        if nearest:
            names = " and ".join(link(each.__name__) for each in nearest)
            lines[end:end] = ["", f":Inherits: {names}", ""]
    elif what == "property" and lines and (kind := returned_type(value)):
        lines[0] = f"(:py:class:`{kind}`) {lines[0]}"


def shorten_prefixes(app, doctree):
    """Spell names as programs do, and leave out the private modules of classes without one."""
    public = {f"{module.__name__}." for module in MODULES}
    for prefix in doctree.findall(addnodes.desc_addname):
        path = prefix.astext()
        prefix[:] = [nodes.Text(path.replace("marketlab", "ml") if path in public else "")]


def setup(app):
    app.connect("autodoc-skip-member", hide_shared, priority=400)
    app.connect("autodoc-process-signature", signature)
    # Napoleon rewrites docstrings at priority 500.
    app.connect("autodoc-process-docstring", protect_colon, priority=400)
    app.connect("autodoc-process-docstring", mark_up, priority=600)
    app.connect("doctree-read", shorten_prefixes)
    return {"parallel_read_safe": True}
