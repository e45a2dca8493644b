"""How Sphinx builds the manual. `make docs` runs it, and needs no network."""

import sys
from pathlib import Path

import ies_gym

sys.path.insert(0, str(Path(__file__).with_name("_extensions")))

project = "ies-gym"
release = ies_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    # Ours, in _extensions/:
    "docstrings",
    "mathml",
    "notebook",
    "plain_pages",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # so that prices in dollars stay text
myst_heading_anchors = 4

autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False  # Gymnasium and Stable-Baselines3 document their own methods
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the aliases unfold into signatures that nobody can read
napoleon_custom_sections = [("Attributes", "params_style")]  # a plain list, with no cross-references
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 120

html_theme = "furo"
html_title = f"ies-gym {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False
