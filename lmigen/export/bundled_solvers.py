"""A bundle's choice of solver. It is copied into the bundle."""

from ..runtime.errors import InputError
from ..runtime.solvers import Solvers


def named_solvers(name: str | None) -> Solvers:
    """As `Solvers.named`, where cvxpy may be missing."""
    try:
        return Solvers.named(name)
    except ImportError:
        raise InputError(f"the solver {name} needs cvxpy. Run pip install cvxpy, or name no solver.") from None
