"""Sphinx's settings for the manual's site, which `make docs` builds."""

import sys
from pathlib import Path

import dualporosity

sys.path.insert(0, str(Path(__file__).parent / "_site"))
del sys.argv[1:]  # PETSc would take Sphinx's arguments for its own options

project = "dualporosity"
release = dualporosity.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # Ours, in _site/.
    "manual_links",
    "manual_navigation",
    "manual_reference",
    "manual_sources",
]
source_suffix = {".md": "markdown"}
exclude_patterns = ["_site"]

# The pages are plain Markdown, with the anchors that a git host gives their headings.
myst_heading_anchors = 6
highlight_language = "text"
smartquotes_action = "D"  # dashes alone: quoted words are values to copy

# In a docstring, `name` is a link if the reference has that name, and otherwise plain code.
default_role = "py:obj"
add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # an alias such as ArrayLike would be spelt out over several lines
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # parameters that share a description stay together
napoleon_use_rtype = False
toc_object_entries = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
