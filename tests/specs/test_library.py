"""Each spec of the library agrees with an answer that was found without LMIs."""

from pathlib import Path

import control
import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import lmigen
from lmigen.base.resources import library
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.compiler.pipeline import check_spec
from tests.specs.answers import growth, solved

MANUAL = (Path(__file__).parents[2] / "docs" / "reference" / "library.md").read_text(encoding="utf-8")
TIMES = pytest.mark.parametrize("time", ["discrete", "continuous"])
PLANT = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")
# The plants of the examples in the SLICOT library's documentation, without D22, which does not affect the optimum.
SB10DD_PLANT = {
    "A": [
        [-0.7, 0, 0.3, 0, -0.5, -0.1],
        [-0.6, 0.2, -0.4, -0.3, 0, 0],
        [-0.5, 0.7, -0.1, 0, 0, -0.8],
        [-0.7, 0, 0, -0.5, -1, 0],
        [0, 0.3, 0.6, -0.9, 0.1, -0.4],
        [0.5, -0.8, 0, 0, 0.2, -0.9],
    ],
    "B1": [[-1, -2, -2], [1, 0, 1], [-3, -4, 0], [1, -2, 1], [0, 1, -2], [1, 0, 3]],
    "B": [[1, 0], [-2, 1], [2, -2], [0, -1], [0, 3], [-1, -2]],
    "C1": [[1, -1, 2, -2, 0, -3], [-3, 0, 1, -1, 1, 0], [0, 2, 0, -4, 0, -2]],
    "C": [[1, -3, 0, 0, 3, 1], [0, 1, -2, 1, 0, -2]],
    "D11": [[1, -1, -2], [0, 1, 0], [2, -1, -3]],
    "D12": [[0, 0], [1, 0], [0, 1]],
    "D21": [[0, 1, 0], [0, 0, 1]],
}
SB10HD_PLANT = {
    "A": [
        [-1, 0, 4, 5, -3, -2],
        [-2, 4, -7, -2, 0, 3],
        [-6, 9, -5, 0, 2, -1],
        [-8, 4, 7, -1, -3, 0],
        [2, 5, 8, -9, 1, -4],
        [3, -5, 8, 0, 2, -6],
    ],
    "B1": [[-3, -4, -2], [2, 0, 1], [-5, -7, 0], [4, -6, 1], [-3, 9, -8], [1, -2, 3]],
    "B": [[1, 0], [-5, 2], [7, -2], [1, -2], [0, 5], [-6, -2]],
    "C1": [[1, -1, 2, -4, 0, -3], [-3, 0, 5, -1, 1, 1], [-7, 5, 0, -8, 2, -2]],
    "C": [[9, -3, 4, 0, 3, 7], [0, 1, -2, 1, -6, -2]],
    "D11": np.zeros((3, 3)),
    "D12": [[-4, -1], [1, 0], [0, 1]],
    "D21": [[3, 1, 0], [-2, 0, 1]],
}


def system(time, rate=-0.2):
    """A system of order 4 with two inputs and outputs, whose `growth` is `rate`."""
    generator = np.random.default_rng(0)
    A, B, C, D = (generator.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), (2, 2)])
    A = A * (1 + rate) / (1 + growth(A, time)) if time == "discrete" else A + (rate - growth(A, time)) * np.eye(4)
    return {"A": A, "B": B, "C": C, "D": D}


def peak(function, time):
    """The greatest value of a function of the point on the stability boundary."""
    angles = np.linspace(0, np.pi, 2000, endpoint=time == "discrete")
    at = lambda angle: function(np.exp(1j * angle) if time == "discrete" else 1j * np.tan(angle / 2))  # noqa: E731
    best = max(angles, key=at)
    return max(at(best), -optimize.minimize_scalar(lambda x: -at(x), bounds=(best - 2e-3, best + 2e-3)).fun)


def response(A, B, C, D):
    return lambda s: C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


def norm(kind, time, A, B, C, D):
    assert growth(A, time) < 0
    if kind == "hinf":
        return peak(lambda s: np.linalg.norm(response(A, B, C, D)(s), 2), time)
    if time == "discrete":
        return np.sqrt(np.trace(C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T))
    assert abs(D).max() < 1e-6
    # A singular plant's controller has poles so fast that a Lyapunov solver loses the slow ones.
    G = response(A, B, C, 0)
    return np.sqrt(integrate.quad(lambda w: np.sum(abs(G(1j * w)) ** 2), 0, np.inf, epsrel=1e-5)[0] / np.pi)


def designed(kind, time, plant):
    """The optimal level, once the controller is seen to reach it on the plant."""
    solution = solved(f"{kind}_output_feedback_{time}", plant)
    A, B1, B, C1, C, D11, D12, D21 = (np.array(plant[name], float) for name in PLANT)
    Ac, Bc, Cc, Dc = (solution.values[name] for name in ("Ac", "Bc", "Cc", "Dc"))
    loop = (
        np.block([[A + B @ Dc @ C, B @ Cc], [Bc @ C, Ac]]),
        np.vstack([B1 + B @ Dc @ D21, Bc @ D21]),
        np.hstack([C1 + D12 @ Dc @ C, D12 @ Cc]),
        D11 + D12 @ Dc @ D21,
    )
    assert norm(kind, time, *loop) <= solution.objective * (1 + 1e-4)
    return solution.objective


