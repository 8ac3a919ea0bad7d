"""What a way of finding a controller is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from lmigen.base.budget import Budget
from lmigen.control.synthesis.certificates.closed_loop import Certified
from lmigen.control.synthesis.lmi.dual_points import Proof
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.task import Task
from lmigen.lmi.sdp.solvers.choice import Solvers

RICCATI = "riccati"  # the name that forces that route, and that its results carry
GOOD_GAP = 2e-3  # a certified bound this near the optimum ends the search


@dataclass(frozen=True)
class Tools:
    """The generated modules, from the compiler's cache or from a bundle; the solvers; and the limits on them."""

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
    ) -> "Tools":
        """From the options of `synthesize`. The time starts to run."""
        riccati = solver is not None and solver.lower() == RICCATI
        solvers = Solvers.named(None if riccati else solver)
        return cls(load, solvers, Budget(max_iterations, time_limit, progress), riccati)

    @property
    def solver(self) -> str | None:
        """The one that the user named."""
        return RICCATI if self.riccati_only else self.solvers.name


class Step(NamedTuple):
    """A feasible point of the search. Its value, a bound or a supply rate's shortfall, has not been certified."""

    alpha: float
    value: float


@dataclass
class Outcome:
    """What has been shown so far. `gap` estimates the share by which the bound could still fall."""

    found: Certified | None = None
    proof: Proof | None = None
    gap: float = np.inf
    solver: str = ""
    doubt: str = ""  # why the routes stopped short, as sentences, where no limit is to blame
    closed: bool = False  # no later route is to run
    trace: list[Step] = field(default_factory=list)
    # For each solve: its gap, and the least bound within it. The sharpest decides `gap`.
    estimates: list[tuple[float, float]] = field(default_factory=list)
    last: dict[str, Any] | None = None  # the LMIs' values where the last solve ended, by which the next is balanced

    @property
    def settled(self) -> bool:
        """Whether more searching would gain nothing."""
        return self.proof is not None or self.gap <= GOOD_GAP


class Route(Protocol):
    """A way of finding a controller. `search.ROUTES` lists them."""

    def __call__(self, task: Task, tools: Tools, outcome: Outcome, *, quick: bool) -> None:
        """Improve on the outcome of the routes before, in place, or leave it alone if the task does not suit.

        `found` may be set only to a controller for which `certificate.holds`, and `proof` only to checked dual
        points: a route that fails has shown nothing. A `quick` search makes one try, and need not seek a proof.
        """
