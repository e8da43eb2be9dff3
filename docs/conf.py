"""Sphinx settings. Build with `sphinx-build -W docs docs/_build`."""

import qgraph

project, release = "qgraph", qgraph.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 2
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
html_show_copyright = False
