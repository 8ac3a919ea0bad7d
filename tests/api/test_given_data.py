"""Data as people hold it: systems, sympy's and sparse matrices, and fractions."""

from decimal import Decimal
from fractions import Fraction

import control
import numpy as np
import pytest
import sympy
from scipy import signal, sparse

import lmigen
from lmigen.base.systems import realisation
from lmigen.control.workflows.judge.given import read_controller

STATE_SPACE = ([[0.5]], [[1]], [[1]], [[0]])


@pytest.mark.parametrize(
    ("time", "system", "norm"),
    [
        ("continuous", control.tf([3], [1, 2]), 1.5),
        ("continuous", signal.lti([], [-2], 3), 1.5),
        ("continuous", signal.lti([6], [2]), 3),
        ("continuous", control.ss([], [], [], [[3]]), 3),
        ("discrete", control.tf(3, 1), 3),
        ("discrete", control.ss(*STATE_SPACE, True), 2),
        ("discrete", {"plant": control.ss(*STATE_SPACE, 0.1), "D": 1}, 3),
        ("discrete", signal.dlti(*STATE_SPACE), 2),
        ("discrete", signal.dlti([[3], [4]], [1, -0.5], dt=0.1), 10),
    ],
)
def test_a_system_gives_its_matrices(time, system, norm):
    assert lmigen.solve(f"hinf_norm_{time}", system).objective == pytest.approx(norm, rel=1e-5)


@pytest.mark.parametrize("numerator", [[1e-20, 0], [2, -1, 3, 5], [4]])
def test_a_realisation_has_the_transfer_function(numerator):
    system = control.tf(numerator, [3, 2, -1, 0.5])
    A, B, C, D = realisation(system).matrices.values()
    assert (C @ np.linalg.solve(0.7j * np.eye(3) - A, B) + D).item() == pytest.approx(system(0.7j), rel=1e-12, abs=0)


def test_a_list_of_systems_is_a_family():
    vertices = [control.ss([[pole]], [[1]], [[1]], [[0]], True) for pole in (1.5, 2.5)]
    gain = lmigen.solve("polytopic_feedback_common_discrete", vertices).values["K"].item()
    assert -2.5 < gain < -1.5


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        ("hinf_norm_continuous", control.ss(*STATE_SPACE, 0.1), "is in discrete time"),
        ("hinf_norm_continuous", control.ss(*STATE_SPACE, True), "is in discrete time"),
        ("hinf_norm_discrete", control.ss(*STATE_SPACE), "is in continuous time"),
        ('include "lyapunov_discrete"', signal.lti(*STATE_SPACE), "is in continuous time"),
        ("hinf_norm_continuous", control.tf([1, 0], [1]), "improper"),
        ("hinf_norm_continuous", control.frd([1, 2], [1, 2]), "no state-space matrices"),
        ("lyapunov_discrete", {"A": control.ss(*STATE_SPACE, 1)}, "A is a system"),
        ("lyapunov_discrete", dict.fromkeys("GH", control.ss(*STATE_SPACE, 1)), "several systems"),
        ("lyapunov_discrete", [control.ss(*STATE_SPACE, 1)] * 2, "no family"),
        ("polytopic_stability_common_discrete", [control.tf([1], [1, 0], 1)] * 2, "share their states"),
        ("polytopic_stability_common_discrete", [control.ss(*STATE_SPACE, dt) for dt in (1, 2)], "sample times"),
        ("lyapunov_discrete", np.eye(2), "names no data"),
        ("lyapunov_discrete", {"A": sympy.Matrix([[sympy.Symbol("a")]])}, "not a number"),
        ("lyapunov_discrete", {"A": sympy.MatrixSymbol("A", sympy.Symbol("n"), 2)}, "not a number"),
        ("lyapunov_discrete", {"A": [[Fraction(1), "0.5"]]}, "not a number"),
        ("lyapunov_discrete", {"A": Fraction(10**400)}, "too large"),
        ("lyapunov_discrete", {"A": sympy.oo}, "finite"),
        ("lyapunov_discrete", {"A": object()}, "not a number"),
    ],
)
def test_anything_else_is_refused(spec, data, message):
    with pytest.raises(lmigen.InputError, match=message):
        lmigen.solve(spec, data)


@pytest.mark.parametrize(
    ("value", "is_rounded"),
    [
        ([[Fraction(1, 2)]], False),
        (sympy.Matrix([[sympy.Rational(1, 2)]]), False),
        (sparse.csr_array([[0.5]]), False),
        (sympy.Float(0.3), False),
        (Fraction(1, 3), True),
        (Decimal("0.1"), True),
        (sympy.SparseMatrix([[1 / sympy.sqrt(2)]]), True),
    ],
)
def test_exact_numbers_are_taken_and_their_rounding_is_stated(value, is_rounded):
    data = {"A": value, "B": 1, "C": 1, "D": 0}
    solution = lmigen.solve("hinf_norm_discrete", data)
    pole = np.array(value.toarray() if sparse.issparse(value) else value).astype(float).item()
    assert solution.objective == pytest.approx(1 / (1 - pole), rel=1e-5)
    for message in (solution.message, lmigen.certify(solution, spec="hinf_norm_discrete", data=data).message):
        assert ("nearest floats to the numbers in A." in message) == is_rounded


def test_judge_reads_a_system_in_any_form():
    design = lmigen.Design(
        outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01), measures=["y[t-1]"], goal="stabilize"
    )
    for lag in (control.tf([2, 1], [1, -0.5], True), signal.dlti([-0.5], [0.5], 2, dt=0.1)):
        controller = read_controller(lag, design, 0.1).controller
        assert (controller.A.item(), (controller.C @ controller.B).item(), controller.D.item()) == (0.5, 2, 2)
    for gain in (control.tf(3, 1), control.ss([], [], [], [[3]])):
        assert read_controller(gain, design, 0.1).controller.D.item() == 3
    refused = {
        "continuous time": signal.lti([1], [1, 1]),
        "does not say": control.tf([1], [1, 1], None),
        "runs every 1 s": control.tf([1], [1, 1], 1),
    }
    for message, system in refused.items():
        with pytest.raises(lmigen.InputError, match=message):
            read_controller(system, design, 0.1)
