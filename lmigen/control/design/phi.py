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
    """The bound (W_d - centre) factor factorᵀ (W_d - centre)ᵀ ⪯ bound, from completing the square.

    Here centre = -Φ₁₂ Φ₂₂⁻¹, factor factorᵀ = -Φ₂₂, and bound is the Schur complement Φ₁₁ - Φ₁₂ Φ₂₂⁻¹ Φ₁₂ᵀ.
    """

    centre: Array
    factor: Array
    bound: Array


def read_phi(path: Path, channels: int, samples: int) -> Phi:
    """Read Φ from a file, and check it against the number of noise channels and of samples."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"noise phi must name a file that ends in {', '.join(SUFFIXES)}, but it is {path}.")
    given, size = ArrayFile(path).only_matrix(), channels + samples
    if given.shape != (size, size):
        raise InputError(
            f"noise phi is {given.shape[0]} by {given.shape[1]}, but must be {size} by {size}: {channels} for the "
            f"noise channels, and {samples} for the regression rows, which are the recording's less the lag."
        )
    phi = settings.symmetric("noise phi", given)
    phi11, phi12, phi22 = phi[:channels, :channels], phi[:channels, channels:], phi[channels:, channels:]
    try:
        factor = np.linalg.cholesky(-phi22)
    except np.linalg.LinAlgError:
        raise InputError(
            f"the last {samples} rows and columns of noise phi must be negative definite, or the noise has no bound. "
            "Check their sign: a plain bound on energy has -I there."
        ) from None
    centre = np.linalg.solve(-phi22, phi12.T).T
    bound = phi11 + centre @ phi12.T
    return Phi(np.asarray(centre, float), np.asarray(factor, float), (bound + bound.T) / 2)
