"""Sphinx settings. Nothing here reaches the network."""

import re
from typing import Any

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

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
html_sidebars = {
    page: [] for page in ("ecg_basics", "getting_started", "benchmarks", "contributing")
}
html_static_path = ["_static"]
html_css_files = ["skecg.css"]
html_math_renderer = "mathml"  # Sphinx's default would fetch MathJax from the network
smartquotes_action = "qe"  # so that --jobs keeps its hyphens
html_title = "skecg"
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 8, "navbar_align": "left"}


def _skip_foreign(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave what classes inherit from pandas and scikit-learn to those projects' manuals."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return skip or not module.startswith("skecg")


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    """Write an equation as MathML, which browsers draw by themselves."""
    is_block = isinstance(node, nodes.math_block)
    source = re.sub(r"\\dots\b", r"\\ldots", node.astext())  # docutils knows only the second name
    # A blank line separates the equations of one directive.
    for latex in source.split("\n\n"):
        try:
            mathml = tex2mathml(latex, as_block=is_block)
        except MathError as error:
            logging.getLogger(__name__).warning(f"{error} in {latex}", location=node)
        else:
            writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Connect the filter and the writer of equations."""
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("autodoc-skip-member", _skip_foreign)
