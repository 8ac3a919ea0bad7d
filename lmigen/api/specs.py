"""The functions that take a spec."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lmigen.base import threads  # noqa: F401  (must be the first to load scipy)
from lmigen.base.budget import Budget, TimeUp
from lmigen.base.data_files import given_data
from lmigen.base.resources import SpecText, locate
from lmigen.base.writing.folders import Written
from lmigen.lmi.compiler.cache import load_for_data, load_module
from lmigen.lmi.compiler.derivations.verdicts import Verification
from lmigen.lmi.compiler.limits import VERIFY_SECONDS
from lmigen.lmi.compiler.show.listing import Listing
from lmigen.lmi.compiler.values import with_data_notes
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.solution import Solution, solve_checked
from lmigen.lmi.sdp.solvers.choice import Solvers

File = str | os.PathLike[str]
AnySpec = File | SpecText


def solve(
    spec: AnySpec,
    data: Any = None,
    *,
    dims: Mapping[str, int] | None = None,
    solver: str | None = None,
    max_iterations: int = Budget.max_iterations,
    time_limit: float = Budget.time_limit,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve any spec, and check the answer.

    Parameters
    ----------
    spec
        A `Spec`, a spec's text, its path, its name in the library, or the path of an SDPA file that ends in .dat-s.
    data
        A mapping from each datum's name to its value, or a .json, .npz or .mat file. The sizes come from it.
        A system of python-control or scipy.signal, alone or in the mapping, gives A, B, C and D.
    dims
        The sizes that the data leave open.
    solver, max_iterations, time_limit, progress
        As in `synthesize`. The solver "c" is the spec's own, generated in C and built on its first use.

    Returns
    -------
    Solution
        The status, and with it the objective, the variables' values, the outputs and the evidence.

    Examples
    --------
    >>> solve("lyapunov_continuous", {"A": [[-1, 2], [0, -3]]}).status
    'certified'
    """
    budget = Budget(max_iterations, time_limit, progress)
    in_c = solver is not None and solver.lower() == "c"
    solvers = Solvers.named(None if in_c else solver)
    given = given_data(data)
    try:
        with budget.running():
            module, values = bound(spec, given, dims or {})
    except TimeUp:
        return Solution(name="", status="undecided", message=budget.termination_reason())
    if in_c:
        from lmigen.lmi.backends.c.calling import solve_in_c

        solution = solve_in_c(module, values, budget)
    else:
        solution = solve_checked(module, values, solvers, budget)
    return replace(solution, message=with_data_notes(solution.message, module, given))


def bound(spec: AnySpec, data: Any, dims: Mapping[str, int]) -> tuple[Module, Values]:
    """Return the spec's module for the sizes of the data, and the data as it takes them."""
    return load_for_data(locate(spec), given_data(data), dims)


def check(spec: AnySpec) -> None:
    """Prove that a spec is well formed for all sizes.

    Parameters
    ----------
    spec
        A `Spec`, a spec's text, its path, or its name in the library.

    Raises
    ------
    InputError
        With the place, the cause and the fix, if it is not.

    Examples
    --------
    >>> check("lyapunov_continuous")
    """
    from lmigen.lmi.compiler.pipeline import check_spec

    check_spec(locate(spec))


def generate(spec: AnySpec, dims: Mapping[str, int]) -> str:
    """Generate a spec's Python module for these sizes.

    Parameters
    ----------
    spec
        A `Spec`, a spec's text, its path, or its name in the library.
    dims
        A size for each of its dims.

    Returns
    -------
    str
        The module's source, which needs numpy, and cvxpy for its `build_problem`.

    Examples
    --------
    >>> "def build_problem" in generate("lyapunov_continuous", {"n": 2})
    True
    """
    from lmigen.lmi.compiler.pipeline import generate_source

    return generate_source(locate(spec), dims)


def generate_c(spec: AnySpec, dims: Mapping[str, int], out: File) -> Written:
    """Write a spec's solver in C99 for these sizes into a folder: a header, a source, an example and a CMake file.

    Parameters
    ----------
    spec
        A `Spec`, a spec's text, its path, or its name in the library.
    dims
        A size for each of its dims.
    out
        The folder.

    Returns
    -------
    Written
        The files' paths.

    Examples
    --------
    >>> written = generate_c("lyapunov_continuous", {"n": 2}, "solver")
    >>> sorted({file.suffix for file in written.files})
    ['.c', '.h', '.txt']
    """
    from lmigen.lmi.backends.c.sources import write_solver

    return write_solver(load_module(locate(spec), dims), Path(out))


def verify(spec: AnySpec, *, only: Collection[str] = (), time_limit: float = VERIFY_SECONDS) -> Verification:
    """Prove, test or refute a spec's claims and the steps of its chains.

    Parameters
    ----------
    spec
        A `Spec`, a spec's text, its path, or its name in the library.
    only
        The names of the claims, steps or chains to verify. The default is all.
    time_limit
        The seconds for all claims. Those that it cuts off are undecided.

    Returns
    -------
    Verification
        A verdict on each claim and step, and on all of them together.

    Examples
    --------
    >>> verify("hinf_norm_discrete").status
    'verified'
    """
    from lmigen.lmi.compiler.pipeline import verify_spec

    return verify_spec(locate(spec), [only] if isinstance(only, str) else only, time_limit)


def show(spec: AnySpec, *, expand: bool = False) -> Listing:
    """Write out a spec, with its includes and its derivations, as text and as LaTeX.

    Parameters
    ----------
    spec
        A `Spec`, a spec's text, its path, or its name in the library.
    expand
        Multiply each LMI out, block by block, in place of showing it as it is written.

    Returns
    -------
    Listing
        The LMIs as `text` and as `latex`. A notebook typesets it.

    Examples
    --------
    >>> "P" in show("lyapunov_continuous").text
    True
    """
    from lmigen.lmi.compiler.pipeline import show_spec

    return show_spec(locate(spec), expand)
