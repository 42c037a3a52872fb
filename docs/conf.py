"""The settings of Sphinx, which `make docs` runs."""

import re

project = "fpt"
copyright = "the fpt developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
html_theme = "furo"
html_title = "fpt"

myst_heading_anchors = 4
default_role = "code"
autodoc_default_options = {"members": True, "inherited-members": "tuple,BaseException"}
autodoc_member_order = "bysource"
# The docstrings give the types, in words.
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _without_private_arguments(app, what, name, thing, options, signature, returned):
    return signature and re.sub(r"(, \*)?(, _\w+=\w+)+(?=\))", "", signature), returned


def setup(app):
    app.connect("autodoc-process-signature", _without_private_arguments)
