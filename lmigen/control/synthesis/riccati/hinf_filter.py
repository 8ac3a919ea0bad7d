"""The filter's game, which turns output feedback into a problem whose state is known."""

from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.riccati import HinfSolution, hinf_dare
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.synthesis.controller import Controller


class Estimator(NamedTuple):
    """`system` goes from (ν, u) to the weighted outputs. Its state estimates x, and ν is y_c's whitened surprise."""

    system: StateSpace
    measures: Array
    solution: HinfSolution

    @classmethod
    def of(cls, p: PlantSet, on_w: float, on_z: float | None, root: float, blur: float) -> "Estimator | None":
        """For the inputs (on_w·w, root·d) and the outputs (on_z·z, q/root). None if the filter's game is lost."""
        out = np.hstack([p.Wx, p.Ww, p.Wu]) / root
        if on_z is not None:
            out = np.vstack([on_z * np.hstack([p.C1, p.D1, p.E]), out])
        n, known, outputs = p.order, p.order + p.B1.shape[1], len(out)
        both = np.vstack([out[:, :known], np.hstack([p.C, p.F])])
        direct = np.vstack([on_w * both[:, n:].T, np.zeros((p.G.shape[1], len(both)))])
        dual = StateSpace(p.A.T, both[:, :n].T, np.vstack([on_w * p.B1.T, root * p.G.T]), direct)
        if (solution := hinf_dare(dual, len(p.C), (blur * on_w) ** 2)) is None:
            return None
        C, D = out[:, :n], np.hstack([solution.coupling[:, n : n + outputs].T, out[:, known:]])
        A, B = (
            p.A + solution.worst_case_gain.T @ C,
            np.hstack([solution.coupling[:, :n].T, p.B]) + solution.worst_case_gain.T @ D,
        )
        return cls(StateSpace(A, B, solution.w_scaling.T @ C, solution.w_scaling.T @ D), p.C, solution)

    def controller(self, gain: Array) -> Controller:
        """For u = gain·(estimate, ν)."""
        (A, B, _, _), n, whiten = self.system, self.measures.shape[1], self.solution.u_scaling.T
        on_surprise, on_u = np.hsplit(B, [len(whiten)])
        direct = gain[:, n:] @ whiten
        into = on_surprise @ whiten + on_u @ direct
        return Controller(
            A + on_u @ gain[:, :n] - into @ self.measures, into, gain[:, :n] - direct @ self.measures, direct
        )
