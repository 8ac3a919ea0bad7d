"""What an expert would write in place of the LMI: a search over α and γ on SLICOT's discrete H∞ synthesis."""

import math

import numpy as np
import slycot
from scipy.linalg import block_diag

from lmigen import PlantSet
from lmigen.control.synthesis.riccati.pattern_search import PatternSearch

NOISE = 1e-4  # on each measure, without which sb10dd refuses the problem
PRECISION = 1e-3  # five times as coarse as lmigen's own


def least_bound(p: PlantSet, every: bool) -> float:
    """For scaled plants, by lmigen's own pattern search. The gain is measured at `every` level, or only at the last."""
    level = next(level for level in np.arange(0.0, 20.0, 1.5) if meets(p, 0.0, level, every))
    search = PatternSearch(lambda at, level: meets(p, at, level, every), 0.0, level)
    search.minimise(PRECISION)
    return math.exp(search.upper) if every or meets(p, search.log_alpha, search.upper + PRECISION, True) else math.inf


def meets(p: PlantSet, at: float, level: float, checked: bool) -> bool:
    """Whether sb10dd's controller is stabilising and, if `checked`, keeps the weighted gain below 1."""
    weight, root, (n, m), measures = math.exp(-level / 2), math.exp(at / 2), p.B.shape, len(p.C)
    C = np.vstack([weight * p.C1, p.Wx / root, p.C])
    B = np.hstack([weight * p.B1, root * p.G, np.zeros((n, measures)), p.B])
    rest = block_diag(np.zeros((len(C) - measures, p.G.shape[1])), NOISE * weight * np.eye(measures))
    on_w = weight * np.vstack([weight * p.D1, p.Ww / root, p.F])
    D = np.hstack([on_w, rest, np.vstack([weight * p.E, p.Wu / root, np.zeros((measures, m))])])
    try:
        _, Ak, Bk, Ck, Dk, *_ = slycot.sb10dd(n, B.shape[1], len(C), m, measures, 1.0, p.A, B, C, D)
        (B1, B2), (C1, C2) = np.hsplit(B, [-m]), np.vsplit(C, [-measures])
        A = np.block([[p.A + B2 @ Dk @ C2, B2 @ Ck], [Bk @ C2, Ak]])
        if not abs(np.linalg.eigvals(A)).max() < 1:
            return False
        if not checked:
            return True
        E, F = D[:-measures, -m:], D[-measures:, :-m]
        B, C = np.vstack([B1 + B2 @ Dk @ F, Bk @ F]), np.hstack([C1 + E @ Dk @ C2, E @ Ck])
        D = D[:-measures, :-m] + E @ Dk @ F
        return slycot.ab13dd("D", "I", "N", "D", 2 * n, B.shape[1], len(C), A, np.eye(2 * n), B, C, D, 1e-4)[0] < 1
    except slycot.exceptions.SlycotError:
        return False
