"""HTML for notebooks. Every function here escapes its text, and returns markup that needs no script or style sheet."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

MAX_SHOWN = 12  # rows or columns of a matrix, or members of a family
MAX_TABLE_ROWS = 200

_CELL = "text-align: left; vertical-align: middle; padding: 0.2em 0.8em 0.2em 0; white-space: pre-wrap"
_GRID = (
    "display: inline-grid; gap: 0.1em 1em; padding: 0.1em 0.5em; margin-right: 0.6em; vertical-align: middle; "
    "text-align: right; white-space: nowrap; border: solid; border-width: 0 1.5px; border-radius: 0.4em"
)


class Markup(str):
    """HTML that is safe as it is. Any other string is text."""


def card(headline: str, *parts: str) -> str:
    """Join a headline, paragraphs of text and tables. MathJax is kept from reading dollar signs as formulas."""
    body = "".join(part if isinstance(part, Markup) else f"<p>{_escaped(part)}</p>" for part in parts if part)
    title = _escaped(headline).replace("$", "<span>$</span>")
    return f'<strong>{title}</strong><div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def preformatted(text: str) -> Markup:
    """Keep the lines and the indentation of a text."""
    return Markup(f'<pre style="white-space: pre-wrap; font-family: monospace; margin: 0.5em 0">{_escaped(text)}</pre>')


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """Lay out rows of text or markup under their headings. With no rows there is no table."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="{_CELL}">{_escaped(cell)}</{tag}>' for cell in cells) + "</tr>"

    rows = list(rows)
    if not rows:
        return Markup()
    if len(rows) > MAX_TABLE_ROWS:
        rows[MAX_TABLE_ROWS:] = [[f"and {len(rows) - MAX_TABLE_ROWS} more"]]
    body = "".join(line("td", row) for row in rows)
    style = "margin: 0.6em 0; width: auto; table-layout: auto"
    return Markup(f'<table style="{style}"><thead>{line("th", headings)}</thead><tbody>{body}</tbody></table>')


def value_table(values: Mapping[str, Any]) -> Markup:
    """Lay out numbers, matrices and families by name."""
    return table(("Name", "Value"), ((name, _value(value)) for name, value in values.items()))


def _value(value: Any) -> Markup:
    if isinstance(value, list):
        more = f" and {len(value) - MAX_SHOWN} more" if len(value) > MAX_SHOWN else ""
        return Markup("(" + ", ".join(map(_value, value[:MAX_SHOWN])) + more + ")")
    array = np.asarray(value)
    if array.ndim == 0:
        return Markup(_number(array.item()))
    matrix = np.atleast_2d(array)
    if not matrix.size or max(matrix.shape) > MAX_SHOWN:
        return Markup(f"a matrix of {matrix.shape[0]} by {matrix.shape[1]}")
    entries = "".join(f"<span>{_number(entry)}</span>" for entry in matrix.flat)
    return Markup(f'<span style="{_GRID}; grid-template-columns: repeat({matrix.shape[1]}, auto)">{entries}</span>')


def _number(number: complex) -> str:
    return f"{number:.6g}".replace("j", "i").replace("-", "−")


def _escaped(text: str) -> str:
    return text if isinstance(text, Markup) else html.escape(text)
