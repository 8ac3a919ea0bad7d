"""The H∞ filter, which reduces an output-feedback problem to a full-information problem for its estimate.

With the weighted inputs v = (w, d) and outputs e = (z, q), the generalised plant is

    x⁺ = A x + Bv v + B u,        e = Ce x + Dev v + Deu u,        y_c = C x + Dyv v.

The filter DARE is the full-information H∞ DARE of the transposed plant. With H = [Ce; C], D = [Dev; Dyv], and
J = diag(I, 0) on (e, y_c), it reads

    Y = A Y Aᵀ + Bv Bvᵀ - (A Y Hᵀ + Bv Dᵀ) (D Dᵀ - J + H Y Hᵀ)⁻¹ (H Y Aᵀ + D Bvᵀ).

Its stabilising solution Y ⪰ 0 gives a system in innovations form, whose state x̂ the controller can compute:

    ν  = W (y_c - C x̂)                 the whitened innovation, with WᵀW = (C Y Cᵀ + Dyv Dyvᵀ)⁻¹
    ê  = Ce x̂ + M ν + Deu u            the estimate of e, with M = (Ce Y Cᵀ + Dev Dyvᵀ) Wᵀ
    x̂⁺ = A x̂ + K ν + B u + L ê         with K = (A Y Cᵀ + Bv Dyvᵀ) Wᵀ, and the worst-case injection L

Let VᵀV be the inverse of I - (Ce Y Ceᵀ + Dev Devᵀ - M Mᵀ). A controller keeps the gain from v to e below 1 exactly if
it keeps the gain from ν to V ê below 1. Without e, this is the Kalman filter, and K W is its gain.

In the code, `p` is the set of plants, in the symbols of `PlantSet`: Bv stacks its B1 and G, and Ce its C1 and Wx.
"""

from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.riccati import HinfSolution, hinf_dare
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.controller import Controller


class HinfFilter(NamedTuple):
    """The filter: `system` goes from (ν, u) to V ê and has the state x̂. `C` is the plant's, and `dare` holds Y."""

    system: StateSpace
    C: Array
    dare: HinfSolution

    @classmethod
    def solve(
        cls, p: PlantSet, w_weight: float, z_weight: float | None, sqrt_alpha: float, regularisation: float
    ) -> "HinfFilter | None":
        """Solve the filter DARE, or return None if no stabilising solution Y ⪰ 0 is found.

        Parameters
        ----------
        w_weight, z_weight, sqrt_alpha
            The plant is driven by (w_weight·w, √α·d), and e is (z_weight·z, q/√α). With no `z_weight`, e is q/√α alone.
        regularisation
            The size, relative to w, of a noise that is added to x and to y_c.
        """
        n, mw = p.B1.shape
        e_rows = np.hstack([p.Wx, p.Ww, p.Wu]) / sqrt_alpha
        if z_weight is not None:
            e_rows = np.vstack([z_weight * np.hstack([p.C1, p.D1, p.E]), e_rows])
        Ce, Dew, Deu = np.hsplit(e_rows, [n, n + mw])
        H = np.vstack([Ce, p.C])
        Bv = np.hstack([w_weight * p.B1, sqrt_alpha * p.G])
        D = np.hstack([w_weight * np.vstack([Dew, p.F]), np.zeros((len(H), p.G.shape[1]))])
        dare = hinf_dare(StateSpace(p.A, Bv, H, D).transposed(), len(p.C), (regularisation * w_weight) ** 2)
        if dare is None:
            return None
        K, M = np.vsplit(dare.coupling.T, [n])
        L, V = dare.worst_case_gain.T, dare.w_scaling.T
        feedthrough = np.hstack([M, Deu])
        system = StateSpace(p.A + L @ Ce, np.hstack([K, p.B]) + L @ feedthrough, V @ Ce, V @ feedthrough)
        return cls(system, p.C, dare)

    @property
    def whitening(self) -> Array:
        """W, which takes y_c - C x̂ to ν. The DARE is the transposed plant's, whose control is y_c."""
        return self.dare.u_scaling.T

    def controller(self, gain: Array) -> Controller:
        """Build the observer-based controller u = gain·(x̂, ν), by substituting ν = W (y_c - C x̂)."""
        state_gain, innovation_gain = np.hsplit(gain, [self.system.order])
        B_innovation, Bu = np.hsplit(self.system.B, [len(self.whitening)])
        Dc = innovation_gain @ self.whitening
        Bc = B_innovation @ self.whitening + Bu @ Dc
        return Controller(self.system.A + Bu @ state_gain - Bc @ self.C, Bc, state_gain - Dc @ self.C, Dc)
