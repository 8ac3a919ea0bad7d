"""The general noise bound [I; W_dᵀ]ᵀ Φ [I; W_dᵀ] ⪰ 0, as a bound on the energy of shifted and weighted noise."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.containers.container import SUFFIXES
from lmigen.base.errors import InputError
from lmigen.control.recordings.array_files import ArrayFile

from . import settings


@dataclass(frozen=True, eq=False)
class Phi:
    """(W_d - centre) factor factorᵀ (W_d - centre)ᵀ ⪯ bound"""

    centre: Array
    factor: Array
    bound: Array


def read_phi(path: Path, channels: int, samples: int) -> Phi:
    """Φ from a file, checked against the number of noise channels and of samples."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"noise phi must name a file that ends in {', '.join(SUFFIXES)}, but it is {path}.")
    given, size = ArrayFile(path).only_matrix(), channels + samples
    if given.shape != (size, size):
        raise InputError(
            f"noise phi is {given.shape[0]} by {given.shape[1]}, but must be {size} by {size}: {channels} for the "
            f"noise channels, and {samples} for the recording's windows, which are its rows less the lag."
        )
    phi = settings.symmetric("noise phi", given)
    on_noise, cross, on_time = phi[:channels, :channels], phi[:channels, channels:], phi[channels:, channels:]
    try:
        factor = np.linalg.cholesky(-on_time)
    except np.linalg.LinAlgError:
        raise InputError(
            f"the last {samples} rows and columns of noise phi must be negative definite, or the noise has no bound. "
            "Check their sign: a plain bound on energy has -I there."
        ) from None
    centre = np.linalg.solve(-on_time, cross.T).T
    bound = on_noise + centre @ cross.T
    return Phi(np.asarray(centre, float), np.asarray(factor, float), (bound + bound.T) / 2)
