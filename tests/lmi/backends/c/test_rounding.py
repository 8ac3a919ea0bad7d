"""The check in C, on data where rounding decides, against fractions."""

import platform
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.verdicts.exact import exact, is_positive_definite, solve
from lmigen.api.specs import bound
from tests.lmi.backends.c.sanitised import SANITISED, Sanitised, needs_gcc

pytestmark = needs_gcc
ON_X86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are those of x86")
LINES = (
    "dim n; data A, M: (n, n); data C: symmetric(n); data t: scalar; var x: scalar",
    "lmi free: x > 0",
    "lmi edge: 0.1*A*A'*t + He(inv(M)) > C",
    "output N = inv(M)*A/t",
)


def on_the_edge(rng):
    """C is the left side as floats give it, less a multiple of I that is near their error, or of either sign."""
    A, M, t = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), rng.uniform(1, 2)
    M[2] = M[0] + M[2] * 10.0 ** -rng.integers(0, 6)
    left = 0.1 * A @ A.T * t + np.linalg.inv(M) + np.linalg.inv(M).T
    room = np.linalg.cond(M) * abs(left).max() * 10 ** rng.uniform(-19, -12)
    return {"A": A, "M": M, "C": (left + left.T) / 2 - room * np.eye(3), "t": t}


@pytest.mark.parametrize(
    "flags",
    [
        pytest.param(SANITISED, id="plain"),
        pytest.param(("-O2", "-march=native", "-ffp-contract=fast"), id="fused", marks=ON_X86),
        pytest.param(("-O1", "-mfpmath=387", "-fexcess-precision=fast"), id="wide", marks=ON_X86),
    ],
)
def test_what_passes_holds_in_fractions(flags, spec):
    rng, seen = np.random.default_rng(0), set()
    solver = Sanitised(bound(spec(*LINES), on_the_edge(rng), {})[0], flags)
    for data in (on_the_edge(rng) for _ in range(40)):
        A, C, t, inverse = exact(data["A"]), exact(data["C"]), Fraction(data["t"]), solve(data["M"], np.eye(3))
        holds = is_positive_definite(A @ A.T * t / 10 + inverse + inverse.T - C)
        _, report, answer = solver(data)
        seen.add((holds, bool(report.checked)))
        if report.checked:
            N = answer.values["N"]
            assert abs(exact(N) - inverse @ A / t).max() <= report.output_error * abs(N).max() < 1e-6 * abs(N).max()
    assert seen == {(True, True), (True, False), (False, False)}


def test_what_underflows_or_is_singular_does_not_pass(spec):
    path = spec("data a, b, c: scalar; var x: scalar", "lmi free: x > 0", "lmi edge: 1/c > (a*a)*b*b")
    solver = Sanitised(bound(path, dict.fromkeys("abc", 1), {})[0])
    assert solver({"a": 1e-100, "b": 1e100, "c": 0.5}).status == "CERTIFIED"
    assert not solver({"a": 1e-170, "b": 1e170, "c": 2.0}).report.checked
    assert not solver({"a": 0.0, "b": 0.0, "c": 0.0}).report.checked


@pytest.mark.parametrize(
    "flag",
    ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations", "-fsingle-precision-constant"],
)
def test_flags_that_break_the_bounds_stop_the_build(flag):
    with pytest.raises(AssertionError, match=r"need IEEE arithmetic|constants_must_be_doubles"):
        Sanitised(bound("lyapunov_discrete", {"A": [[0.5]]}, {})[0], (flag, "-fsyntax-only"))


@ON_X86
def test_a_processor_that_keeps_fewer_digits_is_noticed():
    module, data = bound("lyapunov_discrete", {"A": [[0.5]]}, {})
    assert Sanitised(module, ("-mfpmath=387", "-mpc32"))(data).status == "BAD_ARITHMETIC"
