"""The KYP method from the spec to the verdict, against Hamiltonian eigenvalues, sweeps and Riccati equations."""

import logging
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import (
    block_diag,
    solve_continuous_are,
    solve_continuous_lyapunov,
    solve_discrete_are,
    solve_discrete_lyapunov,
)
from scipy.optimize import minimize_scalar

import lmigen
from benchmarks.kyp import FAMILIES, dense, masses, peak_gain, sampled
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.driver import kyp

PLANT = ("dim n, m, p", "data A: (n, n)", "data B: (n, m)", "data C: (p, n)", "data D: (p, m)", "var P: symmetric(n)")
GAIN = (*PLANT, "var g: scalar", "minimize g")
N = 16


@pytest.fixture
def alone(monkeypatch):
    """Uses the KYP method on small problems too, with no general method after it."""
    monkeypatch.setattr(kyp, "MIN_UNKNOWNS", 1)
    monkeypatch.setattr(kyp, "MAX_UNKNOWNS_RATIO", 2.0)
    monkeypatch.setattr(kyp, "MAX_GENERAL_UNKNOWNS", 0)


def assert_optimum(found, optimum, rtol=1e-4):
    """The objective is feasible and near the optimum, and the gap covers the distance."""
    assert (found.status, found.solver) == ("certified", "kyp"), found.message
    assert "far from optimal" not in found.message
    slack = 1e-9 * abs(optimum)
    assert abs(found.objective - optimum) <= found.gap + slack
    assert found.gap <= rtol * abs(optimum)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("domain", ["continuous", "discrete"])
def test_the_library_norms_of_hard_plants(alone, family, domain):
    plant = FAMILIES[family](40)
    found = lmigen.solve(f"hinf_norm_{domain}", sampled(plant) if domain == "discrete" else plant)
    assert_optimum(found, peak_gain(plant), rtol=1e-3)
    assert found.objective >= peak_gain(plant) * (1 - 1e-9)


CONTINUOUS = [
    "lmi k: [A'*P + P*A + C'*C, P*B + C'*D; *, D'*D - g*I] < 0",
    "lmi k: [A, B; I, 0]'*[0, P; P, 0]*[A, B; I, 0] + [C, D]'*[C, D] <= diag(zeros(n, n), g*I(m))",
    "lmi k: [g*I, -B'*P, D'; *, -He(P*A), -C'; *, *, I] > 0",
    "lmi k: [He(A*P) + B*B', P*C'; *, -g*I] < 0",
    "lmi k: [He(P*(A - I)) + 2*P + C'*C, P*B; *, -g*I] < 0",
]
DISCRETE = [
    "lmi k: [A'*P*A - P + C'*C, A'*P*B + C'*D; *, B'*P*B + D'*D - g*I] < 0",
    "lmi k: [A, B]'*P*[A, B] + [C, D]'*[C, D] < diag(P, g*I(m))",
    "lmi k: [P, A*P, B, 0; *, P, 0, P*C'; *, *, I, D'; *, *, *, g*I] > 0",
    "lmi k: [-4*P, 2*P*A, 2*P*B, 0; *, -P, 0, C'; *, *, -g*I, D'; *, *, *, -I] < 0",
]


@pytest.mark.parametrize("lmi", CONTINUOUS + DISCRETE)
def test_each_way_to_write_the_bounded_real_lemma(alone, spec, lmi):
    plant, path = dense(N), spec(*GAIN, "lmi positive: P > 0", lmi)
    assert_optimum(lmigen.solve(path, sampled(plant) if lmi in DISCRETE else plant), peak_gain(plant) ** 2)
    assert "k has the KYP form in P" in lmigen.show(path).text


def with_modes(plant, modes, driven):
    """Returns the plant with further states, all of which the outputs see."""
    extra = len(modes)
    B, C = np.vstack([plant["B"], np.full((extra, 2), float(driven))]), np.hstack([plant["C"], np.ones((2, extra))])
    return {**plant, "A": block_diag(plant["A"], modes), "B": B, "C": C}


@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize("modes", [-np.eye(4), np.eye(2, k=1) - np.eye(2), np.eye(4, k=1) - np.eye(4)])
def test_repeated_and_defective_modes(alone, modes, driven):
    plant = with_modes(dense(N), modes, driven)
    assert_optimum(lmigen.solve("hinf_norm_continuous", plant), peak_gain(plant))


