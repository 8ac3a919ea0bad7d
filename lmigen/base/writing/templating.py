"""The jinja2 environment that all templates are loaded in."""

import jinja2

from lmigen.base.resources import TEMPLATES


def environment() -> jinja2.Environment:
    """Create the environment. A missing value is an error. Values are escaped in HTML, and in no other language."""
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
