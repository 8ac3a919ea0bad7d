"""A certified controller as named arrays, for MATLAB and for numpy."""

import io
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmigen.control.results.result import Result
from lmigen.version import __version__

from .checked import controller_of
from .network import Network, network_controller

_GAINS = {"Kp": "kp", "Ki": "ki", "Kd": "kd", "Tf": "tf", "setpoint_b": "b", "setpoint_c": "c"}
_MAT_TITLE = 116  # bytes of free text, where scipy puts the time of day
_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17  # the MAT-file format's types of element
_CELL, _CHAR = 1, 4  # and its classes of array


def named_arrays(result: Result, network: Network, offsets: Mapping[str, float]) -> dict[str, Any]:
    """Name the arrays to export.

    A to D are the feedback, and read the measures. step_A to step_D read the signals less their offsets, and hold any
    set-point weights.
    """
    controller, gains = controller_of(result), result.gains or ()
    step = network.interconnect(network_controller(result.design, controller))
    return {
        **vars(controller),
        **{name: np.array([getattr(loop, key) for loop in gains]) for name, key in _GAINS.items() if gains},
        **{f"step_{key}": matrix for key, matrix in vars(step).items()},
        "Ts": float(result.sample_time or -1),  # MATLAB's mark for a sample time that is not stated
        "measures": list(result.design.measures),
        "signals": list(network.signals),
        "controls": list(network.controls),
        "signal_offsets": np.array([offsets[name] for name in network.signals]),
        "control_offsets": np.array([offsets[name] for name in network.controls]),
        "goal": result.design.goal,
        "bound": np.nan if result.bound is None else result.bound,
        "guarantee": " ".join([result.message, *result.warnings]),
    }


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Encode an .npz file. Text is stored as strings, so the file loads without pickle."""
    buffer = io.BytesIO()
    stored: dict[str, Any] = {key: np.array(v, str) if isinstance(v, list) else v for key, v in arrays.items()}
    np.savez(buffer, **stored)
    return buffer.getvalue()


def mat_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Encode a .mat file. Lists of names are cell arrays, as `ss` takes them, and vectors are columns."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    texts = {key: value for key, value in arrays.items() if isinstance(value, str | list)}
    savemat(buffer, {key: value for key, value in arrays.items() if key not in texts}, oned_as="column")
    title = f"MATLAB 5.0 MAT-file, written by lmigen {__version__}".ljust(_MAT_TITLE)
    return title.encode() + buffer.getvalue()[_MAT_TITLE:] + b"".join(_mat_text(*pair) for pair in texts.items())


def _mat_text(name: str, value: str | list[str]) -> bytes:
    """Encode a text or a column of texts in UTF-16, as MATLAB does. scipy writes UTF-8, which Octave cuts short."""
    if isinstance(value, str):
        text = "".join(letter if ord(letter) <= 0xFFFF else ascii(letter)[1:-1] for letter in value)  # one unit each
        kind, shape = _CHAR, (min(len(text), 1), len(text))
        content = _element(_UTF16, np.array([ord(letter) for letter in text], np.uint16).tobytes())
    else:
        kind, shape, content = _CELL, (len(value), 1), b"".join(_mat_text("", text) for text in value)
    head = _element(_UINT32, struct.pack("II", kind, 0)) + _element(_INT32, struct.pack("ii", *shape))
    return _element(_MATRIX, head + _element(_INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("II", kind, len(content)) + content + bytes(-len(content) % 8)
