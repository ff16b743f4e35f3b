"""Sphinx's settings for the manual. Neither building nor reading the site needs a network."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parent
LINK_TO_PARENT = re.compile(r"\[(?P<text>[^\[\]]*)\]\((?P<path>\.\./[^)#\s]*)(#[^)\s]*)?\)")

project = "psimbo"
author = "The psimbo contributors"
release = installed_version("psimbo")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.katex"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with shapes and units.
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "code"
highlight_language = "none"  # for formulas; examples name their language or start with >>>

# Browsers draw MathML themselves, so KaTeX's fonts and style sheet need not be fetched.
katex_options = 'output: "mathml",'
katex_css_path = "manual.css"

html_theme = "sphinx_rtd_theme"
html_title = "psimbo"
html_static_path = ["_static"]
html_show_copyright = False


def resolve_repository_links(app: Sphinx, page: str, source: list[str]) -> None:
    """Rewrite a page's links to the rest of the repository, which the site does not contain.

    A link to a file offers a copy of that file, and a link to a folder becomes plain text. A link
    to a missing path is left as it is, so that Sphinx warns of it.
    """

    def resolve(link: re.Match[str]) -> str:
        target = ((DOCS / page).parent / link["path"]).resolve()
        if target.is_relative_to(DOCS) or not target.exists():
            return link[0]
        return f"[{link['text']}](path:{link['path']})" if target.is_file() else link["text"]

    source[0] = LINK_TO_PARENT.sub(resolve, source[0])


def unlink_citations(
    app: Sphinx, kind: str, name: str, target: object, options: object, lines: list[str]
) -> None:
    """Turn a docstring's numbered citations into plain text and a numbered list.

    NumPy's style writes them as footnotes, which MyST cannot resolve within an `eval-rst` block.
    """
    lines[:] = (re.sub(r"^\.\. \[(\d)\] ", r"\1. \\", line) for line in lines)
    lines[:] = (re.sub(r"(\[\d\])_", r"\1", line) for line in lines)


def setup(app: Sphinx) -> None:
    """Register the rewriting of links and citations with Sphinx."""
    app.connect("autodoc-process-docstring", unlink_citations)
    app.connect("source-read", resolve_repository_links)
