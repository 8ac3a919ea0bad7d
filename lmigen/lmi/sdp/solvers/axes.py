"""Coordinates for the matrix variables in which the Schur matrix is well conditioned.

The Schur matrix squares the spread of a variable's eigenvalues, and Cholesky's method forgives a spread only along
the axes. So each variable is written V = P Ṽ Q', where P and Q whiten the factors that multiply it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Layout
from lmigen.lmi.sdp.problem.lmi import Lmi

SHIFT = 1e-14


class Axes:
    """P and Q for each full or symmetric variable, fitted to scaled LMIs."""

    def __init__(self, layout: Layout, lmis: Sequence[Lmi]) -> None:
        self._layout = layout
        self._bases: dict[str, tuple[Array, Array]] = {}
        for name, slot in layout.slots.items():
            pairs = [
                (lmi.factors[:, left], lmi.factors[:, right])
                for lmi in lmis
                for left, right in zip(*lmi.columns.get(name, ((), ())), strict=True)
            ]
            if pairs and slot.declaration.kind in ("matrix", "symmetric"):
                P = _whitening(pairs)
                self._bases[name] = P, P if slot.mirrored else _whitening([pair[::-1] for pair in pairs])

    def turn(self, lmi: Lmi) -> Lmi:
        """The LMI in the new unknowns."""
        factors = lmi.factors.copy()
        for name, (P, Q) in self._bases.items():
            for left, right in zip(*lmi.columns.get(name, ((), ())), strict=True):
                factors[:, left], factors[:, right] = lmi.factors[:, left] @ P, lmi.factors[:, right] @ Q
        weights = np.reshape([self.gradient(weight) for weight in lmi.weights], lmi.weights.shape)
        return replace(lmi, factors=factors, weights=weights)

    def gradient(self, gradient: Array) -> Array:
        """A gradient by the old unknowns, as one by the new."""
        turned = gradient.copy()
        for name, (P, Q) in self._bases.items():
            slot = self._layout.slots[name]
            matrix = np.empty(slot.declaration.shape)
            matrix[slot.rows, slot.columns] = gradient[slot.span]
            if slot.mirrored:
                matrix[slot.columns, slot.rows] = gradient[slot.span]
            turned[slot.span] = (P.T @ matrix @ Q)[slot.rows, slot.columns]
        return turned

    def step(self, step: Array) -> Array:
        """A step in the new unknowns, as one in the old."""
        turned = step.copy()
        for name, (P, Q) in self._bases.items():
            slot = self._layout.slots[name]
            turned[slot.span] = slot.pack(P @ slot.unpack(step) @ Q.T)
        return turned


def _whitening(pairs: Sequence[tuple[Array, Array]]) -> Array:
    gram = sum(np.vdot(other, other) * factor.T @ factor for factor, other in pairs)
    diagonal = np.diag(gram)
    root, failed = lapack.dpotrf(gram + np.diag(np.where(diagonal > 0, SHIFT * diagonal, diagonal.max() or 1.0)))
    return np.eye(len(diagonal)) if failed else lapack.dtrtri(root / root.diagonal().max())[0]
