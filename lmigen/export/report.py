"""A result as one HTML page that needs no other file and no network."""

import base64
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from ..compiler.resources import TEMPLATES
from ..runtime.errors import InputError
from ..runtime.files import write_atomically
from ..synthesis.audit import audit
from ..synthesis.problem import Loader
from ..synthesis.result import Result
from ..version import __version__
from . import wording
from .plots import KINDS, svg
from .subject import NothingToDraw, Subject


@dataclass(frozen=True)
class Picture:
    """A plot as a data URL with its caption, or with no URL and the reason."""

    url: str
    caption: str


def write_report(result: Result, load: Loader, path: Path) -> None:
    """Write the page. A failure leaves an earlier file as it was."""
    if (checked := audit(result, load, exact=False)).status == "rejected":
        raise InputError(f"the result does not pass its check, so it gets no report. {checked.message}")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    subject = Subject(result, load)
    page = environment.get_template("report.html.jinja").render(
        result=result,
        version=__version__,
        headline=wording.headline(result),
        guarantee=wording.guarantee(result),
        assumptions=wording.assumptions(result),
        design=wording.design_facts(result),
        computation=wording.computation_facts(result),
        controller=wording.controller_facts(result),
        matrices=wording.matrices(result),
        sampled=len(subject.samples),
        has_channels=len(subject.inputs) * len(subject.outputs) > 1,
        pictures={kind: _picture(subject, kind) for kind in KINDS},
    )
    # A file's name can hold bytes that are no text.
    write_atomically(path, page.encode(errors="replace"))


def _picture(subject: Subject, kind: str) -> Picture:
    try:
        image, caption = svg(subject, kind)
    except NothingToDraw as reason:
        return Picture("", str(reason))
    except np.linalg.LinAlgError:
        return Picture("", "This plot could not be computed in floating point. The verdict does not depend on it.")
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}", caption)
