"""Scaling of the signals and the state, so that the entries of the LMIs and the Riccati equations are near 1.

The signals get diagonal units, in which each enters or leaves the state with a gain of 1. The state gets the basis that
balances the nominal plant's Gramians. These are taken over a finite horizon, with A contracted if it is unstable, and
are regularised, so every plant has them. Scaling affects only the conditioning: certificates are checked in the user's
units.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import balance, gramian
from lmigen.control.lti.state_space import spectral_radius

HORIZON_DOUBLINGS = 7  # the Gramians span 2⁷ samples
MAX_INVERSE_RESIDUAL = 1e-8  # in inverse·basis - I, for a stored scaling
ZERO_ROW_RTOL = 1e-12  # of the longest: a shorter row is rounding, and must not set a unit
GRAMIAN_REGULARISATION = 1e-3  # of a Gramian's norm, for states that are nearly uncontrollable or unobservable


@dataclass(frozen=True, eq=False)
class Scaling:
    """A change of coordinates: x = basis·x̃, and each other signal is its unit times the scaled one.

    The input and the output of Δ share the unit `d`.
    """

    basis: Array
    inverse: Array
    w: Array
    z: Array
    u: Array
    y: Array
    d: float

    @classmethod
    def fitted(cls, plants: PlantSet, sizes: Mapping[str, Array], objective: Objective) -> "Scaling":
        """Compute the scaling that balances the nominal plant. A norm is kept only by uniform units of w and of z."""
        w, z = (np.ones(len(sizes[key])) if objective.is_norm else sizes[key] for key in "wz")
        identity = np.eye(plants.order)
        first = cls(identity, identity, w, z, sizes["u"], sizes["y"], 1.0)._with_unit_gains(plants)
        p = first.apply(plants)
        A = p.A / max(1.0, 1.1 * spectral_radius(p.A))
        controllability = _regularised_gramian(A, np.hstack([p.B1, p.B, p.G]))
        observability = _regularised_gramian(A.T, np.vstack([p.C1, p.C, p.Wx]).T)
        basis, inverse, _ = balance(controllability, observability)
        balanced = first.rebased(basis, inverse)._with_unit_gains(plants)
        return balanced if objective.supply is None else balanced._with_even_inputs(*objective.supply)

    @property
    def valid(self) -> bool:
        """Whether the units are positive and `inverse` inverts `basis`. A stored scaling may have been edited."""
        residual = abs(self.inverse @ self.basis - np.eye(len(self.basis)))
        units = np.r_[self.w, self.z, self.u, self.y, self.d]
        return bool((residual < MAX_INVERSE_RESIDUAL).all() and (units > 0).all() and np.isfinite(units).all())

    @property
    def gain(self) -> float:
        """The least ratio of a norm in the user's units to the scaled norm. It is exact for uniform units."""
        return float(self.z.min() / self.w.max())

    def rebased(self, basis: Array, inverse: Array) -> "Scaling":
        """Compose the scaling with a further change of basis, whose new state is inverse·x̃."""
        return replace(self, basis=self.basis @ basis, inverse=inverse @ self.inverse)

    def apply(self, p: PlantSet) -> PlantSet:
        """Express the plants in the scaled signals."""
        T_inverse, T, z, y = self.inverse, self.basis, self.z[:, None], self.y[:, None]
        return PlantSet(
            A=T_inverse @ p.A @ T,
            B1=T_inverse @ p.B1 * self.w,
            B=T_inverse @ p.B * self.u,
            C1=p.C1 @ T / z,
            D1=p.D1 * self.w / z,
            E=p.E * self.u / z,
            C=p.C @ T / y,
            F=p.F * self.w / y,
            G=T_inverse @ p.G * self.d,
            Wx=p.Wx @ T / self.d,
            Ww=p.Ww * self.w / self.d,
            Wu=p.Wu * self.u / self.d,
        )

    def scaled_supply(self, Q: Array, S: Array, R: Array) -> tuple[Array, Array, Array]:
        """Express a supply rate in the scaled signals."""
        return np.outer(self.w, self.w) * Q, np.outer(self.w, self.z) * S, np.outer(self.z, self.z) * R

    def _with_even_inputs(self, *supply: Array) -> "Scaling":
        """Shrink the units of the inputs that the supply rate weighs far more than the others."""
        Q, S, R = self.scaled_supply(*supply)
        weights = abs(np.diag(Q))
        typical = max(weights.min(), abs(S).max(axis=1).min(), abs(R).max())
        if not typical:
            return self
        return replace(self, w=self.w * np.sqrt(typical / np.maximum(weights, typical)))

    def _with_unit_gains(self, plants: PlantSet) -> "Scaling":
        """Rescale each signal so that it enters or leaves the state with a gain of 1."""
        p = self.apply(plants)
        u, y = _row_norms(p.B.T), _row_norms(p.C)
        w = _norm(np.vstack([p.B1, p.F / y[:, None]]))
        z = _norm(np.hstack([p.C1, p.D1 / w, p.E / u]))
        d = np.sqrt(_norm(np.hstack([p.Wx, p.Ww / w, p.Wu / u])) / _norm(p.G))
        return replace(self, w=self.w / w, z=self.z * z, u=self.u / u, y=self.y * y, d=float(self.d * d))


def _regularised_gramian(A: Array, B: Array) -> Array:
    finite_horizon = gramian(A, B @ B.T, HORIZON_DOUBLINGS)
    return finite_horizon + GRAMIAN_REGULARISATION * _norm(finite_horizon) * np.eye(len(A))


def _norm(matrix: Array) -> float:
    """Compute the spectral norm, or 1 for a zero matrix."""
    return float(np.linalg.norm(matrix, 2)) if matrix.any() else 1.0


def _row_norms(rows: Array) -> Array:
    """Compute the norm of each row. A row that is zero to within rounding gets the largest norm."""
    norms = np.linalg.norm(rows, axis=1)
    largest = norms.max(initial=0)
    return np.where(norms > ZERO_ROW_RTOL * largest, norms, largest or 1.0)
