"""One seed: its problem, lmigen's answer, and the judgement."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import lmigen

from .control import control
from .disguise import Disguise, disguise
from .general import general
from .judge import Answer, falsehood, is_loose
from .problem import KINDS, Problem
from .units import SAME, Units, draw_units

TIME_LIMIT = 60.0  # seconds, so that one endless solve can't hold up a run


@dataclass(frozen=True)
class Verdict:
    """How one seed ended. `fault` says what was false, or how lmigen crashed."""

    seed: int
    family: str
    kind: str
    remark: str
    condition: float
    mixing: float
    status: str
    fault: str = ""
    loose: bool = False
    solver: str = ""
    units: str = SAME
    has_gap: bool = False

    @property
    def well_posed(self) -> bool:
        return KINDS[self.kind][1]

    @property
    def false(self) -> bool:
        return bool(self.fault) and self.status != "crashed"

    def __str__(self) -> str:
        disguised = f"condition {self.condition:.0e}, mixing {self.mixing:.0e}"
        if self.units != SAME:
            disguised += f", {self.units}"
        parts = f"{self.family}, {self.kind}", self.remark, disguised, self.status, self.fault
        return f"{self.seed}: {'; '.join(filter(None, parts))}"


def draw(seed: int) -> tuple[Problem, Disguise]:
    """Return a seed's problem and its change of coordinates."""
    rng = np.random.default_rng(seed)
    problem = (general if rng.random() < 0.4 else control)(rng)
    return problem, disguise(rng, problem)


def solve(problem: Problem, hidden: Disguise, solver: str | None = None, units: Units | None = None) -> lmigen.Solution:
    """Return lmigen's solution of the disguised problem."""
    units = units or Units()
    data = {name: matrix.astype(float) for name, matrix in units.hide(hidden.hide(problem.data)).items()}
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "disguised.lmi")
        spec.write_text(units.spec(problem.form.text), encoding="utf-8")
        return lmigen.solve(spec, data, solver=solver, time_limit=TIME_LIMIT)


def revealed(found: lmigen.Solution, hidden: Disguise, units: Units) -> Answer:
    """Return a solution in the plain problem's coordinates and units."""
    if found.status != "certified":
        return Answer(found.status)
    return Answer(
        found.status,
        point=hidden.reveal(units.reveal(found.values)),
        objective=units.reveal_objective(found.objective),
        gap=units.reveal_objective(found.gap),
        rounding_error=hidden.rounding_error(units.unscaled(found.values)),
        is_distant=bool(units.shifts),
        warned="far from optimal" in str(found).partition("\n")[0],
    )


def trial(seed: int, solver: str | None = None, *, change_units: bool = True) -> Verdict:
    """Solve and judge the problem of one seed."""
    problem, hidden = draw(seed)
    units = Units()
    if change_units:
        units = draw_units(np.random.default_rng([seed, 1]), problem, hidden.hide(problem.data))
    remark = ", ".join(filter(None, ["strict" if problem.form.strict else "non-strict", problem.remark]))
    facts = seed, problem.family, problem.kind, remark, hidden.condition, hidden.mixing
    try:
        found = solve(problem, hidden, solver, units)
        answer = revealed(found, hidden, units)
    except Exception as error:  # every problem is valid, so a refusal counts too
        return Verdict(*facts, "crashed", f"{type(error).__name__}: {error}", units=units.kind)
    fault, loose = falsehood(problem, answer), is_loose(problem, answer)
    return Verdict(*facts, found.status, fault, loose, found.solver, units.kind, has_gap=found.gap is not None)
