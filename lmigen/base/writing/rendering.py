"""Render the templates of C code and of bundles."""

from typing import Any

from lmigen.version import __version__

from .templating import environment


def render(template: str, **values: Any) -> bytes:
    """Render a template to UTF-8. The values must already be safe in the template's language."""
    return environment().get_template(f"{template}.jinja").render(version=__version__, **values).encode()
