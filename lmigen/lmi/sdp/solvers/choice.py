"""Which solvers a job may use: the one that the user named, or else the structured solver and then Clarabel."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import NamedTuple

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.program import Program

from .engine import Engine, Iterate, Start
from .interior import iterates
from .streams import stdout_to_stderr

STRUCTURED, FALLBACK = "structured", "clarabel"
# A general solver's memory grows with the fourth power of an LMI's rows. Beyond this it is used only when named.
MAX_FALLBACK_ROWS = 70
MAX_FALLBACK_SECONDS = 30.0


class NamedEngine(NamedTuple):
    """A solver, with the name that its results carry."""

    name: str
    engine: Engine


@dataclass(frozen=True)
class Solvers:
    """The user's choice of solver. A `name` of None leaves the choice to lmigen."""

    name: str | None = None

    @classmethod
    def named(cls, name: str | None) -> "Solvers":
        """Return the choice of this solver. Raises InputError at once if it cannot be used."""
        solvers = cls(None if name is None else name.lower())
        solvers.named_external(Budget())
        return solvers

    @property
    def structured(self) -> NamedEngine:
        """lmigen's own solver. Preconditioning needs points of the central path, which no other solver gives."""
        return NamedEngine(STRUCTURED, iterates)

    @property
    def own(self) -> NamedEngine | None:
        """The structured solver, unless another was named."""
        return self.structured if self.name in (None, STRUCTURED) else None

    def named_external(self, budget: Budget) -> NamedEngine | None:
        """Return the solver of cvxpy's that the user named, if any."""
        if self.name is None or self.name == STRUCTURED:
            return None
        return _external(self.name, budget)

    def fallback(self, program: Program, budget: Budget) -> NamedEngine | None:
        """Return Clarabel through cvxpy, if no solver was named and the program is small enough."""
        if self.name or any(lmi.size > MAX_FALLBACK_ROWS for lmi in program.lmis):
            return None
        if not (find_spec("cvxpy") and find_spec(FALLBACK)):
            return None
        seconds_left = max(budget.time_limit - budget.seconds, 1e-3)
        return _external(FALLBACK, Budget(time_limit=min(seconds_left, MAX_FALLBACK_SECONDS)))

    def external(self, program: Program, budget: Budget) -> NamedEngine | None:
        """Return the solver to reach through cvxpy, if any: the named one, or else the fallback."""
        return self.named_external(budget) or self.fallback(program, budget)


def _external(name: str, budget: Budget) -> NamedEngine:
    """Return a solver of cvxpy's. Whatever it prints goes to standard error, so that `--json` stays valid."""
    from .external import external_engine  # scipy.sparse and cvxpy are slow to import

    with stdout_to_stderr():  # some solvers print as they are imported
        engine = external_engine(name, budget)

    def redirected(program: Program, start: Start) -> Iterator[Iterate]:
        source = engine(program, start)
        while True:
            with stdout_to_stderr():
                iterate = next(source, None)
            if iterate is None:
                return
            yield iterate

    return NamedEngine(name, redirected)
