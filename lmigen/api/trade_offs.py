"""Trade-off curves: one spec, solved for each of several values of a datum."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lmigen.base import display
from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.base.data_files import given_data
from lmigen.base.errors import InputError, listing, suggestion
from lmigen.base.resources import locate
from lmigen.base.terminal.options import QUIET_SECONDS
from lmigen.lmi.compiler.cache import parsed_spec
from lmigen.lmi.compiler.values import as_array
from lmigen.lmi.sdp.solution import SUBOPTIMAL, Solution

from .specs import AnySpec, bound, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_LOG_AXIS_RATIO = 100.0  # of the greatest value to the least
_FAILURE_MARKERS = {"infeasible": "x", "unbounded": "v", "undecided": "s"}


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff:
    """The answer of `trade_off`. It prints as a table.

    Attributes
    ----------
    datum
        The name of the datum that was varied.
    values
        Its values, in the order given.
    solutions
        The checked `Solution` for each.
    """

    datum: str
    values: tuple[Any, ...]
    solutions: tuple[Solution, ...]

    def curve(self, of: str | None = None) -> Array:
        """Return the objective, or the scalar variable or output named `of`, for each value. NaN unless certified."""
        points = np.full(len(self.solutions), np.nan)
        for place, solution in enumerate(self.solutions):
            if solution.status == "certified":
                points[place] = _scalar(solution, of)
        return points

    def plot(self, of: str | None = None) -> "Figure":
        """Draw `curve(of)` over the datum. Points that are not certified break the line, and are marked below it."""
        from lmigen.control.reports.pictures import plot_settings
        from lmigen.control.reports.plots import NotebookFigure

        numbers = self._numbers()
        x = np.arange(1.0, len(self.values) + 1) if numbers is None else numbers
        y, order = self.curve(of), np.argsort(x)
        statuses = np.array([solution.status for solution in self.solutions])
        is_loose = np.array([SUBOPTIMAL in solution.message for solution in self.solutions])
        with plot_settings():
            figure = NotebookFigure(figsize=(6, 3.6), layout="constrained")
            axes = figure.subplots()
            axes.plot(x[order], y[order], "o-", color="C0", label="certified")
            if is_loose.any():
                axes.plot(x[is_loose], y[is_loose], "o", color="C0", mfc="white", label="may be far from optimal")
            for status, marker in _FAILURE_MARKERS.items():
                failed = x[statuses == status]
                if failed.size:
                    on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 3}
                    axes.plot(
                        failed, 0 * failed, marker=marker, ls="", color="C3", mfc="white", label=status, **on_axis
                    )
            axes.set_xlabel(self.datum if numbers is not None else f"{self.datum}, by its place in the list")
            axes.set(ylabel=of or "objective", xscale=_scale(x), yscale=_scale(y))
            if len(axes.lines) > 1:
                axes.legend()
        return figure

    def _numbers(self) -> Array | None:
        """Return the values as floats, if each is one real number."""
        try:
            return np.array([as_array(self.datum, value).item() for value in self.values])
        except ValueError:
            return None

    def _table(self) -> list[list[str]]:
        numbers = self._numbers()
        rows = [[self.datum, "status", "objective", "estimated gap"]]
        for place, solution in enumerate(self.solutions):
            objective = "" if solution.objective is None else f"{solution.objective:.6g}"
            gap = "" if solution.gap is None else f"{solution.gap:.0e}"
            if SUBOPTIMAL in solution.message:
                gap = "may be far from optimal"
            value = f"no. {place + 1}" if numbers is None else f"{numbers[place]:.6g}"
            rows.append([value, solution.status, objective, gap])
        filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
        return list(map(list, zip(*filled, strict=True)))

    def __repr__(self) -> str:
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        headings, *rows = self._table()
        return display.card(f"{self.solutions[0].name}, over {self.datum}", display.table(headings, rows))


def trade_off(
    spec: AnySpec,
    data: Any,
    datum: str,
    values: Iterable[Any],
    *,
    dims: Mapping[str, int] | None = None,
    solver: str | None = None,
    max_iterations: int = Budget.max_iterations,
    time_limit: float = Budget.time_limit,
    progress: bool = True,
) -> TradeOff:
    """Solve a spec for each of several values of one datum.

    Parameters
    ----------
    spec, data, dims, solver, max_iterations, time_limit
        As in `solve`. The limits hold for each value.
    datum, values
        The name of a datum or a dim, and its values. They replace any that `data` has.
    progress
        Whether to show a progress bar on standard error, once the run has taken a second.

    Returns
    -------
    TradeOff
        A solution for each value. It prints as a table, and `plot()` draws the curve.

    Examples
    --------
    >>> norms = trade_off("hinf_norm_discrete", {"B": 1, "C": 1, "D": 0}, "A", [0.5, 0.75, 2])
    >>> norms.curve().round(3).tolist(), norms.solutions[2].status
    ([2.0, 4.0, nan], 'infeasible')
    """
    from tqdm import tqdm

    listed = tuple(values) if np.iterable(values) and not isinstance(values, str | Mapping) else ()
    if not listed:
        raise InputError(f"there are no values for {datum}. Give a list of them, as in [1, 2, 5].")
    cases = _cases(spec, given_data(data), datum, listed, dims or {})
    solutions = (
        solve(spec, case, dims=dims, solver=solver, max_iterations=max_iterations, time_limit=time_limit)
        for case in tqdm(cases, desc=datum, unit="solve", delay=QUIET_SECONDS, leave=False, disable=not progress)
    )
    return TradeOff(datum, listed, tuple(solutions))


def _cases(
    spec: AnySpec, given: Mapping[str, Any], datum: str, values: Iterable[Any], dims: Mapping[str, int]
) -> list[dict[str, Any]]:
    """Return the data for each value. All are checked now, so that a bad one does not end a long run."""
    parsed = parsed_spec(locate(spec))
    known = [*parsed.having("data"), *parsed.having("dim")]
    if not isinstance(datum, str) or datum not in known:
        advice = suggestion(str(datum), known) or f" It has {listing(known) or 'none'}."
        raise InputError(f"the spec has no datum {datum}.{advice}")
    if datum in dims:
        raise InputError(f"dims fixes {datum}, which is to be varied. Leave it out there.")
    fixed = {name: given[name] for name in given if name in known or isinstance(given, dict)}
    cases = [fixed | {datum: value} for value in values]
    for number, case in enumerate(cases, 1):
        try:
            bound(spec, case, dims)
        except InputError as error:
            raise InputError(f"with value {number} of {datum}, {error}") from None
    return cases


def _scalar(solution: Solution, name: str | None) -> float:
    """Return a certified solution's objective, or its real scalar value of this name."""
    scalars = {key: value for key, value in solution.values.items() if isinstance(value, float)}
    if name is None and solution.objective is not None:
        return solution.objective
    if name not in scalars:
        what = "objective" if name is None else f"scalar {name}"
        raise InputError(f"the solution has no {what}. Name one of its scalars: {listing(scalars) or 'it has none'}.")
    return scalars[name]


def _scale(points: Array) -> str:
    finite = points[np.isfinite(points)]
    is_wide = finite.size and finite.min() > 0 and finite.max() >= MIN_LOG_AXIS_RATIO * finite.min()
    return "log" if is_wide else "linear"
