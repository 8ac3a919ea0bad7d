"""The synthesis LMIs for a scaled set of plants, and the reconstruction of a controller from their solution.

The LMIs are those of `specs/synthesis/`, compiled to a module; this file only supplies their data. They come from the
closed loop's dissipation inequality by the linearising change of variables for output feedback. X and Y are the plant's
blocks of the storage matrix and of its inverse, and (At, Bt, Ct, Dc) is the transformed controller.

For a norm, the objective is the mean of a term for w (`gamma_w`) and a term for z (`gamma_z`, or trace Z for H2). The
bound is their geometric mean, and the two are equal at the optimum. For a supply rate, the objective is the `shortfall`
by which the rate must be relaxed, so the rate is met where that is negative.
"""

import logging
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.gramians import balance
from lmigen.control.synthesis.certificates.closed_loop import MIN_H2_FRACTION, Certificate, Certified, h2_bound, holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.scaling import Scaling
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.multiplier import LOG, Multiplier
from lmigen.lmi.sdp.problem.program import Program, Tangent

from .facial_reduction import RANK_TOLERANCE, dual_faces

logger = logging.getLogger(__name__)

# Returns the compiled module for a goal, which names a spec, and for the sizes.
Loader = Callable[[str, Mapping[str, int]], Module]

R_RANK_RTOL = 1e-13  # an eigenvalue of R this far below the largest is left to the certificate's margin
RELAXATION_MARGIN = 1e-2  # far more than the rounding in a supply rate's minimum over z, given R_RANK_RTOL


