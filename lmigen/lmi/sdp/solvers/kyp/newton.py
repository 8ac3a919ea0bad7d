"""Solves the Newton equations of a problem with KYP LMIs, in the null space of the dual.

With the scaled maps F̃ₖ of `cone`, the equations for Δx and the scaled dual directions ΔZₖ are

    F̃ₖ(Δx) + ΔZₖ = Dₖ,    Σₖ F̃ₖ*(ΔZₖ) = r.

For a KYP LMI, the rows of r that belong to P give ΔZ = Zᵣ + Σⱼ yⱼEⱼ, where Zᵣ solves a Lyapunov equation and the Eⱼ
are the basis of `modal`. The inner products of the first equation with the Eⱼ do not hold ΔP:

    H y + N Δz = h,    Hᵢⱼ = ⟨Eᵢ, Eⱼ⟩,    Nⱼᵢ = ⟨Eⱼ, Mᵢ⟩,    hⱼ = ⟨Eⱼ, D - Zᵣ⟩.

With H = C'C, the other unknowns z then solve J'J Δz = J'd - r̄. J stacks C⁻ᵀN for each KYP LMI and the scaled
coefficients of each other LMI, d stacks C⁻ᵀh and D likewise, and r̄ is what the Zᵣ leave of r. A QR factorisation of J
solves this. At last ΔP comes from a second Lyapunov equation, in the leading block of the first equation.

A functional ⟨W, P⟩ in z adds one matrix E with K*(E) = W to the basis, and a 1 to N.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.lmi import Lmi

from .modal import DampedCholesky, ModalForm
from .pattern import Pattern

QR_DAMPING = 1e-14  # of each column of J, for unknowns that depend on each other


def coefficients(lmi: Lmi, unknowns: int) -> Array:
    """Return the stack of the matrices Mᵢ of an LMI in z."""
    return np.reshape([lmi.linear(unit) for unit in np.eye(unknowns)], (unknowns, lmi.size, lmi.size))


class _PlainBlock:
    """An LMI in z alone."""

    def __init__(self, lmi: Lmi, unknowns: int) -> None:
        stack = coefficients(lmi, unknowns)
        self._unknowns, self._used = unknowns, np.flatnonzero(stack.any(axis=(1, 2)))
        self._stack = stack[self._used]

    def factorise(self, scaling: Array) -> Array:
        """Return this LMI's rows of J."""
        self._jacobian = np.zeros((scaling.size, self._unknowns))
        self._jacobian[:, self._used] = (scaling.T @ self._stack @ scaling).reshape(-1, scaling.size).T
        return self._jacobian

    def reduce(self, target: Array, residual: Array) -> tuple[Array, Array]:
        """Return this LMI's part of d, and what it takes from r."""
        self._target = target
        return target.ravel(), np.zeros(self._unknowns)

    def expand(self, dz: Array, dx: Array) -> Array:
        """Return ΔZ."""
        return self._target - (self._jacobian @ dz).reshape(self._target.shape)


