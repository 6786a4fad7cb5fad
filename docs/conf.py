"""Sphinx settings."""

from sktime_cpd import __version__

project = "sktime-cpd"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "exclude-members": "get_test_params"}
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
