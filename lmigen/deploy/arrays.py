"""A certified controller as named arrays, for MATLAB and for numpy."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..results.result import Result
from ..version import __version__
from .checked import controller_of
from .network import Network

_MAT_TITLE = 116  # bytes of free text, where scipy puts the time of day


def named_arrays(result: Result, network: Network, offsets: Mapping[str, float]) -> dict[str, Any]:
    """A to D read the measures. step_A to step_D read the present signals, less their offsets."""
    controller = controller_of(result)
    return {
        **vars(controller),
        **{f"step_{key}": matrix for key, matrix in vars(network.around(controller)).items()},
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
    """Text is stored as strings, so the file loads without pickle."""
    buffer = io.BytesIO()
    stored: dict[str, Any] = {key: np.array(v, str) if isinstance(v, list) else v for key, v in arrays.items()}
    np.savez(buffer, **stored)
    return buffer.getvalue()


def mat_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Lists of names are cell arrays, as `ss` takes them, and vectors are columns."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    stored = {key: np.array(value, object) if isinstance(value, list) else value for key, value in arrays.items()}
    savemat(buffer, stored, oned_as="column")
    title = f"MATLAB 5.0 MAT-file, written by lmigen {__version__}".ljust(_MAT_TITLE)
    return title.encode() + buffer.getvalue()[_MAT_TITLE:]