class SynthesisLmi:
    """The compiled LMIs of one goal, with the scaled plants as their data."""

    def __init__(
        self,
        plants: PlantSet,
        objective: Objective,
        scaling: Scaling,
        load: Loader,
        rank_tolerance: float = RANK_TOLERANCE,
    ) -> None:
        self.plants, self.objective, self.scaling, self.rank_tolerance = plants, objective, scaling, rank_tolerance
        self._supply_factor, self._supply = _scaled_supply(objective, scaling)
        self.module = load(objective.goal, plants.sizes() | ({"k": len(self._supply["Rt"])} if self._supply else {}))
        self.multiplier = Multiplier.of(self.module, self.data, "alpha")

    @property
    def data(self) -> dict[str, Any]:
        """The module's data, without α."""
        return self._data(self.scaling)

    def _data(self, scaling: Scaling) -> dict[str, Any]:
        return scaling.apply(self.plants).matrices() | self._supply

    def program(self) -> Program:
        """Build the program that has log α as one more variable, unless α does not occur."""
        if self.multiplier.idle:
            return self.multiplier.at(1.0)
        program = self.multiplier.free()
        if not self.objective.is_norm:
            return program
        # Each step linearises the geometric mean of the two terms, and not their sum. Their ratio is then free, and
        # acts as a change of α. That helps where the bound is sensitive to the radius, and α's linearisation is poor.
        w_term = program.layout.gradient({"gamma_w": np.full((1, 1), 0.5)})
        z_term, lmis_at = program.cost - w_term, program.tangent
        assert lmis_at

        def tangent(x: Array) -> Tangent:
            ratio = np.sqrt((z_term @ x) / (w_term @ x))
            return lmis_at(x)[0], w_term * ratio + z_term / ratio

        return replace(program, tangent=tangent)

    def values(self, program: Program, x: Array, alpha: float = 1.0) -> dict[str, Any]:
        """Unpack x into the variables and α. `alpha` is used only if α is not a variable of the program."""
        values = program.layout.unpack(x)
        if LOG in values:
            alpha = float(np.exp(values.pop(LOG)))
        return values | {"alpha": alpha}

    def _inequality_factor(self, values: Values) -> float:
        """Compute the factor that takes the scaled inequality to the one with the user's supply rate."""
        if self.objective.goal == "hinf":
            return float(self.scaling.z[0] ** 2 * values["gamma_z"])
        if self.objective.goal == "h2":
            return float(self.scaling.w[0] ** 2 / values["gamma_w"])
        return 1 / self._supply_factor

    def alpha(self, values: Values) -> float:
        """Convert the values' α to the user's units."""
        return values["alpha"] * self.scaling.d**2 / self._inequality_factor(values)

    def scaled_alpha(self, found: Certified) -> float:
        """Convert a norm certificate's α to scaled units, at the point where the objective's two terms are equal."""
        level = (found.bound or 0.0) / self.gain
        return found.certificate.alpha / self.alpha({"alpha": 1.0, "gamma_w": level, "gamma_z": level})

    def estimate(self, values: Values) -> float | None:
        """Compute the uncertified bound that the values give, or a supply rate's shortfall. None for stability."""
        if not self.objective.is_norm:
            return values.get("shortfall")
        z_term = values["gamma_z"] if self.objective.goal == "hinf" else np.trace(values["Z"])
        return float(np.sqrt(values["gamma_w"] * z_term) * self.gain)

    @property
    def gain(self) -> float:
        """The ratio of a norm in the user's units to the scaled norm."""
        return self.scaling.gain

    def faces(self, low: float, high: float) -> list[Array]:
        """Compute the projectors onto the faces that hold the dual, for α from `low` to `high`."""
        program, plants = self.multiplier.at(1.0), self.scaling.apply(self.plants)
        rows = self.multiplier.finite_rows(low, high)
        z_combinations = np.vstack([self._supply["S"], self._supply["T"].T]) if self._supply else np.eye(len(plants.C1))
        return dual_faces(program, plants, z_combinations, rows, low, high, self.rank_tolerance)

    def stability_faces(self) -> list[Array]:
        """Compute the faces for stability alone: the dual vanishes on each row that holds a term of the objective."""
        program, plants = self.multiplier.at(1.0), self.scaling.apply(self.plants)
        rows = [np.diag(lmi.magnitude().linear(abs(program.cost))) == 0 for lmi in program.lmis]
        return dual_faces(program, plants, None, rows, 1.0, 1.0, self.rank_tolerance)

    def end(self, upper: bool) -> "SynthesisLmi | None":
        """Relax a supply rate's problem at one α to cover all larger α, or else all smaller α. None if there is no way.

        Multiplying the dissipation inequality by t takes α to α/t, and the supply s to t·s. For t ≥ 1 and w = 0, t·s is
        at least s. For t ≤ 1, it is at least -wᵀMw, if s is and M ⪰ 0. Both keep the rows of Δ, and so stay regular.
        """
        if not self._supply:
            return None
        Q, S, T, Rt = (self._supply[key] for key in ("Q0", "S", "T", "Rt"))
        relaxed = copy(self)
        if upper and T.size:
            no_w = {name: 0 * getattr(self.plants, name) for name in ("B1", "D1", "F", "Ww")}
            relaxed.plants = replace(self.plants, **no_w)
            relaxed._supply = self._supply | {"Q0": -np.eye(len(Q)), "S": 0 * S}
        elif not upper and (len(Rt) == len(T) or not S.any()):
            # The minimum of s over z is wᵀ(Q - S R⁻¹ Sᵀ)w, and here S R⁻¹ Sᵀ = NᵀN.
            N = np.linalg.solve(T, S.T) / np.sqrt(Rt[0, 0]) if S.any() else S.T
            eigenvalues, vectors = np.linalg.eigh((1 + RELAXATION_MARGIN) * N.T @ N - Q)
            raised = np.maximum(eigenvalues, 0) + RELAXATION_MARGIN * abs(eigenvalues).max(initial=0)
            M = vectors * raised @ vectors.T
            relaxed._supply = self._supply | {"Q0": -(M + M.T) / 2, "S": 0 * S, "T": 0 * T}
        else:
            return None
        relaxed.multiplier = Multiplier.of(self.module, relaxed.data, "alpha")
        return relaxed

    def certify(self, values: Values) -> Certified | None:
        """Reconstruct the controller and its certificate, and check them in the user's units."""
        try:
            controller, storage = self._reconstruct(values)
            certificate = Certificate(storage * np.sqrt(self._inequality_factor(values)), self.alpha(values))
            bound = self.estimate(values) if self.objective.is_norm else None
            if self.objective.goal == "h2":
                bound = max(h2_bound(self.plants, controller, certificate), MIN_H2_FRACTION * (bound or 0.0))
        except np.linalg.LinAlgError as error:
            logger.debug("The controller of an iterate cannot be reconstructed: %s", error)
            return None
        if not holds(self.plants, controller, self.objective, bound, certificate):
            logger.debug("The controller of an iterate failed its check")
            return None
        return Certified(controller, certificate, bound)

    def _reconstruct(self, values: Values) -> tuple[Controller, Array]:
        """Undo the change of variables, for the controller and the storage's factor T.

        This is done in the balanced basis, where X = Y is diagonal. Near the optimum I - XY is nearly singular, and in
        other bases the formulas lose all their digits.
        """
        basis, inverse, sigma = balance(values["Y"], values["X"])
        scaling = self.scaling.rebased(basis, inverse)
        data = self._data(scaling) | {"alpha": values["alpha"]}
        balanced = {
            "X": np.diag(sigma),
            "Y": np.diag(sigma),
            "Bt": basis.T @ values["Bt"],
            "Ct": values["Ct"] @ inverse.T,
        }
        outputs = self.module.outputs(data, self.module.recover(data, {**values, **balanced}))
        u, y = scaling.u[:, None], scaling.y
        controller = Controller(outputs["Ac"], outputs["Bc"] / y, u * outputs["Cc"], u * values["Dc"] / y)
        # The storage is xᵀY⁻¹x + eᵀ(X - Y⁻¹)e, with e = x - x_c the error of the controller's estimate of x.
        error = np.diag(np.sqrt(sigma - 1 / sigma))
        on_x = np.vstack([scaling.inverse / np.sqrt(sigma)[:, None], error @ scaling.inverse])
        return controller, np.hstack([on_x, np.vstack([np.zeros_like(error), -error])])


def _scaled_supply(objective: Objective, scaling: Scaling) -> tuple[float, dict[str, Array]]:
    """Normalise the scaled supply rate. Return the factor used, and the spec's data, in which R = T Rt Tᵀ."""
    if objective.supply is None:
        return 1.0, {}
    Q, S, R = scaling.scaled_supply(*objective.supply)
    q, s, r = (np.linalg.norm(part, 2) for part in (Q, S, R))
    factor = 1 / (max(np.sqrt(q * r), s) or max(q, r) or 1.0)
    eigenvalues, vectors = np.linalg.eigh(factor * R)
    kept = eigenvalues > R_RANK_RTOL * eigenvalues.max()
    T = vectors[:, kept] * np.sqrt(eigenvalues[kept] / (factor * r or 1.0))
    return float(factor), {"Q0": factor * Q, "S": factor * S, "T": T, "Rt": factor * r * np.eye(T.shape[1])}
