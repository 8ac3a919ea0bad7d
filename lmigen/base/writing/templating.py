"""The one way in which templates are loaded."""

import jinja2

from lmigen.base.resources import TEMPLATES


def environment() -> jinja2.Environment:
    """A missing value is an error. Values are escaped in HTML, and must already be safe in any other language."""
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
