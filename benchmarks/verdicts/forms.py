"""The specs, each with its constraints written a second time, in fractions, for the judge."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from .exact import Matrix, eye

UNKNOWNS = 4


@dataclass(frozen=True)
class Form:
    """`cones` and `zeros` take the data and the variables as attributes. Each cone is the side that is positive."""

    text: str
    strict: bool
    cones: Callable[[SimpleNamespace], list[Matrix]]
    zeros: Callable[[SimpleNamespace], list[Matrix]] = lambda v: []
    cost: Callable[[SimpleNamespace], Fraction] | None = None


def _spec(strict: bool, *lines: str) -> str:
    """Return a spec's text. ≻ and ≺ stand for the strict or the non-strict ordering."""
    text = "\n".join(["problem disguised", *filter(None, lines), ""])
    return text.replace("≻", ">" if strict else ">=").replace("≺", "<" if strict else "<=")


def general(strict: bool, objective: bool) -> Form:
    numbers = range(1, UNKNOWNS + 1)
    text = _spec(
        strict,
        "dim n, e",
        f"data F0, {', '.join(f'F{i}' for i in numbers)}: symmetric(n)",
        f"data E: (e, {UNKNOWNS})\ndata f: (e, 1)",
        f"var {', '.join(f'x{i}' for i in numbers)}: scalar",
        f"let x = [{'; '.join(f'x{i}' for i in numbers)}]",
        f"data c: (1, {UNKNOWNS})\nminimize c*x" * objective,
        f"lmi cone: F0 + {' + '.join(f'x{i}*F{i}' for i in numbers)} ≻ 0",
        "lmi plane: E*x == f",
    )
    return Form(
        text,
        strict,
        lambda v: [v.F0 + sum(v.x[i - 1, 0] * getattr(v, f"F{i}") for i in numbers)],
        lambda v: [v.E @ v.x - v.f],
        (lambda v: (v.c @ v.x).item()) if objective else None,
    )


_STATE = "dim n\ndata A: (n, n)\nvar P: symmetric(n)"
_PORTS = "data B: (n, 1)\ndata C: (1, n)\ndata D: scalar"
_CHANGE = {False: "He(P*A)", True: "A'*P*A - P"}
_CROSS = {False: "B'*P", True: "B'*P*A"}


def _change(v: SimpleNamespace, discrete: bool) -> Matrix:
    return v.A.T @ v.P @ v.A - v.P if discrete else v.P @ v.A + v.A.T @ v.P


def _storage(v: SimpleNamespace, discrete: bool) -> Matrix:
    """Return the change of xᵀPx, as a form in the state and the input."""
    cross = v.B.T @ v.P @ v.A if discrete else v.B.T @ v.P
    return np.block([[_change(v, discrete), cross.T], [cross, v.B.T @ v.P @ v.B * int(discrete)]])


def lyapunov(strict: bool, discrete: bool) -> Form:
    if strict:
        text = _spec(True, _STATE, "lmi positive: P > 0", f"lmi decrease: {_CHANGE[discrete]} < 0")
        return Form(text, True, lambda v: [v.P, -_change(v, discrete)])
    lines = "data R, Q: symmetric(n)", "lmi positive: P >= R", f"lmi decrease: {_CHANGE[discrete]} + Q <= 0"
    return Form(_spec(False, _STATE, *lines), False, lambda v: [v.P - v.R, -_change(v, discrete) - v.Q])


def gramian(strict: bool, discrete: bool) -> Form:
    lines = "data W, Q: symmetric(n)", "minimize trace(W*P)", f"lmi decrease: {_CHANGE[discrete]} + Q ≺ 0"
    return Form(
        _spec(strict, _STATE, *lines),
        strict,
        lambda v: [-_change(v, discrete) - v.Q],
        cost=lambda v: np.trace(v.W @ v.P),
    )


def bounded_real(strict: bool, discrete: bool, objective: bool) -> Form:
    def cones(v: SimpleNamespace) -> list[Matrix]:
        top, output = -_storage(v, discrete), np.hstack([v.C, v.D])
        top[-1, -1] += v.gamma.item()
        return [v.P, np.block([[top, -output.T], [-output, v.gamma]])]

    corner = "B'*P*B - gamma" if discrete else "-gamma"
    text = _spec(
        strict,
        _STATE,
        _PORTS,
        "var gamma: scalar\nminimize gamma" if objective else "data gamma: scalar",
        "lmi positive: P ≻ 0",
        f"lmi gain: [{_CHANGE[discrete]}, *, *; {_CROSS[discrete]}, {corner}, *; C, D, -gamma] ≺ 0",
    )
    return Form(text, strict, cones, cost=(lambda v: v.gamma.item()) if objective else None)


def passivity(strict: bool, discrete: bool) -> Form:
    def cones(v: SimpleNamespace) -> list[Matrix]:
        supply = eye(len(v.A) + 1)[:, -1:] @ np.hstack([v.C, v.D])
        return [v.P, supply + supply.T - _storage(v, discrete)]

    corner = "B'*P*B - 2*D" if discrete else "-2*D"
    passive = f"lmi passive: [{_CHANGE[discrete]}, *; {_CROSS[discrete]} - C, {corner}] ≺ 0"
    return Form(_spec(strict, _STATE, _PORTS, "lmi positive: P ≻ 0", passive), strict, cones)


def positive_real(strict: bool) -> Form:
    """Passivity in continuous time with no feedthrough, where one block is an equality."""
    lines = "lmi positive: P ≻ 0", "lmi decrease: He(P*A) ≺ 0", "lmi collocated: P*B == C'"
    text = _spec(strict, _STATE, "data B: (n, 1)\ndata C: (1, n)", *lines)
    return Form(text, strict, lambda v: [v.P, -_change(v, False)], lambda v: [v.P @ v.B - v.C.T])


def feedback(discrete: bool) -> Form:
    def cones(v: SimpleNamespace) -> list[Matrix]:
        closed = v.A @ v.X + v.B @ v.L
        return [np.block([[v.X, closed.T], [closed, v.X]])] if discrete else [v.X, -closed - closed.T]

    lmis = "lmi loop: [X, *; A*X + B*L, X] > 0" if discrete else "lmi positive: X > 0\nlmi loop: He(A*X + B*L) < 0"
    return Form(
        _spec(True, "dim n\ndata A: (n, n)\ndata B: (n, 1)\nvar X: symmetric(n)\nvar L: (1, n)", lmis), True, cones
    )
