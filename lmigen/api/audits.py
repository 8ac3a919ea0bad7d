"""The function that checks an answer again."""

from pathlib import Path
from typing import Any

from lmigen.base.data_files import given_data
from lmigen.base.errors import InputError
from lmigen.control.results.recheck import Audit, audit
from lmigen.control.results.result import Result, opened
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.lmi.compiler.values import with_data_notes
from lmigen.lmi.sdp.rechecking import read_solution, recheck
from lmigen.lmi.sdp.solution import Solution

from .specs import AnySpec, File, bound


def certify(
    result: Result | Solution | File,
    *,
    exact: bool = False,
    spec: AnySpec | None = None,
    data: Any = None,
) -> Audit:
    """Check a result or a solution, or a saved one, from its own numbers and with no solver.

    Parameters
    ----------
    result
        A `Result` or a `Solution`, or the path of a saved one.
    exact
        Check a result in rational arithmetic, for the very floats that it holds. A solution's Farkas certificate
        or ray is always checked so, and its point wherever bounds on the rounding leave a doubt.
    spec, data
        For a solution, which does not hold them: what was solved, as in `solve`.

    Returns
    -------
    Audit
        The status that the evidence shows, or "rejected".

    Examples
    --------
    >>> from lmigen import solve
    >>> unstable = {"A": [[1.0]]}
    >>> certify(solve("lyapunov_continuous", unstable), spec="lyapunov_continuous", data=unstable).status
    'infeasible'
    """
    if spec is None and data is None and not isinstance(result, Solution):
        return audit(opened(result), synthesis_module, exact)
    if spec is None or isinstance(result, Result):
        raise InputError("a solution is checked with its spec and its data, and a design's result with neither.")
    stored = result.to_dict() if isinstance(result, Solution) else read_solution(Path(result))
    given = given_data(data)
    module, values = bound(spec, given, stored.get("dims", {}))
    status, message = recheck(module, values, stored)
    return Audit(status, with_data_notes(message, module, given))
