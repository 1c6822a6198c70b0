"""Sphinx settings. Nothing here reaches the network."""

from typing import Any

import skecg

project = "skecg"
author = "The skecg developers"
copyright = "2026, the skecg developers"
release = skecg.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "ExampleTitleSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_sidebars = {page: [] for page in ("getting_started", "benchmarks", "contributing")}
smartquotes_action = "qe"  # so that --jobs keeps its hyphens
html_title = "skecg"
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6}


def _skip_foreign(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave what classes inherit from pandas and scikit-learn to those projects' manuals."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return skip or not module.startswith("skecg")


def setup(app: Any) -> None:
    """Connect the filter."""
    app.connect("autodoc-skip-member", _skip_foreign)
