"""The cost model that sends a problem to Clarabel in sparse form, before any dense matrix of it is built.

The structured solver is the faster for dense LMIs in matrix variables. Clarabel is for many scalar inequalities, norms
of long vectors, many unknowns in small LMIs, and large LMIs with a sparse pattern. Costs are those of one iteration,
in multiplications of Clarabel's factorisation. The shapes alone settle most problems, once for each module.
"""

import logging
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lmigen.base.budget import MIN_GRACE_SECONDS, Budget, TimeUp
from lmigen.base.errors import TooCostlyError
from lmigen.base.memory import SMALLER_HINT, require_bytes
from lmigen.lmi.sdp.problem import graph
from lmigen.lmi.sdp.problem.flat import Flat
from lmigen.lmi.sdp.problem.frobenius import with_vector_norms
from lmigen.lmi.sdp.problem.layout import count_unknowns
from lmigen.lmi.sdp.problem.module import ORDERINGS, Module, Values
from lmigen.lmi.sdp.problem.recorded import Recorded
from lmigen.lmi.sdp.solvers import small

if TYPE_CHECKING:
    from .sparse import SparseSolver

logger = logging.getLogger(__name__)

# Up to these sizes the factored form is the faster to build and to check, also for Clarabel (`solvers/small.py`).
MAX_SMALL_ROWS, MAX_SMALL_UNKNOWNS = 60, 160
MAX_SMALL_TERMS, MAX_TERMS_PER_OPERATION = 1000, 3  # more terms come from named expressions that are used many times
BLAS_SPEEDUP = 8  # of dense BLAS over Clarabel's factorisation
CONE_PRODUCTS = 20  # matrix products and their like, for each LMI in an iteration of the structured solver
CONSTRAINT_COST = 3e5  # an iteration's share of building and checking one LMI, or one entrywise inequality's entry
TERM_COST = 1e4  # of building and scaling one term of the factored form
TERM_BYTES, MATRIX_COPIES = 500, 20  # what the factored form holds for a term, and of each LMI's size
TERM_SECONDS = 5e-6  # the least time in which a module lists one term


class Shapes(NamedTuple):
    """What a module's sizes say of its cost: that of the structured solver, and a lower bound on Clarabel's."""

    is_small: bool
    structured_cost: float
    least_sparse_cost: float
    terms: int
    factored_bytes: float  # of the factored form, without the Schur complement matrix

    @classmethod
    def of(cls, recorded: Recorded) -> "Shapes":
        lmis = [F.shape[0] for relation, F in recorded.relations.values() if relation in ORDERINGS]
        scalars = sum(F.shape[0] * F.shape[1] for relation, F in recorded.relations.values() if relation[0] == ".")
        terms = sum(F.terms for F in recorded.matrices)
        return cls(
            is_small=_is_small(recorded, sum(lmis) + scalars, terms),
            structured_cost=_structured_cost(recorded, lmis, scalars) + TERM_COST * terms,
            least_sparse_cost=_least_sparse_cost(with_vector_norms(recorded), max(lmis, default=0)),
            terms=terms,
            factored_bytes=TERM_BYTES * terms + 8 * MATRIX_COPIES * sum(n**2 for n in lmis),
        )


def _is_small(recorded: Recorded, rows: int, terms: int) -> bool:
    """Return whether the factored form is quick to build, or there is no inequality for a solver to work on."""
    if not rows:
        return True
    if rows > MAX_SMALL_ROWS or count_unknowns(recorded.variables) > MAX_SMALL_UNKNOWNS:
        return False
    return terms <= MAX_SMALL_TERMS or terms <= MAX_TERMS_PER_OPERATION * len(graph.ancestors(recorded.matrices))


