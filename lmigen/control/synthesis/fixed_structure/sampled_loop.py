"""The robust H∞ constraint on a grid of frequencies, with its Jacobian. Nothing here is a proof.

Let P be the generalised plant from (w/γ, √α·d, u) to (z, q/√α, y_c). With the controller K, the closed loop is

    N = P₁₁ + P₁₂ K (I - P₂₂ K)⁻¹ P₂₁.

By the bounded real lemma, a certificate exists at (α, γ) if the loop is stable and the singular values of N are below 1
at every frequency. A simple singular value σ, with the vectors u and v, changes by Re(uᴴ dN v).

With a dynamic multiplier each frequency has an α of its own, and so a least γ of its own, at which σ is 1. Since that α
is a minimiser, its change drops out of γ's derivative (Danskin's theorem), which is then -dσ/(∂σ/∂γ).
"""

from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import FINE, LOWEST_FREQUENCY, frequency_grid, frequency_response, singular_values
from lmigen.control.lti.state_space import ComplexArray, StateSpace
from lmigen.control.synthesis.controller import Controller, closed_loop_system
from lmigen.control.synthesis.multipliers.sweep import ResponseBall, Sweep

THINNING = 8  # away from the peaks, one frequency in so many is kept
MIN_PEAK_FRACTION = 0.8  # of the highest: a lower peak is unlikely to become active within one trust-region step
MAX_PEAKS = 12
SINGULAR_VALUES = 2  # constrained at each frequency, since the two largest often coalesce at the optimum
MIN_GAIN_RTOL = 1e-6  # of the peak. A frequency with a lower gain constrains nothing, and its logarithm must be finite
MIN_SLOPE = 1e-9  # of σ by log γ, as a divisor

LogWeight = Array | float  # log α or log γ: one for all frequencies, or one for each


class LoopResponse(NamedTuple):
    """N at each frequency. A change dM of the controller's system matrix changes it by left·dM·right."""

    N: ComplexArray
    left: ComplexArray
    right: ComplexArray


