"""A change of basis of the matrix variables that preconditions the Schur complement matrix.

That matrix squares the condition number of the factors L and R in each term He(L V R'). Cholesky factorisation is
insensitive to bad scaling, but not to a rotation of it. So each variable is written V = P Ṽ Q', where P whitens the
left factors and Q the right ones: P'(Σ ‖R‖² L'L)P and Q'(Σ ‖L‖² R'R)Q are multiples of the identity.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Layout
from lmigen.lmi.sdp.problem.lmi import Lmi

RELATIVE_SHIFT = 1e-14  # of the diagonal, which keeps a singular Gram matrix definite


class WhiteningBasis:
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
                Q = P if slot.mirrored else _whitening([(right, left) for left, right in pairs])
                self._bases[name] = P, Q

    def transform(self, lmi: Lmi) -> Lmi:
        """Return the LMI in the new unknowns."""
        factors = lmi.factors.copy()
        for name, (P, Q) in self._bases.items():
            for left, right in zip(*lmi.columns.get(name, ((), ())), strict=True):
                factors[:, left], factors[:, right] = lmi.factors[:, left] @ P, lmi.factors[:, right] @ Q
        weights = np.reshape([self.transform_gradient(weight) for weight in lmi.weights], lmi.weights.shape)
        return replace(lmi, factors=factors, weights=weights)

    def transform_gradient(self, gradient: Array) -> Array:
        """Return a gradient with respect to the old unknowns as one with respect to the new."""
        result = gradient.copy()
        for name, (P, Q) in self._bases.items():
            slot = self._layout.slots[name]
            matrix = np.empty(slot.declaration.shape)
            matrix[slot.rows, slot.columns] = gradient[slot.span]
            if slot.mirrored:
                matrix[slot.columns, slot.rows] = gradient[slot.span]
            result[slot.span] = (P.T @ matrix @ Q)[slot.rows, slot.columns]
        return result

    def restore_step(self, step: Array) -> Array:
        """Return a step in the new unknowns as one in the old."""
        result = step.copy()
        for name, (P, Q) in self._bases.items():
            slot = self._layout.slots[name]
            result[slot.span] = slot.pack(P @ slot.unpack(step) @ Q.T)
        return result


def _whitening(pairs: Sequence[tuple[Array, Array]]) -> Array:
    """Return the inverse Cholesky factor of the first factors' Gram matrix, each weighted by its partner's norm."""
    gram = sum(np.vdot(partner, partner) * factor.T @ factor for factor, partner in pairs)
    diagonal = np.diag(gram)
    shift = np.where(diagonal > 0, RELATIVE_SHIFT * diagonal, diagonal.max() or 1.0)
    root, failed = lapack.dpotrf(gram + np.diag(shift))
    if failed:
        return np.eye(len(diagonal))
    return lapack.dtrtri(root / root.diagonal().max())[0]
