"""Sphinx settings."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

project = "marketlab"
author = "The marketlab developers"
copyright = "2026, the marketlab developers"
release = installed_version("marketlab-econ")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_heading_anchors = 3
html_title = f"marketlab {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
# The tutorial is run as the manual builds. An error in it, or a warning, fails the build.
nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_output_stderr = "remove-warn"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# A class lists what it inherits from a private base, and links to a public one.
documented_elsewhere = (
    "Summarised, Exportable, Saveable, Mapping, Exception, BaseException, "
    "Demand, Conduct, Cost, GameEstimate, ConfidenceSet"
)
autodoc_default_options = {
    "members": True,
    "inherited-members": documented_elsewhere,
    "special-members": "__call__, __getitem__",
}
autodoc_inherit_docstrings = False
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
sys.path.insert(0, str(Path(__file__).parent / "reference"))
extensions += ["sphinx.ext.autosummary", "autodoc_rules"]