class SampledPlant:
    """The generalised plant's response from (w, d, u) to (z, q, y_c), at frequencies in radians per sample."""

    def __init__(self, plants: PlantSet, frequencies: Array, response: Array | None = None) -> None:
        self.plants, self.frequencies = plants, frequencies
        self.response = frequency_response(_generalised_plant(plants), frequencies) if response is None else response

    @classmethod
    def for_controller(cls, plants: PlantSet, k: Controller) -> "SampledPlant":
        """Sample on a grid that resolves every pole of the loop that this controller closes."""
        frequencies = frequency_grid(closed_loop_system(plants, k).poles(), FINE)
        return cls(plants, frequencies.clip(max=np.pi - LOWEST_FREQUENCY))  # the open loop may have a pole at -1

    def thinned(self, k: Controller, log_alpha: LogWeight, log_gamma: LogWeight) -> "SampledPlant":
        """Drop most frequencies, but keep all those around the closed loop's peaks."""
        return self.around_peaks(singular_values(self.close(k, log_alpha, log_gamma).N)[:, 0])

    def around_peaks(self, gains: Array) -> "SampledPlant":
        """Drop most frequencies, but keep all those around the peaks of these gains."""
        padded = np.pad(gains, 1)
        is_local_maximum = (gains >= padded[:-2]) & (gains >= padded[2:])
        peaks = np.flatnonzero(is_local_maximum & (gains > MIN_PEAK_FRACTION * gains.max()))
        highest = peaks[np.argsort(-gains[peaks])[:MAX_PEAKS]]
        around_peaks = highest[:, None] + np.arange(-THINNING // 2, THINNING // 2 + 1)
        kept = np.union1d(np.r_[0 : len(gains) : THINNING, len(gains) - 1], around_peaks.clip(0, len(gains) - 1))
        return SampledPlant(self.plants, self.frequencies[kept], self.response[kept])

    def close(self, k: Controller, log_alpha: LogWeight, log_gamma: LogWeight) -> LoopResponse:
        """Compute the weighted closed loop N, and the factors of its derivative."""
        p, P, (controls, measures) = self.plants, self.response, k.D.shape
        input_weights = _weights(-log_gamma, p.B1.shape[1], log_alpha / 2, p.G.shape[1])[..., None, :]
        output_weights = _weights(0.0, len(p.C1), -log_alpha / 2, len(p.Wx))[..., None]
        P11 = output_weights * P[:, :-measures, :-controls] * input_weights
        P12 = output_weights * P[:, :-measures, -controls:]
        P21 = P[:, -measures:, :-controls] * input_weights
        P22 = P[:, -measures:, -controls:]

        # The derivative needs the controller's resolvent on both sides, and not only its response K.
        resolvent = np.linalg.inv(np.exp(1j * self.frequencies)[:, None, None] * np.eye(k.order) - k.A)
        y_to_state, state_to_u = resolvent @ k.B, k.C @ resolvent
        K = k.C @ y_to_state + k.D
        to_y = np.linalg.solve(np.eye(measures) - P22 @ K, P21)
        from_u = P12 @ np.linalg.inv(np.eye(controls) - K @ P22)
        left = np.concatenate([from_u @ state_to_u, from_u], axis=2)
        right = np.concatenate([y_to_state @ to_y, to_y], axis=1)
        return LoopResponse(np.asarray(P11 + P12 @ K @ to_y, complex), left, right)

    def gains(self, k: Controller, log_alpha: LogWeight, log_gamma: LogWeight) -> Array:
        """Compute the largest singular values of N at each frequency, as one vector."""
        sigma = np.linalg.svd(self.close(k, log_alpha, log_gamma).N, compute_uv=False)
        return sigma[:, :SINGULAR_VALUES].astype(float).ravel()

    def jacobians(self, k: Controller, log_alpha: LogWeight, log_gamma: LogWeight) -> tuple[Array, Array]:
        """Differentiate `gains` by the controller's entries, and by (log α, log γ)."""
        N, left, right = self.close(k, log_alpha, log_gamma)
        U, sigma, Vh = np.linalg.svd(N, full_matrices=False)
        largest = slice(SINGULAR_VALUES)
        uh, sigma, v = U.conj().mT[:, largest], sigma[:, largest], Vh.conj()[:, largest]
        by_entries = ((uh @ left)[..., None] * (v @ right.mT)[..., None, :]).real
        # A weight on some inputs or outputs changes σ in proportion to their part of its vectors.
        w_part = (abs(v[..., : self.plants.B1.shape[1]]) ** 2).sum(axis=2)
        z_part = (abs(uh[..., : len(self.plants.C1)]) ** 2).sum(axis=2)
        by_weights = np.stack([sigma * (z_part - w_part) / 2, -sigma * w_part], axis=2)
        return by_entries.reshape(sigma.size, -1), by_weights.reshape(sigma.size, 2)

    def least_gains(self, k: Controller) -> tuple[Array, Array]:
        """Find each frequency's best log α and its least γ. Raises LinAlgError if the small-gain condition fails."""
        sweep = Sweep(self.frequencies, ResponseBall.of_response(self.close(k, 0.0, 0.0).N, *self.plants.D1.shape))
        gains = np.sqrt(abs(sweep.least_values))
        return sweep.best_log_alphas, gains.clip(min=MIN_GAIN_RTOL * gains.max())

    def least_gains_jacobian(self, k: Controller) -> tuple[Array, Array]:
        """Compute each frequency's least γ, and its derivatives by the controller's entries."""
        log_alphas, gains = self.least_gains(k)
        by_entries, by_weights = self.jacobians(k, log_alphas, np.log(gains))
        largest = slice(None, None, len(by_entries) // len(gains))
        return gains, by_entries[largest] * (gains / (-by_weights[largest, 1]).clip(min=MIN_SLOPE))[:, None]

    def sensitivity(self, k: Controller, log_alpha: LogWeight, log_gamma: LogWeight) -> Array:
        """Compute, for each of the controller's entries, the largest norm of N's derivative by it."""
        _, left, right = self.close(k, log_alpha, log_gamma)
        return (np.linalg.norm(left, axis=1)[:, :, None] * np.linalg.norm(right, axis=2)[:, None]).max(axis=0).ravel()


def _weights(first: LogWeight, first_count: int, second: LogWeight, second_count: int) -> Array:
    """Repeat two weights, which are given by their logarithms, along a new last axis."""
    return np.exp(np.repeat(np.stack(np.broadcast_arrays(first, second), axis=-1), [first_count, second_count], -1))


def _generalised_plant(p: PlantSet) -> StateSpace:
    """Return the unweighted plant from (w, d, u) to (z, q, y_c)."""
    B, C = np.hstack([p.B1, p.G, p.B]), np.vstack([p.C1, p.Wx, p.C])
    on_w, on_u = np.vstack([p.D1, p.Ww, p.F]), np.vstack([p.E, p.Wu, np.zeros((len(p.C), p.B.shape[1]))])
    return StateSpace(p.A, B, C, np.hstack([on_w, np.zeros((len(C), p.G.shape[1])), on_u]))
