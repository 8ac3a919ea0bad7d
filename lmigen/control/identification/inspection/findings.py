"""The result of an inspection, and its tables."""

import os
import textwrap
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically
from lmigen.control.design.design import Design
from lmigen.control.design.noise import rounded_up
from lmigen.control.identification.process_model import ProcessModel, describe_process_models

from .design_text import design_text

ARX_KIND = "paper"  # the ARX model's name in JSON. Tables call it "arx", and `--model` takes both.
_WHITE = {None: "", True: "yes", False: "no"}


@dataclass(frozen=True)
class ColumnSummary:
    """A column of the recording. The figures are None if it holds no numbers, or has no role while others do.

    `rows` is its length, where that is not the recording's.
    """

    number: int | None
    heading: str
    name: str | None = None
    role: str | None = None
    mean: float | None = None
    deviation: float | None = None
    least: float | None = None
    most: float | None = None
    missing: int | None = None
    rows: int | None = None


@dataclass(frozen=True)
class LagSummary:
    """The ARX model of one lag, cross-validated on held-out rows.

    Attributes
    ----------
    errors
        For each output, the rms of the one-step prediction error on held-out rows, over the output's deviation.
    correlation, white
        The held-out residual's largest correlation with its past, and whether white noise could have given it.
    least_rms
        The least `rms` under [noise] that explains the whole recording, with noise on every output.
    weakest
        The rms of the combination of regressors that varies least, where each signal has the size 1.
    fault
        Why a design of this lag would be refused or of no use.
    """

    lag: int
    errors: tuple[float, ...]
    correlation: float | None
    white: bool | None
    least_rms: float
    weakest: float
    fault: str | None


@dataclass(frozen=True)
class ModelSummary:
    """The best model of one kind.

    Attributes
    ----------
    lag, coefficients
        How far back its equations reach, and how many numbers were fitted.
    criterion
        The BIC, less that of the recommended model. Lower is better.
    simulation
        For each output, the rms error of simulating held-out rows from the inputs alone, over the output's deviation.
        None if the model diverges, as an unstable one does.
    white
        Whether white noise could have given its residual.
    """

    kind: str
    lag: int
    coefficients: int
    criterion: float
    simulation: tuple[float, ...] | None
    white: bool | None
    recommended: bool


