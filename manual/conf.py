"""Sphinx's settings. Nothing here, and nothing in the site, reaches for the network."""

import jaxrepair

project = html_title = "jaxrepair"
release = jaxrepair.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "manual.formulas",
    "manual.entries",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_digits = False
# Quotes and dashes in messages and flags must stay as they are typed.
smartquotes = False
default_role = "literal"

# The arguments are described in words; jaxtyping's annotations would bury them.
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
napoleon_numpy_docstring = False
# So several names can share one description.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "svg"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
# A page that is opened from disk may not fetch the others.
html_show_search_summary = False
html_copy_source = html_show_sourcelink = html_use_index = False
copybutton_selector = "div:not(.output) > div.highlight > pre"
copybutton_exclude = ".linenos, .gp, .go"
