"""The samples that a design names."""

from ..recordings.recording import Data, Recording, read_recording
from ..recordings.request import Request
from .design import Design


def load_recording(design: Design, data: Data | None = None) -> Recording:
    """The design's signals from `data`, or from the design's own files."""
    request = Request(columns=design.columns, time=design.time, sheet=design.sheet, drop=design.missing == "drop")
    return read_recording(design.file if data is None else data, request, design.sample_time)