@dataclass(frozen=True)
class Inspection:
    """The result of `inspect`. Printing it gives the tables. Without roles, it has only rows and columns.

    Attributes
    ----------
    excitation
        For each input, the fraction of its size that the past and the other inputs do not predict, at the design's lag.
        It is near 1 for white noise, and near 0 for an input that tells little.
    design
        A design with the recommended model and noise bound, which `synthesize` runs as it is.
    reasons
        Why the design has its `model`, its `lag`, its `noise` and, if any, its `offset`.
    lags, models
        The ARX model at each lag, and the best model of each kind.
    feedback
        The controls that were seen to follow the outputs.
    decimate
        A factor to decimate by, if the sample rate is far above the plant's dynamics.
    process_models
        The recommended model's gain, time constants and dead time for each path, with their intervals.

    Examples
    --------
    >>> from lmigen import inspect
    >>> found = inspect({"u": [0, 1, 0, 1], "y": [2, 2, 4, 4]})
    >>> found.rows, found.columns[1].mean
    (4, 3.0)
    """

    rows: int
    columns: tuple[ColumnSummary, ...]
    sample_time: float | None = None
    lags: tuple[LagSummary, ...] = ()
    excitation: dict[str, float] | None = None
    design: Design | None = None
    reasons: dict[str, str] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    models: tuple[ModelSummary, ...] = ()
    feedback: tuple[str, ...] = ()
    decimate: int | None = None
    process_models: tuple[ProcessModel, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return all fields, in types that JSON can hold."""
        return asdict(self) | {"design": self.design.to_dict() if self.design else None}

    def save_design(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recommended design as a commented TOML file.

        Parameters
        ----------
        path
            The file to write. The recording's path is stored relative to it.
        overwrite
            Whether to replace an existing file. The recording itself is never replaced.
        """
        path = Path(path)
        if self.design is None:
            raise InputError("there is no design without the columns' roles. Give the outputs and the controls.")
        files = self.design.file if isinstance(self.design.file, tuple) else [self.design.file]
        if os.path.exists(path) and any(
            isinstance(file, Path) and file.exists() and path.samefile(file) for file in files
        ):
            raise InputError(f"{path} is the recording. Choose another name for the design, such as design.toml.")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or replace it with --force (overwrite=True).")
        text = design_text(self.design, self.reasons or {}, path.parent)
        write_atomically(path, text.encode(errors="surrogateescape"))

    def __str__(self) -> str:
        spacing = f", {self.sample_time:g} s apart" if self.sample_time else ""
        parts = [f"{self.rows:,} rows{spacing}", self._columns()]
        if self.process_models:
            parts.insert(0, "Plant\n" + _wrapped(describe_process_models(self.process_models), "  "))
        if self.design and self.reasons:
            if self.models:
                parts.append(self._models(self.design))
            if not self.design.model:
                parts.append(self._lags(self.design))
            parts.append("Recommended\n" + _wrapped(_recommendations(self.design, self.reasons), "  "))
        else:
            parts.append("Give the outputs and the controls, by header or by number, to compare models.")
        remarks = [*(f"note: {note}" for note in self.notes), *(f"warning: {warning}" for warning in self.warnings)]
        return "\n\n".join([*parts, _wrapped(remarks, "")]).rstrip()

    def _columns(self) -> str:
        rows = [["column", "header", "role", "mean", "deviation", "least", "most", "missing", "rows", "excitation"]]
        for column in self.columns:
            role = column.role or ""
            role += f" {column.name}" if column.name and column.name != column.heading else ""
            figures = [_figure(value, ".4g") for value in (column.mean, column.deviation, column.least, column.most)]
            excitation = _figure((self.excitation or {}).get(column.name or ""), ".2g")
            counts = [str(column.missing or ""), str(column.rows or "")]
            rows.append([str(column.number or ""), column.heading, role, *figures, *counts, excitation])
        return _aligned(rows)

    def _models(self, design: Design) -> str:
        names = [f"simulation {name}" for name in design.outputs]
        rows = [["model", "lag", "coefficients", "BIC", *names, "white", ""]]
        for model in self.models:
            errors = [f"{100 * error:.3g}%" for error in model.simulation or ()] or ["none"] * len(names)
            figures = [str(model.lag), str(model.coefficients), f"{model.criterion:.1f}", *errors]
            kind = "arx" if model.kind == ARX_KIND else model.kind
            remark = "recommended" if model.recommended else ""
            rows.append([kind, *figures, _WHITE[model.white], remark])
        legend = "A lower BIC is better. Simulation is the error on held-out rows, from the inputs alone."
        return f"{_aligned(rows)}\n{legend}"

    def _lags(self, design: Design) -> str:
        rows = [
            ["lag", *(f"error {name}" for name in design.outputs), "correlation", "white", "least rms", "weakest", ""]
        ]
        for lag in self.lags:
            errors = [f"{100 * error:.3g}%" for error in lag.errors]
            remark = "unusable" if lag.fault else ""
            if lag.lag == design.lag:
                remark = "recommended"
            figures = [
                _figure(lag.correlation, ".2f"),
                _WHITE[lag.white],
                rounded_up(lag.least_rms),
                f"{lag.weakest:.2g}",
            ]
            rows.append([str(lag.lag), *errors, *figures, remark])
        legend = ["Errors, correlation and whiteness are those of one-step predictions on held-out rows."]
        legend += [f"At lag {lag.lag}, {lag.fault}" for lag in self.lags if lag.fault][:1]
        return f"{_aligned(rows)}\n{_wrapped(legend, '')}"


def _recommendations(design: Design, reasons: dict[str, str]) -> list[str]:
    """List each recommended setting with its reason."""
    lines = [f"{name}: {model}." for name, model in (design.model or {}).items()]
    if reasons.get("model"):
        lines.append(reasons["model"])
    if not design.model:
        lines.append(f"lag = {design.lag}: {reasons['lag']}")
    lines.append(f"{design.noise.key} = {getattr(design.noise, design.noise.key):g}: {reasons['noise']}")
    if design.offset:
        lines.append(f'offset = "mean": {reasons["offset"]}')
    return lines


def _figure(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _aligned(rows: list[list[str]]) -> str:
    """Format a table, without the columns that have nothing under their title."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True))


def _wrapped(sentences: list[str], indent: str) -> str:
    return "\n".join(
        textwrap.fill(sentence, 100, initial_indent=indent, subsequent_indent=indent + "  ") for sentence in sentences
    )