@pytest.mark.parametrize("family", ["dense", "masses", "lags"])
def test_a_change_of_units_changes_nothing(alone, family):
    plant, scales = FAMILIES[family](30), 10 ** np.random.default_rng(0).uniform(-5, 5, (30, 1))
    A, B, C, D = plant.values()
    scaled = {"A": 1e4 * scales * A / scales.T, "B": 1e10 * scales * B, "C": 1e3 * C / scales.T, "D": D}
    assert_optimum(lmigen.solve("hinf_norm_continuous", scaled), 1e9 * peak_gain(plant))


def test_eigenvalues_that_sum_to_zero(alone, spec):
    """Without P > 0 the LMI bounds the gain on the imaginary axis, whether A is stable or not."""
    plant = with_modes(dense(N), np.diag([1.0, -1.0, 3.0, -3.0]), driven=True)
    assert_optimum(lmigen.solve(spec(*GAIN, CONTINUOUS[0]), plant), peak_gain(plant) ** 2)


def test_a_peak_at_infinite_frequency(alone):
    plant = {"A": -np.diag(np.arange(1.0, N + 1)), "B": np.ones((N, 1)), "C": -np.ones((1, N)) / N, "D": [[2.0]]}
    assert_optimum(lmigen.solve("hinf_norm_continuous", plant), 2.0)


@pytest.mark.parametrize(
    ("lmi", "riccati"),
    [
        ("lmi k: [He(P*A) + I, P*B; *, I] >= 0", solve_continuous_are),
        ("lmi k: [A'*P*A - P + I, A'*P*B; *, B'*P*B + I] >= 0", solve_discrete_are),
    ],
)
def test_a_cost_on_p_gives_the_riccati_solution_for_undamped_modes(alone, spec, lmi, riccati):
    A = masses(N, damping=0.0)["A"] if riccati is solve_continuous_are else np.roll(np.eye(N), 1, axis=0)
    plant = {**dense(N), "A": A}
    found, expected = (
        lmigen.solve(spec(*PLANT, "maximize trace(P)", lmi), plant),
        riccati(A, plant["B"], np.eye(N), np.eye(2)),
    )
    assert_optimum(found, np.trace(expected))
    assert found.values["P"] == pytest.approx(expected, abs=1e-4 * abs(expected).max())


@pytest.mark.parametrize("domain", ["continuous", "discrete"])
def test_a_trace_of_p_in_another_lmi(alone, domain):
    plant = masses(N) if domain == "continuous" else {**sampled(dense(N)), "D": np.zeros((2, 2))}
    A, B, C, _ = plant.values()
    gramian = solve_continuous_lyapunov(A, -B @ B.T) if domain == "continuous" else solve_discrete_lyapunov(A, B @ B.T)
    assert_optimum(lmigen.solve(f"h2_norm_{domain}", plant), np.trace(C @ gramian @ C.T) ** 0.5)


@pytest.mark.parametrize(
    "scaling",
    [
        ("var s, t: scalar", "lmi m: s > 0", "lmi one: t == 1", "let S = diag(s, t)"),
        ("var S: diagonal(2)", "lmi m: S > 0", "lmi one: [0, 1]*S*[0; 1] == 1"),
    ],
)
def test_a_multiplier_scales_the_gain(alone, spec, scaling):
    """The least g for which a diagonal scaling S brings the gain below 1, with the second input weighted by g."""
    plant = dense(N)
    plant["C"][0] *= 0.5 / peak_gain({**plant, "B": plant["B"][:, :1], "C": plant["C"][:1]})
    lmi = "lmi k: [He(P*A) + C'*S*C, P*B; *, -diag([1, 0]*S*[1; 0], g)] < 0"
    header = ("dim n", "data A: (n, n)", "data B: (n, 2)", "data C: (2, n)", "var P: symmetric(n)", "var g: scalar")
    found = lmigen.solve(spec(*header, *scaling, "minimize g", "lmi p: P > 0", lmi), {k: plant[k] for k in "ABC"})

    def scaled_gain(g):
        def gain(log):
            root = np.exp(log)
            return peak_gain({**plant, "B": plant["B"] / [root, g**0.5], "C": plant["C"] * [[root], [1]]})

        return minimize_scalar(gain, bounds=(-5, 8), method="bounded", options={"xatol": 1e-7}).fun

    assert (found.status, found.solver) == ("certified", "kyp") and found.gap < 1e-4 * found.objective
    assert scaled_gain(found.objective * (1 + 1e-6)) < 1 < scaled_gain((found.objective - found.gap) * (1 - 1e-6))


