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

TIME_LIMIT = 60.0  # seconds, so that one endless solve can't hold up a run


@dataclass(frozen=True)
class Verdict:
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

    @property
    def well_posed(self) -> bool:
        return KINDS[self.kind][1]

    @property
    def false(self) -> bool:
        return bool(self.fault) and self.status != "crashed"

    def __str__(self) -> str:
        disguised = f"condition {self.condition:.0e}, mixing {self.mixing:.0e}"
        parts = f"{self.family}, {self.kind}", self.remark, disguised, self.status, self.fault
        return f"{self.seed}: {'; '.join(filter(None, parts))}"


def draw(seed: int) -> tuple[Problem, Disguise]:
    rng = np.random.default_rng(seed)
    problem = (general if rng.random() < 0.4 else control)(rng)
    return problem, disguise(rng, problem)


def solve(problem: Problem, hidden: Disguise, solver: str | None = None) -> lmigen.Solution:
    data = {name: matrix.astype(float) for name, matrix in hidden.hide(problem.data).items()}
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "disguised.lmi")
        spec.write_text(problem.form.text, encoding="utf-8")
        return lmigen.solve(spec, data, solver=solver, time_limit=TIME_LIMIT)


def trial(seed: int, solver: str | None = None) -> Verdict:
    problem, hidden = draw(seed)
    remark = ", ".join(filter(None, ["strict" if problem.form.strict else "non-strict", problem.remark]))
    facts = seed, problem.family, problem.kind, remark, hidden.condition, hidden.mixing
    try:
        found = solve(problem, hidden, solver)
        point, blur = (f(found.values) if found.status == "certified" else {} for f in (hidden.reveal, hidden.blur))
    except Exception as error:  # every problem is valid, so a refusal counts too
        return Verdict(*facts, "crashed", f"{type(error).__name__}: {error}")
    answer = Answer(found.status, point, found.objective, found.gap, blur)
    return Verdict(*facts, found.status, falsehood(problem, answer), is_loose(problem, answer), found.solver)
