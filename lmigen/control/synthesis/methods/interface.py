"""The contract of a synthesis method: the options that it is given, and the outcome that it improves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from lmigen.base.budget import Budget
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.lmi.infeasibility import Proof
from lmigen.control.synthesis.task import Task
from lmigen.lmi.sdp.solvers.choice import Solvers

RICCATI = "riccati"  # the solver's name that forces the Riccati method, and that its results carry
SETTLED_GAP = 2e-3  # a certified bound within this relative gap of the optimum ends the search


@dataclass(frozen=True)
class SolverOptions:
    """The loader of the generated LMI modules, the solvers to use, and the limits on iterations and time."""

    load: Loader
    solvers: Solvers
    budget: Budget
    riccati_only: bool = False

    @classmethod
    def named(
        cls,
        load: Loader,
        solver: str | None,
        max_iterations: int,
        time_limit: float,
        progress: Callable[[str], None] | None = None,
    ) -> "SolverOptions":
        """Build the options from the arguments of `synthesize`, and start the clock."""
        riccati_only = solver is not None and solver.lower() == RICCATI
        solvers = Solvers.named(None if riccati_only else solver)
        return cls(load, solvers, Budget(max_iterations, time_limit, progress), riccati_only)

    @property
    def solver(self) -> str | None:
        """The solver that the user named, if any."""
        return RICCATI if self.riccati_only else self.solvers.name


class TracePoint(NamedTuple):
    """A feasible point of the search: α, and the uncertified bound or supply rate's shortfall there."""

    alpha: float
    value: float


class OptimumEstimate(NamedTuple):
    """One solve's estimate that the optimum lies between `lower` and `lower + width`. It is not certified."""

    width: float
    lower: float


@dataclass
class Outcome:
    """What the methods have shown so far.

    Attributes
    ----------
    found
        The best certified controller.
    with_constant
        The best controller for a constant multiplier, if a D-K iteration went on from it.
    proof
        A checked certificate of infeasibility, or of a lower bound, for constant multipliers.
    gap
        An estimate of the fraction by which the bound could still fall. It is infinite if there is none.
    solver
        The name of the solver that gave the answer.
    termination_reason
        Why, as sentences for the user, if the methods stopped short and no limit is to blame.
    final
        Whether the remaining methods are to be skipped.
    estimates
        One for each solve. The narrowest decides `gap`.
    last_values
        The LMIs' variables at the end of the last solve, by which the next solve is balanced.
    """

    found: Certified | None = None
    with_constant: Certified | None = None
    proof: Proof | None = None
    gap: float = np.inf
    solver: str = ""
    termination_reason: str = ""
    final: bool = False
    trace: list[TracePoint] = field(default_factory=list)
    estimates: list[OptimumEstimate] = field(default_factory=list)
    last_values: dict[str, Any] | None = None

    @property
    def settled(self) -> bool:
        """Whether more searching would gain nothing."""
        return self.proof is not None or self.gap <= SETTLED_GAP

    def __str__(self) -> str:
        if self.found is None:
            return "a certificate of infeasibility" if self.proof else "no certified controller"
        if self.found.bound is None:
            return "a certified controller"
        return f"a certified bound of {self.found.bound:.6g}, with an estimated gap of {self.gap:.2g}"


class Method(Protocol):
    """A synthesis method. `search.METHODS` lists them."""

    def __call__(self, task: Task, options: SolverOptions, outcome: Outcome, *, quick: bool) -> None:
        """Improve the outcome of the earlier methods in place, or leave it alone if the method does not apply.

        `found` may be set only to a controller that passes `closed_loop.holds`, and `proof` only to a checked
        certificate: a method that fails has shown nothing. A `quick` search makes one attempt, and need seek no proof.
        """
