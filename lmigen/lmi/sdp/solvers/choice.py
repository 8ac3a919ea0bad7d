"""Which solvers a job may use."""

from dataclasses import dataclass
from importlib.util import find_spec

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.program import Program

from .engine import Engine
from .interior import iterates

STRUCTURED, FALLBACK = "structured", "clarabel"
# A general solver's memory grows with the fourth power of an LMI's rows. Beyond this it is used only when named.
FALLBACK_ROWS = 70
FALLBACK_SECONDS = 30.0


@dataclass(frozen=True)
class Solvers:
    """The one that the user named, or else the structured solver with Clarabel behind it."""

    name: str | None = None

    @classmethod
    def named(cls, name: str | None) -> "Solvers":
        """Raises InputError at once if the solver cannot be used."""
        solvers = cls(None if name is None else name.lower())
        if solvers.name and not solvers.own:
            _external(solvers.name, Budget())
        return solvers

    @property
    def own(self) -> tuple[str, Engine] | None:
        """The structured solver, unless another was named."""
        return (STRUCTURED, iterates) if self.name in (None, STRUCTURED) else None

    @property
    def rescaling(self) -> tuple[str, Engine]:
        """Frames are fitted to points of the central path, which only the structured solver gives."""
        return STRUCTURED, iterates

    def first(self, budget: Budget) -> tuple[str, Engine]:
        """The solver for the first run."""
        return self.own or _external(self.name or STRUCTURED, budget)

    def external(self, program: Program, budget: Budget) -> tuple[str, Engine] | None:
        """The solver to reach through cvxpy, if any."""
        if self.name:
            return None if self.own else _external(self.name, budget)
        if all(lmi.size <= FALLBACK_ROWS for lmi in program.lmis) and find_spec("cvxpy") and find_spec(FALLBACK):
            left = max(budget.time_limit - budget.seconds, 1e-3)
            return _external(FALLBACK, Budget(time_limit=min(left, FALLBACK_SECONDS)))
        return None


def _external(name: str, budget: Budget) -> tuple[str, Engine]:
    from .external import external_engine  # scipy.sparse and cvxpy are slow to import

    return name, external_engine(name, budget)
