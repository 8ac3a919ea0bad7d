"""A goal for a scaled set of plants, as a program for the solver, and the way back to a controller."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Aim
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import balance
from lmigen.control.synthesis.certificates.closed_loop import LEAST_H2_SHARE, Certificate, Certified, h2_bound, holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.scaling import Scaling
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.multiplier import LOG, Multiplier
from lmigen.lmi.sdp.problem.program import Program, Tangent

from .facial_reduction import RANK_TOLERANCE, dual_faces

# Takes a goal, which names a spec, and the sizes.
Loader = Callable[[str, Mapping[str, int]], Module]

NEGLIGIBLE = 1e-13  # an eigenvalue of R this far below the largest is left to the certificate's margin
END_MARGIN = 1e-2  # far more than the rounding in a supply rate's least value, where R is not NEGLIGIBLE


class Problem:
    """The generated module with the scaled plants as its data."""

    def __init__(
        self, plants: PlantSet, aim: Aim, scaling: Scaling, load: Loader, rank_tolerance: float = RANK_TOLERANCE
    ) -> None:
        self.plants, self.aim, self.scaling, self.rank_tolerance = plants, aim, scaling, rank_tolerance
        self._rate, self._supply = _scaled_supply(aim, scaling)
        self.module = load(aim.goal, plants.sizes() | ({"k": len(self._supply["Rt"])} if self._supply else {}))
        self.multiplier = Multiplier.of(self.module, self.data, "alpha")

    @property
    def data(self) -> dict[str, Any]:
        return self._data(self.scaling)

    def _data(self, scaling: Scaling) -> dict[str, Any]:
        return scaling.apply(self.plants).matrices() | self._supply

    def program(self) -> Program:
        """The program over all α at once."""
        if self.multiplier.idle:
            return self.multiplier.at(1.0)
        program = self.multiplier.free()
        if not self.aim.is_norm:
            return program
        # The bound is the geometric mean of the objective's two parts. Following that, and not their sum, lets
        # them do α's job where the bound is sensitive to the set's radius and α's own tangent is a poor guide.
        first = program.layout.gradient({"gamma_w": np.full((1, 1), 0.5)})
        second, lmis_at = program.cost - first, program.tangent
        assert lmis_at

        def tangent(x: Array) -> Tangent:
            ratio = np.sqrt((second @ x) / (first @ x))
            return lmis_at(x)[0], first * ratio + second / ratio

        return replace(program, tangent=tangent)

    def values(self, program: Program, x: Array, alpha: float = 1.0) -> dict[str, Any]:
        """The variables at x, with α, which is the given one unless the program moves it."""
        values = program.layout.unpack(x)
        return values | {"alpha": float(np.exp(values.pop(LOG))) if LOG in values else alpha}

    def weight(self, values: Values) -> float:
        """The factor that takes the scaled inequality to the one with the user's supply rate."""
        if self.aim.goal == "hinf":
            return float(self.scaling.z[0] ** 2 * values["gamma_z"])
        if self.aim.goal == "h2":
            return float(self.scaling.w[0] ** 2 / values["gamma_w"])
        return 1 / self._rate

    def alpha(self, values: Values) -> float:
        """α for the plants and the supply rate in the user's units."""
        return values["alpha"] * self.scaling.d**2 / self.weight(values)

    def scaled_alpha(self, found: Certified) -> float:
        """The inverse of `alpha`, for a norm, at the point where the objective's two parts are equal."""
        half = (found.bound or 0.0) / self.gain
        return found.certificate.alpha / self.alpha({"alpha": 1.0, "gamma_w": half, "gamma_z": half})

    def estimate(self, values: Values) -> float | None:
        """The bound that the values promise, or the shortfall of a supply rate."""
        if not self.aim.is_norm:
            return values.get("shortfall")
        other = values["gamma_z"] if self.aim.goal == "hinf" else np.trace(values["Z"])
        return float(np.sqrt(values["gamma_w"] * other) * self.gain)

    @property
    def gain(self) -> float:
        """A norm in the user's units over the scaled one."""
        return self.scaling.gain

    def faces(self, low: float, high: float, stability: bool = False) -> list[Array]:
        """Where the dual may live, for α from low to high, and for the goal or for stability alone."""
        program, plants = self.multiplier.at(1.0), self.scaling.apply(self.plants)
        kept, judged = self.multiplier.finite_rows(low, high), None
        if stability:
            kept = [np.diag(lmi.magnitude().linear(abs(program.cost))) == 0 for lmi in program.lmis]
        else:
            judged = np.vstack([self._supply["S"], self._supply["T"].T]) if self._supply else np.eye(len(plants.C1))
        return dual_faces(program, plants, judged, kept, low, high, self.rank_tolerance)

    def end(self, upper: bool) -> "Problem | None":
        """A relaxation of a supply rate, for all α above the one at which it is posed, or else below.

        Multiplying the dissipation inequality by t takes α to α/t, and the supply s to t·s. For t ≥ 1 and w = 0, t·s is
        at least s. For t ≤ 1, it is at least -w'Mw, if s is and M ⪰ 0. Both keep the rows of Δ, and so stay regular.
        """
        if not self._supply:
            return None
        (Q, S, T, Rt), end = (self._supply[key] for key in ("Q0", "S", "T", "Rt")), copy(self)
        if upper and T.size:
            end.plants = replace(self.plants, **{k: 0 * getattr(self.plants, k) for k in ("B1", "D1", "F", "Ww")})
            end._supply = self._supply | {"Q0": -np.eye(len(Q)), "S": 0 * S}
        elif not upper and (len(Rt) == len(T) or not S.any()):
            cross = np.linalg.solve(T, S.T) / np.sqrt(Rt[0, 0]) if S.any() else S.T
            eigenvalues, vectors = np.linalg.eigh((1 + END_MARGIN) * cross.T @ cross - Q)
            M = vectors * (np.maximum(eigenvalues, 0) + END_MARGIN * abs(eigenvalues).max(initial=0)) @ vectors.T
            end._supply = self._supply | {"Q0": -(M + M.T) / 2, "S": 0 * S, "T": 0 * T}
        else:
            return None
        end.multiplier = Multiplier.of(self.module, end.data, "alpha")
        return end

    def certify(self, values: Values) -> Certified | None:
        """Rebuild the controller, and check it as it will be returned."""
        try:
            controller, storage = self._reconstruct(values)
            certificate = Certificate(storage * np.sqrt(self.weight(values)), self.alpha(values))
            bound = self.estimate(values) if self.aim.is_norm else None
            if self.aim.goal == "h2":
                bound = max(h2_bound(self.plants, controller, certificate), LEAST_H2_SHARE * (bound or 0.0))
        except np.linalg.LinAlgError:
            return None
        proved = holds(self.plants, controller, self.aim, bound, certificate)
        return Certified(controller, certificate, bound) if proved else None

    def _reconstruct(self, values: Values) -> tuple[Controller, Array]:
        """Work where X = Y is diagonal. In other coordinates the formulas lose all their digits near the optimum."""
        basis, inverse, sigma = balance(values["Y"], values["X"])
        scaling = self.scaling.rebased(basis, inverse)
        data = self._data(scaling) | {"alpha": values["alpha"]}
        turned = {
            "X": np.diag(sigma),
            "Y": np.diag(sigma),
            "Bt": basis.T @ values["Bt"],
            "Ct": values["Ct"] @ inverse.T,
        }
        outputs = self.module.outputs(data, self.module.recover(data, {**values, **turned}))
        u, y = scaling.u[:, None], scaling.y
        controller = Controller(outputs["Ac"], outputs["Bc"] / y, u * outputs["Cc"], u * values["Dc"] / y)
        # The storage is x'Y⁻¹x + e'(X - Y⁻¹)e, with e the error of the controller's estimate of x.
        error = np.diag(np.sqrt(sigma - 1 / sigma))
        on_x = np.vstack([scaling.inverse / np.sqrt(sigma)[:, None], error @ scaling.inverse])
        return controller, np.hstack([on_x, np.vstack([np.zeros_like(error), -error])])


def _scaled_supply(aim: Aim, scaling: Scaling) -> tuple[float, dict[str, Array]]:
    """A factor that brings the supply rate in scaled signals near 1, and the spec's data for that rate."""
    if aim.supply is None:
        return 1.0, {}
    Q, S, R = scaling.scaled_supply(*aim.supply)
    q, s, r = (np.linalg.norm(part, 2) for part in (Q, S, R))
    rate = 1 / (max(np.sqrt(q * r), s) or max(q, r) or 1.0)
    eigenvalues, vectors = np.linalg.eigh(rate * R)
    kept = eigenvalues > NEGLIGIBLE * eigenvalues.max()
    T = vectors[:, kept] * np.sqrt(eigenvalues[kept] / (rate * r or 1.0))
    return float(rate), {"Q0": rate * Q, "S": rate * S, "T": T, "Rt": rate * r * np.eye(T.shape[1])}
