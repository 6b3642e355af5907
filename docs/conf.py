"""The site, as Sphinx builds it for `make docs`."""

import re
from pathlib import Path
from typing import Any

import femmbe

project, release = "femmbe", femmbe.__version__
copyright = "The femmbe developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
source_suffix = {".myst": "myst-nb", ".rst": "restructuredtext"}  # for what only the site shows
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # quotes are often to be typed
default_role = "code"
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are stored with their outputs, and the slow tests run them
autodoc_typehints = "none"  # the docstrings tell in words what a parameter takes
autodoc_member_order = "bysource"
napoleon_use_ivar = True
nitpick_ignore_regex = [("py:class", r".*\..*")]  # the types of attributes, which have no page here
html_theme, html_title = "furo", "femmbe"
html_static_path, html_css_files = ["static"], ["tables.css"]
html_show_sourcelink = html_copy_source = False


def _from_docs(_: Any, path: Path, __: str, text: list[str]) -> None:
    """The README and CONTRIBUTING.md lie one folder up, and their links start from there."""
    moved = re.sub(r"\]\((?!https?:|#)", "](../", text[0])
    text[0] = moved.replace("](../docs/", "](").replace("../CONTRIBUTING.md", "contributing.myst")


def setup(app: Any) -> None:
    app.connect("include-read", _from_docs)
