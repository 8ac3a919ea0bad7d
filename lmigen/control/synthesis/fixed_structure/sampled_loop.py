"""The certificate's inequality for an H∞ bound, on a grid of frequencies. Nothing here is a proof."""

from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.frequency import FINE, LOWEST_FREQUENCY, frequency_grid, frequency_response
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.controller import Controller, close

THINNING = 8  # away from the peaks, one point in so many is kept
NEAR_PEAK = 0.8  # of the highest: a lower peak is unlikely to matter within one round
MOST_PEAKS = 12
WATCHED = 2  # singular values at each frequency, since the two largest often meet at the optimum


class Sampled(NamedTuple):
    """The weighted loop N at each frequency. A change dK of the packed controller changes it by left·dK·right."""

    loop: Array
    left: Array
    right: Array


class Grid:
    """The open loop from (w, d, u) to (z, q, y_c), at some frequencies in radians a sample."""

    def __init__(self, plants: PlantSet, angles: Array, response: Array | None = None) -> None:
        self.plants, self.angles = plants, angles
        self.response = frequency_response(_open_loop(plants), angles) if response is None else response

    @classmethod
    def fine(cls, plants: PlantSet, k: Controller) -> "Grid":
        """A grid that resolves every pole of the loop that this controller closes."""
        step = close(plants, k).step
        poles = np.linalg.eigvals(step[:, : len(step)])
        # The open loop may have a pole at -1.
        return cls(plants, frequency_grid(poles, FINE).clip(max=np.pi - LOWEST_FREQUENCY))

    def thinned(self, k: Controller, at: float, level: float) -> "Grid":
        """Fewer points, but all those around the peaks."""
        gains = np.linalg.svd(self.closed(k, at, level).loop, compute_uv=False)[:, 0]
        padded = np.pad(gains, 1)
        peaks = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > NEAR_PEAK * gains.max()))
        near = peaks[np.argsort(-gains[peaks])[:MOST_PEAKS], None] + np.arange(-THINNING // 2, THINNING // 2 + 1)
        kept = np.union1d(np.r_[0 : len(gains) : THINNING, len(gains) - 1], near.clip(0, len(gains) - 1))
        return Grid(self.plants, self.angles[kept], self.response[kept])

    def closed(self, k: Controller, at: float, level: float) -> Sampled:
        """With log α and the bound's logarithm as weights, so that the inequality asks for a gain below 1."""
        p, (m, measures), count = self.plants, k.D.shape, len(self.angles)
        into = np.exp(np.repeat([-level, at / 2], [p.B1.shape[1], p.G.shape[1]]))
        out = np.exp(np.repeat([0, -at / 2], [len(p.C1), len(p.Wx)]))[:, None]
        P11, P12 = out * self.response[:, :-measures, :-m] * into, out * self.response[:, :-measures, -m:]
        P21, P22 = self.response[:, -measures:, :-m] * into, self.response[:, -measures:, -m:]
        resolvent = np.linalg.inv(np.exp(1j * self.angles)[:, None, None] * np.eye(k.order) - k.A)
        to_state, from_state = resolvent @ k.B, k.C @ resolvent
        K = k.C @ to_state + k.D
        y = np.linalg.solve(np.eye(measures) - P22 @ K, P21)
        from_u = P12 @ np.linalg.inv(np.broadcast_to(np.eye(m), (count, m, m)) - K @ P22)
        left, right = np.concatenate([from_u @ from_state, from_u], 2), np.concatenate([to_state @ y, y], 1)
        return Sampled(P11 + P12 @ K @ y, left, right)

    def gains(self, k: Controller, at: float, level: float) -> Array:
        """The largest singular values at each frequency, as one vector."""
        return np.linalg.svd(self.closed(k, at, level).loop, compute_uv=False)[:, :WATCHED].astype(float).ravel()

    def slopes(self, k: Controller, at: float, level: float) -> tuple[Array, Array]:
        """The derivatives of `gains`: by the controller's entries, and by `at` and `level`."""
        loop, left, right = self.closed(k, at, level)
        u, gains, v = np.linalg.svd(loop, full_matrices=False)
        u, gains, v = u.conj().transpose(0, 2, 1)[:, :WATCHED], gains[:, :WATCHED], v.conj()[:, :WATCHED]
        entries = ((u @ left)[..., None] * (v @ right.transpose(0, 2, 1))[..., None, :]).real
        of_w = (abs(v[..., : self.plants.B1.shape[1]]) ** 2).sum(axis=2)
        of_z = (abs(u[..., : len(self.plants.C1)]) ** 2).sum(axis=2)
        weights = np.stack([gains * (of_z - of_w) / 2, -gains * of_w], axis=2)
        return entries.reshape(gains.size, -1), weights.reshape(gains.size, 2)

    def sensitivity(self, k: Controller, at: float, level: float) -> Array:
        """For each of the controller's entries, the most that a unit change moves the loop."""
        _, left, right = self.closed(k, at, level)
        return (np.linalg.norm(left, axis=1)[:, :, None] * np.linalg.norm(right, axis=2)[:, None]).max(axis=0).ravel()


def _open_loop(p: PlantSet) -> StateSpace:
    """Return the generalised plant, from (w, d, u) to (z, q, y_c)."""
    B, C = np.hstack([p.B1, p.G, p.B]), np.vstack([p.C1, p.Wx, p.C])
    on_w, on_u = np.vstack([p.D1, p.Ww, p.F]), np.vstack([p.E, p.Wu, np.zeros((len(p.C), p.B.shape[1]))])
    return StateSpace(p.A, B, C, np.hstack([on_w, np.zeros((len(C), p.G.shape[1])), on_u]))
