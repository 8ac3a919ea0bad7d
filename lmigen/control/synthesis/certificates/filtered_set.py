"""The filtered set of plants, on which a dynamic multiplier becomes a constant one.

Let φ be a scalar filter whose feedthrough is 1. The filtered set has the input φw and the output φz. A constant Δ
leaves a time-invariant loop T from w to z, which commutes with φ, so its filtered loop φ T φ⁻¹ is T again. Whatever is
certified for the filtered set therefore holds for each plant of the set that does not change.

At a frequency ω, the certificate's inequality for the filtered set is

    |φ|² s(w, z) + (|q|² - |d|²)/α < 0,

so the S-lemma multiplier is 1/(α|φ(e^{jω})|²). This is the D-scaling of μ theory. It could as well stand on q and d,
but w and z are usually far shorter, and each entry costs a copy of the filter's states.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.identification.plants import PlantSet


@dataclass(frozen=True, eq=False)
class MultiplierFilter:
    """The scalar filter φ(z) = 1 + C (zI - A)⁻¹ B. Its inverse has the same state, and needs no division."""

    A: Array
    B: Array
    C: Array

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)


def filtered_set(plants: PlantSet, phi: MultiplierFilter | None, xp: Any = np) -> PlantSet:
    """Put φ⁻¹ before w and φ after z, in numpy's arithmetic or in that of `xp`. With no filter nothing changes.

    The new state is x, then φ's state for each entry of w, and then that for each entry of z.
    """
    if phi is None:
        return plants
    p, (outputs, inputs) = plants, plants.D1.shape
    Aw, Bw, Cw = (np.kron(np.eye(inputs), matrix) for matrix in (phi.A, phi.B, phi.C))
    Az, Bz, Cz = (np.kron(np.eye(outputs), matrix) for matrix in (phi.A, phi.B, phi.C))

    # Each signal is a block row that acts on the new state, φw, u and d.
    ends = np.cumsum([p.order, len(Aw), len(Az), inputs, p.B.shape[1], p.G.shape[1]])
    x, xw, xz, filtered_w, u, d = (xp.block([[rows]]) for rows in np.split(np.eye(ends[-1]), ends[:-1]))
    w = filtered_w - Cw @ xw
    z = p.C1 @ x + p.D1 @ w + p.E @ u
    next_state = xp.block([[p.A @ x + p.B1 @ w + p.B @ u + p.G @ d], [Aw @ xw + Bw @ w], [Az @ xz + Bz @ z]])
    filtered_z = z + Cz @ xz
    y = p.C @ x + p.F @ w
    q = p.Wx @ x + p.Ww @ w + p.Wu @ u

    on_state, on_w, on_u, on_d = slice(ends[2]), slice(*ends[2:4]), slice(*ends[3:5]), slice(*ends[4:6])
    return replace(
        p,
        A=next_state[:, on_state],
        B1=next_state[:, on_w],
        B=next_state[:, on_u],
        G=next_state[:, on_d],
        C1=filtered_z[:, on_state],
        C=y[:, on_state],
        Wx=q[:, on_state],
    )
