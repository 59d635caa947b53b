"""Sphinx settings."""

from importlib.metadata import version as installed_version

project = "marketlab"
author = "The marketlab developers"
copyright = "2026, the marketlab developers"
release = installed_version("marketlab-econ")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_heading_anchors = 2
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True
