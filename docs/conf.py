"""The manual as a site: `make docs`."""

from importlib import metadata

from pygments.lexers import MatlabLexer
from sphinx.highlighting import lexers

project = "bayesid"
author = "The bayesid developers"
copyright = author
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give the types in the user's terms
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "alabaster"
html_theme_options = {"page_width": "1150px"}

lexers["dynare"] = MatlabLexer()
suppress_warnings = ["misc.highlighting_failure"]  # Dynare is not quite MATLAB
