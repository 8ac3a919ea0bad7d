"""Sphinx's settings for the manual. `make docs` builds it, and fails on any warning, such as a broken link."""

import sys
from pathlib import Path

from lmigen.version import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "lmigen"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "commands", "equations"]
exclude_patterns = ["site"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 3
highlight_language = "none"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "literal"

html_theme = "furo"
html_title = f"lmigen {release}"
html_math_renderer = "svg"
html_show_copyright = html_show_sourcelink = False
html_static_path = ["static"]
html_css_files = ["manual.css"]


def setup(app):
    from pygments.lexer import RegexLexer
    from pygments.token import Comment, Keyword, Text

    class SpecLexer(RegexLexer):
        statements = "problem|include|time|dim|data|var|search|let|output|minimize|maximize|lmi|ensure"
        proofs = "assume|claim|chain|step"
        tokens = {"root": [(r"#.*", Comment), (rf"^({statements}|{proofs})\b", Keyword), (r"\w+|[\s\S]", Text)]}  # noqa: RUF012

    app.add_lexer("lmi", SpecLexer)
