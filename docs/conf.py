"""Sphinx's settings. The source folder is the project's root, as docs/contributing.md shows."""

from spatreg import __version__

project, release, copyright = "spatreg", __version__, "The spatreg developers"
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "data/README.md", "docs/*", "vignettes/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # vignettes/run.py executes them.

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False
add_module_names = False
toc_object_entries_show_parents = "hide"