@TIMES
@pytest.mark.parametrize(("rate", "status"), [(-0.001, "certified"), (0.001, "infeasible")])
def test_lyapunov(time, rate, status):
    assert lmigen.solve(f"lyapunov_{time}", system(time, rate)).status == status


@pytest.mark.parametrize(
    ("time", "rate", "expected"), [("discrete", -0.2, 0.8), ("continuous", -0.2, 0.2), ("continuous", 0.5, -0.5)]
)
def test_decay_rate(time, rate, expected):
    assert solved(f"decay_rate_{time}", system(time, rate)).objective == pytest.approx(expected, rel=1e-3)


@TIMES
@pytest.mark.parametrize(("factor", "status"), [(1.001, "certified"), (0.999, "infeasible")])
def test_passivity(time, factor, status):
    """The feedthrough that just makes the system passive comes from its frequency response."""
    data = system(time)
    G = response(**data)
    shortage = peak(lambda s: -np.linalg.eigvalsh(G(s) + G(s).conj().T)[0] / 2, time)
    assert lmigen.solve(f"passivity_{time}", data | {"D": data["D"] + factor * shortage * np.eye(2)}).status == status


@TIMES
@pytest.mark.parametrize("kind", ["hinf", "h2"])
def test_norms(kind, time):
    data = system(time)
    data["D"] *= (kind, time) != ("h2", "continuous")
    model = control.ss(*data.values(), dt=int(time == "discrete"))
    expected = control.norm(model, "inf" if kind == "hinf" else 2, method="scipy")
    assert solved(f"{kind}_norm_{time}", data).objective == pytest.approx(expected, rel=1e-3)
    assert lmigen.solve(f"{kind}_norm_{time}", data | {"A": system(time, 0.1)["A"]}).status == "infeasible"


def test_a_feedthrough_has_no_continuous_h2_norm():
    assert lmigen.solve("h2_norm_continuous", system("continuous")).status == "infeasible"


@pytest.mark.parametrize(
    ("kind", "time", "plant", "optimum"),
    [
        pytest.param("hinf", "discrete", SB10DD_PLANT, 111.294, id="SB10DD"),
        pytest.param("h2", "discrete", SB10DD_PLANT, 78.603, id="SB10ED"),
        pytest.param("h2", "continuous", SB10HD_PLANT, 35.183, id="SB10HD"),
    ],
)
def test_output_feedback_against_slicot(kind, time, plant, optimum):
    """SB10DD's example gives the optimal level. Each H2 norm is that of the loop with the example's controller."""
    assert designed(kind, time, plant) == pytest.approx(optimum, rel=1e-3)


def regular_plant():
    """An unstable plant with a unit cost on u and unit noise on y, for which Riccati equations give the optimum."""
    A, B, C, _ = system("continuous", 0.3).values()
    low, blank = np.vstack([np.zeros((2, 2)), np.eye(2)]), np.zeros((4, 4))
    B1, C1 = np.hstack([B, 0 * B]), np.vstack([C, 0 * C])
    return {"A": A, "B1": B1, "B": B, "C1": C1, "C": C, "D11": blank, "D12": low, "D21": low.T}


def test_continuous_output_feedback_against_riccati_equations():
    plant = regular_plant()
    A, B, C = plant["A"], plant["B"], plant["C"]
    X = linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2))
    Y = linalg.solve_continuous_are(A.T, C.T, B @ B.T, np.eye(2))
    h2 = np.sqrt(np.trace(B.T @ X @ B) + np.trace(B.T @ X @ Y @ X @ B))
    assert designed("h2", "continuous", plant) == pytest.approx(h2, rel=1e-3)

    def coupling(gamma):
        weight = np.eye(2) / (1 - gamma**-2)  # w enters where u does, and z sees what y does
        X = linalg.solve_continuous_are(A, B, C.T @ C, weight)
        Y = linalg.solve_continuous_are(A.T, C.T, B @ B.T, weight)
        return abs(linalg.eigvals(X @ Y)).max() - gamma**2

    assert designed("hinf", "continuous", plant) == pytest.approx(optimize.brentq(coupling, 1.001, 1e3), rel=1e-3)


@TIMES
@pytest.mark.parametrize("kind", ["hinf", "h2"])
@pytest.mark.parametrize("zero", [["D12"], ["D21"], ["D12", "D21"]], ids="-".join)
def test_singular_plants(kind, time, zero):
    """The state w drives cannot be reached by u, and the other can be cancelled: the optimum is the first's norm."""
    pole = 0.5 if time == "discrete" else -1.0
    plant = {
        "A": [[pole, 0], [0, pole]],
        "B1": [[1, 0], [0, 0]],
        "B": [[0], [1]],
        "C1": [[1, 0], [0, 1], [0, 0]],
        "C": [[1, 1]],
        "D11": np.zeros((3, 2)),
        "D12": np.array([[0], [0], [1]]),
        "D21": np.array([[0, 1]]),
    }
    expected = norm(kind, time, *np.array([pole, 1, 1, 0]).reshape(4, 1, 1))
    assert designed(kind, time, plant | {name: 0 * plant[name] for name in zero}) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("spread", "status"), [(0.999, "certified"), (1.001, "infeasible")])
