"""A plot as an image that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
from matplotlib.figure import Figure

from lmigen.base.threads import solver_settings

from .drawing import SETTINGS

# Draws into an empty figure, and returns the caption.
Plot = Callable[[Figure], str]


@dataclass(frozen=True)
class Picture:
    """A plot as a data URL with its caption, or with no URL and the reason."""

    url: str
    caption: str


def picture(plot: Plot) -> Picture:
    """Render a plot as an SVG image that depends on no other file."""
    with plot_settings(), warnings.catch_warnings():
        # The image holds text as text, so the reader's browser finds the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, image = Figure(), io.BytesIO()
        caption = plot(figure)
        figure.savefig(image, format="svg", dpi=160, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}", caption)


@contextmanager
def plot_settings() -> Iterator[None]:
    """Apply lmigen's style, whatever the user's own."""
    with matplotlib.style.context(["default", SETTINGS]), solver_settings():
        yield