class _KypBlock:
    """An LMI of the KYP form. Its methods are those of `_PlainBlock`."""

    def __init__(self, pattern: Pattern, lmi: Lmi, form: ModalForm) -> None:
        variable, layout = pattern.lmis[lmi.name].variable, pattern.remainder.layout
        self._form, self._slot = form, pattern.program.layout.slots[variable]
        self._others = lmi.scaled(form.congruence)  # z ↦ T'M(z)T
        self._leading = (slice(0, len(form.B)),) * 2
        own = {name: term for name, term in pattern.functionals.items() if term.variable == variable}
        self._functionals = [self._particular(self._slot.gradient(term.weight)) for term in own.values()]
        self._size = pattern.lmis[lmi.name].dual_unknowns + len(own)
        columns = [self._products(self._others.linear(unit)) for unit in np.eye(layout.size)]
        self._coupling = np.reshape(columns, (layout.size, self._size)).T  # N
        for row, name in enumerate(own, self._size - len(own)):
            self._coupling[row, layout.slots[name].span] += 1

    def factorise(self, scaling: Array) -> Array:
        self._U = U = np.asarray(np.linalg.solve(scaling, self._form.congruence), float)  # from modal to scaled axes
        gram = self._form.gram(U)
        if self._functionals:
            gram = np.pad(gram, (0, len(self._functionals)))
            for column, E in enumerate(self._functionals, self._size - len(self._functionals)):
                gram[:, column] = self._products(U.T @ (U @ E @ U.T) @ U)
        self._cholesky = DampedCholesky(gram)
        self._jacobian = self._cholesky.forward(self._coupling)
        return self._jacobian

    def reduce(self, target: Array, residual: Array) -> tuple[Array, Array]:
        U, particular = self._U, self._particular(residual[self._slot.span])
        self._target, self._scaled_particular = target, U @ particular @ U.T
        self._rhs = self._cholesky.forward(self._products(U.T @ (target - self._scaled_particular) @ U))
        return self._rhs, self._others.adjoint(particular)

    def expand(self, dz: Array, dx: Array) -> Array:
        """Return ΔZ, and write ΔP into dx."""
        form, U = self._form, self._U
        y = self._cholesky.backward(self._rhs - self._jacobian @ dz)
        y, weights = np.split(y, [self._size - len(self._functionals)])
        modal = sum((weight * E for weight, E in zip(weights, self._functionals, strict=True)), form.null_matrix(y))
        dual = self._scaled_particular + U @ modal @ U.T
        dual = (dual + dual.T) / 2
        states = U[:, : len(form.B)]
        leading = states.T @ (self._target - dual) @ states - self._others.linear(dz)[self._leading]
        change = form.inverse_modes.T @ form.solve_primal(leading) @ form.inverse_modes
        dx[self._slot.span] = self._slot.pack((change + change.T) / 2)
        return dual

    def _particular(self, gradient: Array) -> Array:
        """Return the Z in modal coordinates, zero outside its leading block, whose gradient in P's unknowns is this."""
        form, slot = self._form, self._slot
        weight = np.empty(slot.declaration.shape)
        weight[slot.rows, slot.columns] = weight[slot.columns, slot.rows] = gradient / 2
        Z = np.zeros(form.congruence.shape)
        Z[self._leading] = form.solve_dual(form.inverse_modes @ weight @ form.inverse_modes.T)
        return Z

    def _products(self, S: Array) -> Array:
        """Return the inner products of a matrix in modal coordinates with the Eⱼ."""
        return np.concatenate([self._form.null_products(S), [np.vdot(E, S) for E in self._functionals]])


class ReducedNewton:
    """The Newton equations of a pattern's relaxation, given the modal form of each KYP LMI by name."""

    def __init__(self, pattern: Pattern, forms: dict[str, ModalForm]) -> None:
        self._pattern, self._equalities = pattern, pattern.remainder.equalities
        self._unknowns = pattern.remainder.layout.size
        self._blocks = [
            _KypBlock(pattern, lmi, forms[lmi.name]) if lmi.name in forms else _PlainBlock(lmi, self._unknowns)
            for lmi in pattern.remainder.lmis
        ]

    def factorise(self, scalings: Sequence[Array]) -> None:
        """Factorise the equations for each LMI's Nesterov-Todd matrix G."""
        rows = [block.factorise(scaling) for block, scaling in zip(self._blocks, scalings, strict=True)]
        jacobian = self._equalities.reduce(np.vstack(rows).T).T
        norms = np.linalg.norm(jacobian, axis=0)
        damping = np.diag(np.where(norms > 0, QR_DAMPING * norms, 1.0))
        basis, self._triangle = np.linalg.qr(np.vstack([jacobian, damping]))
        self._basis = basis[: len(jacobian)]

    def solve(self, targets: Sequence[Array], residual: Array) -> tuple[Array, list[Array]]:
        """Return Δx and the ΔZₖ, for the `targets` Dₖ and the `residual` r."""
        others = self._pattern.other_unknowns
        parts = [block.reduce(target, residual) for block, target in zip(self._blocks, targets, strict=True)]
        rest = np.pad(residual[others], (0, self._unknowns - len(others))) - sum(taken for _, taken in parts)
        inner = scipy.linalg.solve_triangular(self._triangle, self._equalities.reduce(rest), "T", check_finite=False)
        projected = np.concatenate([rhs for rhs, _ in parts]) @ self._basis - inner
        dz = self._equalities.expand(scipy.linalg.solve_triangular(self._triangle, projected, check_finite=False))
        dx = np.zeros(len(residual))
        dx[others] = dz[: len(others)]
        return dx, [block.expand(dz, dx) for block in self._blocks]
