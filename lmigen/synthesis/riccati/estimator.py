"""The filter's game, which turns output feedback into a problem whose state is known."""

from typing import NamedTuple

import numpy as np

from ...identification.plants import PlantSet
from ...runtime.module import Array
from ..analysis.doubling import System
from ..controller import Controller
from .games import Play, solve_game


class Estimator(NamedTuple):
    """`system` goes from (ν, u) to the weighted outputs. Its state estimates x, and ν is y_c's whitened surprise."""

    system: System
    measures: Array
    play: Play

    @classmethod
    def of(cls, p: PlantSet, on_w: float, on_z: float | None, root: float, blur: float) -> "Estimator | None":
        """For the inputs (on_w·w, root·d) and the outputs (on_z·z, q/root). None if the filter's game is lost."""
        out = np.hstack([p.Wx, p.Ww, p.Wu]) / root
        if on_z is not None:
            out = np.vstack([on_z * np.hstack([p.C1, p.D1, p.E]), out])
        n, known, outputs = p.order, p.order + p.B1.shape[1], len(out)
        both = np.vstack([out[:, :known], np.hstack([p.C, p.F])])
        direct = np.vstack([on_w * both[:, n:].T, np.zeros((p.G.shape[1], len(both)))])
        dual = System(p.A.T, both[:, :n].T, np.vstack([on_w * p.B1.T, root * p.G.T]), direct)
        if (play := solve_game(dual, len(p.C), (blur * on_w) ** 2)) is None:
            return None
        C, D = out[:, :n], np.hstack([play.seen[:, n : n + outputs].T, out[:, known:]])
        A, B = p.A + play.worst.T @ C, np.hstack([play.seen[:, :n].T, p.B]) + play.worst.T @ D
        return cls(System(A, B, play.v_unit.T @ C, play.v_unit.T @ D), p.C, play)

    def controller(self, gain: Array) -> Controller:
        """For u = gain·(estimate, ν)."""
        (A, B, _, _), n, whiten = self.system, self.measures.shape[1], self.play.u_unit.T
        on_surprise, on_u = np.hsplit(B, [len(whiten)])
        direct = gain[:, n:] @ whiten
        into = on_surprise @ whiten + on_u @ direct
        return Controller(
            A + on_u @ gain[:, :n] - into @ self.measures, into, gain[:, :n] - direct @ self.measures, direct
        )