def test_polytopic_state_feedback(spread, status):
    """One gain puts a + k inside the unit circle for all a within `spread` of 3 exactly when that is below 1."""
    poles = 3 + spread * np.array([-1, -0.5, 0.5, 1])
    data = {f"A{k}": [[pole]] for k, pole in enumerate(poles, 1)} | {f"B{k}": [[1]] for k in range(1, 5)}
    assert lmigen.solve("polytopic_state_feedback", data).status == status


def test_a_library_spec_can_be_included_by_name(tmp_path):
    A, B, *_ = system("discrete", 0.3).values()
    data = {f"A{k}": A * (1 + k / 100) for k in range(1, 6)} | {f"B{k}": B * (1 - k / 50) for k in range(1, 6)}
    spec = tmp_path / "five.lmi"
    spec.write_text(
        'include "polytopic_state_feedback"\ndata A5: (n, n)\ndata B5: (n, m)\nlmi v5: [Q, *; A5*Q + B5*L, Q] > 0'
    )
    K = solved(spec, data).values["K"]
    assert all(growth(data[f"A{k}"] + data[f"B{k}"] @ K, "discrete") < 0 for k in range(1, 6))


@pytest.mark.parametrize(("factor", "status"), [(0.999, "certified"), (1.001, "infeasible")])
def test_noisy_state_feedback_at_the_greatest_noise(factor, status):
    """The plants are a disc of radius sqrt(energy) about (a, b) = (2, 1).

    A gain k serves if |2 + k| + radius*sqrt(1 + k^2) < 1, and k = -2 allows the most: a radius of 1/sqrt(5).
    """
    data = {"X": [[1, 0]], "U": [[0, 1]], "Xnext": [[2, 1]], "energy": [[factor / 5]]}
    assert lmigen.solve("noisy_state_feedback", data).status == status


def test_noisy_state_feedback_stabilises_the_true_plant():
    A, B, *_ = system("discrete", 0.1).values()
    generator = np.random.default_rng(1)
    U, noise = generator.normal(size=(2, 30)), 0.01 * generator.normal(size=(4, 30))
    states = np.zeros((4, 31))
    for t in range(30):
        states[:, t + 1] = A @ states[:, t] + B @ U[:, t] + noise[:, t]
    data = {"X": states[:, :-1], "Xnext": states[:, 1:], "U": U, "energy": 1.5 * noise @ noise.T}
    assert growth(A + B @ solved("noisy_state_feedback", data).values["K"], "discrete") < 0


def test_the_manual_lists_the_library():
    assert not [name for name in library() if f"`{name}`" not in MANUAL]


def test_the_manuals_bounds_give_a_singular_plant_a_moderate_controller(tmp_path):
    spec = tmp_path / "moderate.lmi"
    spec.write_text(next(part for part in MANUAL.split("```") if "gain_bound" in part))
    plant = regular_plant() | {"D12": np.zeros((4, 2)), "D21": np.zeros((2, 4))}
    values = solved(spec, plant).values
    Ac, Bc, Cc, Dc = (values[name] for name in ("Ac", "Bc", "Cc", "Dc"))
    A, B, C = plant["A"], plant["B"], plant["C"]
    loop = np.block([[A + B @ Dc @ C, B @ Cc], [Bc @ C, Ac]])
    assert growth(loop, "continuous") < 0
    assert abs(loop).max() < 1e7


@pytest.mark.parametrize("name", [name for name in library() if "feedback" in name])
def test_what_is_ensured_is_the_lmi_with_the_outputs_put_in(name):
    """So the LMIs imply it, but for rounding. And each output takes part."""
    module = load_module(library()[name], dict.fromkeys(check_spec(library()[name]).spec.having("dim"), 2))
    generator = np.random.default_rng(0)

    def draw(name, kind, shape):
        if name in getattr(module, "FAMILIES", {}):
            return [draw(member, kind, shape) for member in module.FAMILIES[name]]
        matrix = generator.normal(size=shape)
        return {"scalar": matrix[0, 0], "symmetric": matrix + matrix.T, "matrix": matrix}[kind]

    data, values = ({key: draw(key, *part[key]) for key in part} for part in (module.DATA, module.VARIABLES))
    data |= dict.fromkeys(module.SEARCH, 0.5)
    outputs, lmis = module.outputs(data, values), module.constraints(data, values)
    ensured = module.guarantees(data, values | outputs)
    for key in ensured.keys() - {"strictly_proper", "bound"}:
        np.testing.assert_allclose(ensured[key][1], lmis[key][1], atol=1e-9)
    assert outputs
    for output, value in outputs.items():
        moved = module.guarantees(data, values | outputs | {output: value + 1})
        assert any(not np.allclose(moved[key][1], ensured[key][1]) for key in ensured)
