"""The functions that design a controller, and show the result."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from lmigen.base.budget import Budget
from lmigen.control.design.design import Design, File
from lmigen.control.design.design_file import read_design
from lmigen.control.recordings.recording import Data
from lmigen.control.results.result import Result, opened
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.synthesize.main_job import synthesize_with
from lmigen.control.workflows.synthesize.modules import synthesis_module

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lmigen.control.identification.inspection.findings import Inspection
    from lmigen.control.workflows.judge.judging import Judgement
    from lmigen.control.workflows.tune.tracking import Tuning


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

    Returns
    -------
    Result
        The status, and with it the controller, its bound and its certificate, or the proof that there is none.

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
    solver_options = SolverOptions.named(synthesis_module, solver, max_iterations, time_limit, progress)
    design = design if isinstance(design, Design) else read_design(Path(design))
    return synthesize_with(design, data, solver_options, order=order, max_loss=max_loss, prove_optimal=prove_optimal)


def tune(
    data: Data,
    *,
    structure: Literal["pi", "pid", "full"] = "pi",
    peak: float | None = None,
    bandwidth: float | None = None,
    settling_time: float | None = None,
    derivative: Literal["error", "measurement"] | None = None,
    setpoint_weight: float | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    time_limit: float = Budget.time_limit,
    progress: Callable[[str], None] | None = None,
    **reading: Any,
) -> "Tuning":
    """Tune a certified controller that makes each output follow a set point, from a recording.

    Parameters
    ----------
    data, reading
        As in `inspect`, which chooses the model. Give at least `outputs` and `controls`. Unless `model` is given,
        other models are tried if that one has no controller, or fails the tests of its residual.
    structure
        One PI or PID loop for each output, or one controller of full order.
    peak
        The limit on the peak sensitivity, for every plant that explains the recording. The default is 1.6, which is
        eased if no loop keeps it.
    bandwidth, settling_time
        In hertz or in seconds; with no sample time, in cycles a sample or in samples. Give at most one. By default
        the loop has the least integrated error after a load step.
    derivative
        What a PID's derivative acts on. The default is the error.
    setpoint_weight
        The fraction b of the set point that the proportional part sees. The default is the largest that keeps the
        overshoot within 10%, or near its least.
    limits
        The least and the largest value of each control that has them.
    time_limit, progress
        As in `synthesize`.

    Returns
    -------
    Tuning
        The result, the design that was written for it, and the loop's bandwidth, peak and settling time.

    Raises
    ------
    InputError
        If the recording supports no model, or the request makes no sense for it.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> rng = np.random.default_rng(0)
    >>> u = np.repeat(rng.choice([-1.0, 1.0], 20), 15)
    >>> y = lfilter([0, 0.1], [1, -0.9], u) + 0.003 * rng.standard_normal(300)
    >>> tune({"u": u, "y": y}, outputs=["y"], controls=["u"]).status
    'certified'
    """
    from lmigen.control.identification.inspection.inspect import inspect
    from lmigen.control.workflows.tune.tracking import Request, inspect_in_time, tune_loop

    request = Request(structure, peak, bandwidth, settling_time, limits, derivative, setpoint_weight)
    solver_options = SolverOptions.named(synthesis_module, None, Budget.max_iterations, time_limit, progress)

    def inspected(model: str | None) -> "Inspection":
        return inspect_in_time(lambda: inspect(data, progress=progress, model=model, **reading), solver_options.budget)

    model = reading.pop("model", None)
    return tune_loop(inspected(model), data, request, solver_options, inspected if model is None else None)


def judge(
    design: Design | File,
    controller: object,
    data: Data | None = None,
    *,
    solver: str | None = None,
    max_iterations: int = Budget.max_iterations,
    time_limit: float = Budget.time_limit,
    progress: Callable[[str], None] | None = None,
) -> "Judgement":
    """Certify a controller of your own for a design's goal, or find a plant that breaks it, and design one beside it.

    Parameters
    ----------
    controller
        A `Pid`, or a list with one for each control. Or the matrices A, B, C and D in discrete time: as attributes,
        as in a `Controller` or a system of python-control; as a mapping; or in a .json, .npz or .mat file.
        It reads the design's measures, and the feedback is u = +K·measures.
    design, data, solver, max_iterations, time_limit, progress
        As in `synthesize`.

    Returns
    -------
    Judgement
        The verdict on your controller, and lmigen's own result.

    Raises
    ------
    InputError
        If the controller does not fit the design, or as in `synthesize`.

    Examples
    --------
    With the plant y(t) = 0.5 y(t-1) + u(t-1), the loop u(t) = K y(t-1) is stable for K between -1 and 0.5.

    >>> import lmigen
    >>> design = lmigen.Design(outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01),
    ...                        measures=["y[t-1]"], goal="stabilize")
    >>> data = {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 0.5, 0.25, 1.125, -0.4375, -0.21875]}
    >>> judge(design, {"D": [[-0.25]]}, data).status, judge(design, {"D": [[1]]}, data).status
    ('certified', 'refuted')
    """
    from lmigen.control.workflows.judge.judging import judge_controller

    solver_options = SolverOptions.named(synthesis_module, solver, max_iterations, time_limit, progress)
    design = design if isinstance(design, Design) else read_design(Path(design))
    return judge_controller(design, controller, data, solver_options)


def report(result: "Result | Judgement | File", path: File) -> None:
    """Write a result, or a saved one, as one HTML page that works offline.

    The result's evidence is checked first. A saved result does not hold the recording, so its page lacks those plots.
    A `Judgement` gives the page of your controller, with lmigen's beside it.

    Parameters
    ----------
    result
        A `Result`, a `Judgement`, or the path of a saved result.
    path
        The file to write.

    Examples
    --------
    >>> import lmigen
    >>> design = lmigen.Design(outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01),
    ...                        measures=["y[t-1]"], goal="stabilize")
    >>> data = {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]}
    >>> result = lmigen.synthesize(design, data)
    >>> report(result, "report.html")
    """
    from lmigen.control.reports.page import write_report
    from lmigen.control.workflows.judge.judging import Judgement

    shown, ours = (result.yours, result.ours) if isinstance(result, Judgement) else (opened(result), None)
    write_report(shown, synthesis_module, Path(path), ours)


def plot(result: Result | File, kind: str = "frequency", *, figure: "Figure | None" = None) -> "Figure":
    """Draw one of the report's plots.

    Parameters
    ----------
    result
        A result, or the path of a saved one.
    kind
        "frequency", "channels", "step", "margins", "poles", "plant", "controller", "alpha", "recording", "simulation"
        or "residuals".
    figure
        A figure to clear and draw into. Pass `pyplot.figure()` to have `pyplot.show()` open a window.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which a notebook shows and `savefig` writes.

    Raises
    ------
    InputError
        If the result lacks what the plot shows, such as a controller.

    Examples
    --------
    >>> import lmigen
    >>> design = lmigen.Design(outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01),
    ...                        measures=["y[t-1]"], goal="stabilize")
    >>> data = {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]}
    >>> result = lmigen.synthesize(design, data)
    >>> plot(result, "poles").savefig("poles.png")
    """
    from lmigen.control.reports.plots import draw

    return draw(opened(result), synthesis_module, kind, figure)
