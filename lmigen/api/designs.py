"""The function behind each command. They join the compiler to the runtime and the synthesis."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..compiler.cache import load_module
from ..compiler.claims.verdicts import Verification
from ..compiler.limits import VERIFY_SECONDS
from ..compiler.resources import SPECS, locate
from ..compiler.show.listing import Listing
from ..design.design import Design
from ..design.design_file import read_design
from ..pipeline.main_job import synthesize_with
from ..recordings.recording import Data
from ..results.recheck import Audit, audit
from ..results.result import Result
from ..runtime import threads  # noqa: F401  (must be the first to load scipy)
from ..runtime.budget import Budget
from ..runtime.data_files import read_data
from ..runtime.module import Module
from ..runtime.solution import Solution, solve_checked
from ..runtime.solvers import Solvers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

File = str | os.PathLike[str]


def synthesize(
    design: Design | File,
    data: Data | None = None,
    *,
    order: int | None = None,
    max_loss: float | None = None,
    prove_optimal: bool = False,
    solver: str | None = None,
    max_iterations: int = Budget.max_iterations,
    time_limit: float = Budget.time_limit,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Design an output-feedback controller from a recording, and certify it for every plant that explains it.

    Parameters
    ----------
    design
        A `Design`, or the path of a design file.
    data
        The recording: a path, or a mapping from each signal's name to its samples. The default is the design's file.
    order
        The most states that the controller may have. By default only its dead states are removed.
    max_loss
        In place of `order`: reduce the controller for as long as the bound rises by at most this many percent.
    prove_optimal
        Also prove a `lower_bound` that holds for every α, within 0.5% of `full_bound`. It takes some tens of solves.
    solver
        A solver that cvxpy has, such as "clarabel". The default is the structured solver, with Clarabel behind it.
    max_iterations, time_limit
        The limits on each solve's iterations, and on the seconds for all solves.
    progress
        Called with a line of text after each iteration.

    Raises
    ------
    InputError
        If the design or the recording is bad, or breaks an assumption of the method.

    Examples
    --------
    The plant y(t) = 2 y(t-1) + u(t-1) is unstable.

    >>> from lmigen import Noise
    >>> design = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(rms=0.01), measures=["y[t-1]"],
    ...                 goal="stabilize")
    >>> synthesize(design, {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]}).status
    'certified'
    """
    solvers, budget = Solvers.named(solver), Budget(max_iterations, time_limit, progress)
    design = design if isinstance(design, Design) else read_design(Path(design))
    return synthesize_with(
        synthesis_module, design, data, solvers, budget, order=order, max_loss=max_loss, prove_optimal=prove_optimal
    )


def certify(result: Result | File, *, exact: bool = False) -> Audit:
    """Check a result, or a saved one, from its own numbers and with no solver.

    With `exact`, the certificate is checked in rational arithmetic, for the very floats that the result holds.
    """
    return audit(result if isinstance(result, Result) else Result.load(result), synthesis_module, exact)


def report(result: Result | File, path: File) -> None:
    """Write a result, or a saved one, as one HTML page that works offline.

    The result's evidence is checked first. A saved result does not hold the recording, so its page lacks those plots.
    """
    from ..reports.page import write_report

    write_report(result if isinstance(result, Result) else Result.load(result), synthesis_module, Path(path))


def plot(result: Result | File, kind: str = "frequency", *, figure: "Figure | None" = None) -> "Figure":
    """One of the report's plots, as a matplotlib figure.

    Parameters
    ----------
    result
        A result, or the path of a saved one.
    kind
        "frequency", "channels", "step", "poles", "plant", "controller", "alpha", "recording" or "residuals".
    figure
        A figure to clear and draw into. Pass `pyplot.figure()` to have `pyplot.show()` open a window.

    Raises
    ------
    InputError
        If the result lacks what the plot shows, such as a controller.
    """
    from ..reports.plots import draw

    return draw(result if isinstance(result, Result) else Result.load(result), synthesis_module, kind, figure)


def solve(
    spec: File,
    data: Mapping[str, Any] | File | None = None,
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
        The path of a spec, or the name of one in the library.
    data
        A mapping from each datum's name to its value, or a .json, .npz or .mat file. The sizes come from it.
    dims
        The sizes that the data leave open.
    solver, max_iterations, time_limit, progress
        As in `synthesize`.
    """
    from ..compiler.pipeline import bind_data

    solvers, budget = Solvers.named(solver), Budget(max_iterations, time_limit, progress)
    given = {} if data is None else data if isinstance(data, Mapping) else read_data(Path(data))
    sizes, values = bind_data(locate(spec), given, dims or {})
    return solve_checked(load_module(locate(spec), sizes), values, solvers, budget)


def check(spec: File) -> None:
    """Prove that a spec is well formed for all sizes, or raise `InputError` with the place, the cause and the fix."""
    from ..compiler.pipeline import check_spec

    check_spec(locate(spec))


def generate(spec: File, dims: Mapping[str, int]) -> str:
    """The source of a spec's Python module for these sizes."""
    from ..compiler.pipeline import generate_source

    return generate_source(locate(spec), dims)


def verify(spec: File, *, only: Collection[str] = (), time_limit: float = VERIFY_SECONDS) -> Verification:
    """Prove, test or refute a spec's claims and the steps of its chains.

    Parameters
    ----------
    spec
        The path of a spec, or the name of one in the library.
    only
        The names of the claims, steps or chains to verify. The default is all.
    time_limit
        The seconds for all claims. Those that it cuts off are undecided.

    Examples
    --------
    >>> verify("hinf_norm_discrete").status
    'verified'
    """
    from ..compiler.pipeline import verify_spec

    return verify_spec(locate(spec), [only] if isinstance(only, str) else only, time_limit)


def show(spec: File) -> Listing:
    """A spec's LMIs, expanded block by block: as `text`, as `latex`, and typeset in a notebook."""
    from ..compiler.pipeline import show_spec

    return show_spec(locate(spec))


def synthesis_module(goal: str, dims: Mapping[str, int]) -> Module:
    """The generated module of a goal."""
    return load_module(SPECS / "synthesis" / f"{goal}.lmi", dims)
