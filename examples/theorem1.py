"""Robust H∞ synthesis as Kristović, Jokić and Lazar state it, for their first example: `python -m examples.theorem1`.

For a fixed α, Π ≻ 0 is an LMI, and generated/hinf.py is its cvxpy problem. A line search finds the best α, and the
paper's formulas reconstruct the controller. Nothing here checks the solver's answer, as `lmigen synth` does.
"""

from pathlib import Path

import cvxpy as cp
import numpy as np
from numpy.linalg import inv
from scipy.optimize import minimize_scalar

import lmigen
from generated import hinf
from lmigen.control.design.goal import Objective
from lmigen.control.synthesis.task import Task

DESIGN = Path(__file__).parent / "academic" / "design.toml"


def synthesize(plants: lmigen.PlantSet) -> tuple[float, lmigen.Controller]:
    """Return the least H∞ bound γ over all plants in the set, and the controller."""
    scaling = Task(plants, Objective("hinf")).scaling()  # a general solver needs balanced states and signals
    data = scaling.apply(plants).matrices()
    lmi = hinf.build_problem(data | {"alpha": 1.0}, margin=1e-5)
    # The paper's supply rate has Q = -γ²I, S = 0 and R = I. So gamma_w is γ², and gamma_z is 1.
    problem = cp.Problem(lmi.objective, [*lmi.constraints, lmi.var_dict["gamma_z"] == 1])

    def gamma(log_alpha: float) -> float:
        hinf.set_data(problem, data | {"alpha": 10**log_alpha})
        try:
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-4, tol_gap_rel=1e-4)
        except cp.SolverError:
            return np.inf
        return np.sqrt(lmi.var_dict["gamma_w"].value) if problem.status == cp.OPTIMAL else np.inf

    # Only an interval of α is feasible. A coarse grid finds it, and Brent's method refines the best point.
    start = min(range(-1, 2), key=gamma)
    log_alpha = minimize_scalar(gamma, bounds=(start - 1, start + 1), options={"xatol": 0.05}).x
    bound = scaling.gain * gamma(log_alpha)

    values = hinf.recover(data | {"alpha": 10**log_alpha}, hinf.solution(problem))
    X, Y, At, Bt, Ct, Dc = (values[name] for name in ("X", "Y", "At", "Bt", "Ct", "Dc"))
    A, B, C = data["A"], data["B"], data["C"]
    U = np.eye(len(A))  # any invertible matrix will do
    Vt = inv(U) @ (np.eye(len(A)) - X @ Y)
    Bc = inv(U) @ (Bt - X @ B @ Dc)
    Cc = (Ct - Dc @ C @ Y) @ inv(Vt)
    Ac = inv(U) @ (At - X @ (A @ Y + B @ Ct) - U @ Bc @ C @ Y) @ inv(Vt)  # the paper prints A for A @ Y
    u, y = scaling.u[:, None], scaling.y
    return bound, lmigen.Controller(Ac, Bc / y, u * Cc, u * Dc / y)


if __name__ == "__main__":
    result = lmigen.synthesize(DESIGN)
    bound, controller = synthesize(result.plants)
    print(f"cvxpy: γ = {bound:.4f} with order {controller.order}. lmigen synth: γ = {result.bound:.4f}")