def test_a_family_of_plants_each_with_its_own_p(alone, spec):
    plants = [dense(N, seed) for seed in range(3)]
    path = spec(
        "dim n, k",
        *(f"data {name}[k]: {shape}" for name, shape in (("A", "(n, n)"), ("B", "(n, 2)"), ("C", "(2, n)"))),
        "var P[k]: symmetric(n)",
        "var g: scalar",
        "minimize g",
        "lmi positive: P[i] > 0 for i in 1..k",
        "lmi gain: [He(P[i]*A[i]) + C[i]'*C[i], P[i]*B[i]; *, -g*I] < 0 for i in 1..k",
    )
    found = lmigen.solve(path, {name: [plant[name] for plant in plants] for name in "ABC"})
    assert_optimum(found, max(map(peak_gain, plants)) ** 2)
    assert "gain has the KYP form in P" in lmigen.show(path).text


@pytest.mark.parametrize(
    "name", ["lyapunov_continuous", "lyapunov_discrete", "passivity_continuous", "passivity_discrete"]
)
def test_feasibility_problems(alone, name):
    plant = dense(N)
    plant["D"] = 1.01 * peak_gain(plant) * np.eye(2)
    data = sampled(plant) if name.endswith("discrete") else plant
    found = lmigen.solve(name, data if name.startswith("passivity") else {"A": data["A"]})
    assert (found.status, found.solver) == ("certified", "kyp")


@pytest.mark.parametrize("domain", ["continuous", "discrete"])
@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize("pole", [0.5, 1e-6, 0.0])
def test_an_unstable_plant_has_no_norm(alone, domain, driven, pole):
    plant = dense(N) if domain == "continuous" else sampled(dense(N))
    plant = with_modes(plant, np.array([[pole + (domain == "discrete")]]), driven)
    found = lmigen.solve(f"hinf_norm_{domain}", plant)
    assert found.status == "undecided" and "choose the solver 'structured'" in found.message


@pytest.mark.parametrize(("factor", "status"), [(0.5, "undecided"), (1 - 1e-7, "undecided"), (1 + 1e-4, "certified")])
def test_a_level_is_certified_only_above_the_norm(alone, spec, factor, status):
    plant = masses(N)
    found = lmigen.solve(spec(*PLANT, "data g: scalar", CONTINUOUS[0]), {**plant, "g": factor * peak_gain(plant) ** 2})
    assert found.status == status


def test_the_general_method_takes_over(alone, monkeypatch, spec):
    """It proves infeasibility, and it respects a bound on P that is active."""
    monkeypatch.setattr(kyp, "MAX_GENERAL_UNKNOWNS", 1000)
    assert lmigen.solve("hinf_norm_continuous", with_modes(dense(12), np.ones((1, 1)), True)).status == "infeasible"
    plant = {**dense(12), "A": -np.eye(12)}
    found = lmigen.solve(spec(*PLANT, "minimize trace(P)", "lmi bound: P > I", "lmi k: He(P*A) + I < 0"), plant)
    assert found.solver != "kyp" and found.objective == pytest.approx(12, rel=1e-5) and found.gap < 1e-3


def test_an_unbounded_problem_has_no_gap(alone, spec):
    found = lmigen.solve(spec(*PLANT, "maximize trace(P)", "lmi k: He(P*A) < 0"), dense(N))
    assert found.gap is None and "far from optimal" in found.message


def test_a_large_problem_needs_no_rationals_and_memory_of_n_squared(monkeypatch, caplog):
    for name in ("definite", "semidefinite"):
        monkeypatch.setattr(rationals, name, None)
    plant = masses(100)
    lmigen.solve("hinf_norm_continuous", plant, max_iterations=1)
    tracemalloc.start()
    with caplog.at_level(logging.INFO, "lmigen"):
        found = lmigen.solve("hinf_norm_continuous", plant)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_optimum(found, peak_gain(plant))
    assert peak < kyp.BYTES_PER_UNKNOWN * 5051
    assert "gain has the KYP form in P" in caplog.text
    assert np.trace(found.duals["gain"][100:, 100:]) == pytest.approx(1.0)
    assert lmigen.certify(found, spec="hinf_norm_continuous", data=plant).status == "certified"


def test_a_named_solver_and_a_small_problem_skip_the_method():
    assert lmigen.solve("hinf_norm_continuous", dense(34), solver="structured").solver == "structured"
    assert lmigen.solve("hinf_norm_continuous", dense(N)).solver != "kyp"


def test_the_time_limit_ends_the_run(alone, monkeypatch):
    monkeypatch.setattr(Budget, "seconds", property(lambda budget: float(budget.iterations)))
    found = lmigen.solve("hinf_norm_continuous", dense(N), time_limit=6.5)
    assert found.iterations == 7 and "time limit" in found.message and found.gap is None