def _structured_cost(recorded: Recorded, lmis: list[int], scalars: int) -> float:
    """Estimate an iteration of the structured solver, for LMIs of these sizes and so many scalar inequalities."""
    unknowns = count_unknowns(recorded.variables)
    # It scales a dense matrix for each unknown that is in no matrix variable.
    loose = count_unknowns({name: each for name, each in recorded.variables.items() if 1 in each.shape})
    arithmetic = unknowns**3 / 3 + sum((CONE_PRODUCTS + 2 * loose) * n**3 for n in lmis)
    calls = small.STRUCTURED_ITERATION_COST + small.STRUCTURED_ROW_COST * (sum(lmis) + scalars)
    return calls + CONSTRAINT_COST * (len(lmis) + scalars) + 2 * scalars * unknowns**2 + arithmetic / BLAS_SPEEDUP


def _least_sparse_cost(recorded: Recorded, most_rows: int) -> float:
    """Estimate Clarabel's iteration from below, where each symmetric variable fills a cone of its own order."""
    orders = [min(shape[0], most_rows) for kind, shape in recorded.variables.values() if kind == "symmetric"]
    return sum((n**2 / 2) ** 3 / (small.FAST_SPEEDUP if n >= small.MIN_FAST_ROWS else 1) for n in orders)


_shapes: "WeakKeyDictionary[object, Shapes]" = WeakKeyDictionary()


def shapes(module: Module, data: Values) -> Shapes:
    """Return the module's shapes, which no data change. Raises LinAlgError if a function of the data has no value."""
    return _shapes.get(_key(module)) or _record(module, data)[1]


def _key(module: Module) -> object:
    """Return what stands for the module, which may be a plain namespace, and lives as long as it does."""
    function = (module.written if isinstance(module, Flat) else module).constraints
    return getattr(function, "__self__", function)


def _record(module: Module, data: Values) -> tuple[Recorded, Shapes]:
    recorded = Recorded.of(module, data)
    if _key(module) not in _shapes:
        _shapes[_key(module)] = Shapes.of(recorded)
    return recorded, _shapes[_key(module)]


def require_factored_form(module: Module, data: Values, budget: Budget) -> None:
    """Raise InputError if the module's terms cannot fit in memory, and TimeUp if listing them would take too long."""
    known = shapes(module, data)
    require_bytes(known.factored_bytes, "the problem, with its sums written out and its LMIs dense,", SMALLER_HINT)
    if budget.seconds + TERM_SECONDS * known.terms > budget.time_limit + MIN_GRACE_SECONDS:
        budget.reached = f"the time limit of {budget.time_limit:g} s"
        raise TimeUp(f"{known.terms} terms cannot be listed in the time that is left")


def sparse_solver(module: Module, data: Values) -> "SparseSolver | None":
    """Return the solver of the problem's sparse form, if Clarabel is installed and likely the faster."""
    try:
        known = shapes(module, data)
        if known.is_small or known.least_sparse_cost > known.structured_cost or not small.installed():
            return None
        return _sparse_solver(module, data, known)
    except TimeUp:
        raise
    except (np.linalg.LinAlgError, TooCostlyError, ZeroDivisionError, OverflowError) as error:
        logger.info("the problem has no sparse form: %s", error)
        return None


def _sparse_solver(module: Module, data: Values, known: Shapes) -> "SparseSolver | None":
    from lmigen.lmi.sdp.problem.sparse import SparseProgram  # scipy.sparse is slow to import
    from lmigen.lmi.sdp.solvers.cones import Cones

    from .sparse import SparseSolver

    recorded = Recorded.of(module, data)
    program = SparseProgram.of(with_vector_norms(recorded), -1.0 if module.SENSE == "maximize" else 1.0)
    if not (program.finite and program.coefficients.nnz):
        return None
    cones = Cones(program)
    cost = np.inf if cones.lacks_interior else cones.iteration_cost()
    logger.info("an iteration costs about %.0e in sparse form, and %.0e in factored form", cost, known.structured_cost)
    return SparseSolver(module, data, recorded, cones) if cost < known.structured_cost else None
