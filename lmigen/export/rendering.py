"""Filling the templates of C code and of bundles."""

from typing import Any

import jinja2

from ..compiler.resources import TEMPLATES
from ..version import __version__


def render(template: str, **values: Any) -> bytes:
    """The values must already be safe in the template's language."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(f"{template}.jinja").render(version=__version__, **values).encode()
