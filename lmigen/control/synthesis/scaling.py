"""Units and a state basis in which the LMIs' entries are near 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import balance, gramian
from lmigen.control.lti.state_space import spectral_radius

DOUBLINGS = 7  # the Gramians span 2⁷ samples
INVERSE_MISFIT = 1e-8  # what rounding may leave between a stored basis and its inverse
ZERO_ROW = 1e-12  # of the longest: a shorter row is rounding, and must not set a unit
GRAMIAN_FLOOR = 1e-3  # for states that are hardly reached or hardly seen


@dataclass(frozen=True, eq=False)
class Scaling:
    """The user's x is basis·x̃, and each other signal is its unit times the scaled one. Δ's output has the unit d."""

    basis: Array
    inverse: Array
    w: Array
    z: Array
    u: Array
    y: Array
    d: float

    @classmethod
    def fitted(cls, plants: PlantSet, sizes: Mapping[str, Array], aim: Aim) -> "Scaling":
        """Balance the centre plant. A norm as the goal allows only uniform units of w and of z."""
        w, z = (np.ones(len(sizes[key])) if aim.is_norm else sizes[key] for key in "wz")
        identity = np.eye(plants.order)
        first = cls(identity, identity, w, z, sizes["u"], sizes["y"], 1.0)._levelled(plants)
        p = first.apply(plants)
        A = p.A / max(1.0, 1.1 * spectral_radius(p.A))
        controllability = _regularised_gramian(A, np.hstack([p.B1, p.B, p.G]))
        observability = _regularised_gramian(A.T, np.vstack([p.C1, p.C, p.Wx]).T)
        basis, inverse, _ = balance(controllability, observability)
        balanced = first.rebased(basis, inverse)._levelled(plants)
        return balanced if aim.supply is None else balanced._with_even_inputs(*aim.supply)

    @property
    def valid(self) -> bool:
        """Whether it is a change of units and basis, as a stored one need not be."""
        misfit = abs(self.inverse @ self.basis - np.eye(len(self.basis)))
        units = np.r_[self.w, self.z, self.u, self.y, self.d]
        return bool((misfit < INVERSE_MISFIT).all() and (units > 0).all() and np.isfinite(units).all())

    @property
    def gain(self) -> float:
        """The largest factor from a scaled norm to one in the user's units that is sure to hold."""
        return float(self.z.min() / self.w.max())

    def rebased(self, basis: Array, inverse: Array) -> "Scaling":
        """The scaling whose state is inverse·x̃."""
        return replace(self, basis=self.basis @ basis, inverse=inverse @ self.inverse)

    def apply(self, p: PlantSet) -> PlantSet:
        """The same plants in the scaled signals."""
        to, back, z, y = self.inverse, self.basis, self.z[:, None], self.y[:, None]
        return PlantSet(
            A=to @ p.A @ back,
            B1=to @ p.B1 * self.w,
            B=to @ p.B * self.u,
            C1=p.C1 @ back / z,
            D1=p.D1 * self.w / z,
            E=p.E * self.u / z,
            C=p.C @ back / y,
            F=p.F * self.w / y,
            G=to @ p.G * self.d,
            Wx=p.Wx @ back / self.d,
            Ww=p.Ww * self.w / self.d,
            Wu=p.Wu * self.u / self.d,
        )

    def scaled_supply(self, Q: Array, S: Array, R: Array) -> tuple[Array, Array, Array]:
        """The same supply rate in the scaled signals."""
        return np.outer(self.w, self.w) * Q, np.outer(self.w, self.z) * S, np.outer(self.z, self.z) * R

    def _with_even_inputs(self, *supply: Array) -> "Scaling":
        """Smaller units for the inputs that the supply rate weighs far more than the others."""
        Q, S, R = self.scaled_supply(*supply)
        weights = abs(np.diag(Q))
        usual = max(weights.min(), abs(S).max(axis=1).min(), abs(R).max())
        return replace(self, w=self.w * np.sqrt(usual / np.maximum(weights, usual))) if usual else self

    def _levelled(self, plants: PlantSet) -> "Scaling":
        """Units in which each signal enters or leaves the state with a gain of 1."""
        p = self.apply(plants)
        u, y = _lengths(p.B.T), _lengths(p.C)
        w = _norm(np.vstack([p.B1, p.F / y[:, None]]))
        z = _norm(np.hstack([p.C1, p.D1 / w, p.E / u]))
        d = np.sqrt(_norm(np.hstack([p.Wx, p.Ww / w, p.Wu / u])) / _norm(p.G))
        return replace(self, w=self.w / w, z=self.z * z, u=self.u / u, y=self.y * y, d=float(self.d * d))


def _regularised_gramian(A: Array, B: Array) -> Array:
    finite_horizon = gramian(A, B @ B.T, DOUBLINGS)
    return finite_horizon + GRAMIAN_FLOOR * _norm(finite_horizon) * np.eye(len(A))


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.any() else 1.0


def _lengths(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > ZERO_ROW * lengths.max(initial=0), lengths, lengths.max(initial=0) or 1.0)
