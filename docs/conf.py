"""Sphinx's settings for the manual:  sphinx-build -W docs build/site"""

from pathlib import Path

from sphinx.application import Sphinx

import gpuhermite

ROOT = Path(__file__).parents[1]

project = "gpuhermite"
release = gpuhermite.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]

# The docstrings give the types in words, which read better than the annotations' unions.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_param = False  # which would repeat a shared description for each of its arguments
default_role = "py:obj"
toc_object_entries_show_parents = "hide"


def include_top_level_pages(app: Sphinx, name: str, source: list[str]) -> None:
    """Show the README and the contributors' guide in the site, and mend the links to them."""
    if name == "index":
        source[0] = (ROOT / "README.md").read_text() + source[0][source[0].index("\n```") :]
    elif name == "contributing":
        source[0] = (ROOT / "CONTRIBUTING.md").read_text()
    for in_checkout, in_site in {
        "](docs/": "](",
        'src="docs/': 'src="',
        "](../README.md": "](index.md",
        "](CONTRIBUTING.md": "](contributing.md",
        "](../CONTRIBUTING.md": "](contributing.md",
    }.items():
        source[0] = source[0].replace(in_checkout, in_site)


def setup(app: Sphinx) -> None:
    """Register the hook above."""
    app.connect("source-read", include_top_level_pages)
