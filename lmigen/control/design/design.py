"""A design: which signals were recorded, how noisy they are, and what the controller must achieve."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from lmigen.base.errors import InputError, suggestion

from . import settings
from .actuators import read_limits
from .filters import Filter
from .model import Model, read_models
from .noise import Noise
from .signals import NAME, Expression, Filtered, Sample, parse
from .supply import Supply
from .tables import (
    OPTIONAL_TABLES,
    ROLES,
    TABLES,
    Columns,
    check_places,
    read_column,
    read_columns,
    read_filters,
    to_json_types,
)
from .tracking import TrackingError, TuningGoal, read_setpoint_weights, sensitivity_filter, tracking_errors

Goal = Literal["hinf", "h2", "dissipative", "stabilize"]
Multiplier = Literal["constant", "dynamic"]
File = str | os.PathLike[str]

NOISE = "noise"
_GOALS = ("hinf", "h2", "dissipative", "stabilize")


@dataclass(frozen=True, kw_only=True)
class Design:
    """The settings of a synthesis: everything but the samples. An invalid one raises `InputError`.

    Parameters
    ----------
    outputs, controls, disturbances
        The recorded y, u and w: names, or a mapping from each name to a header or to a column number from 1.
    lag
        How many past samples of each signal determine the next output. A `model` needs none, and may not reach
        further back than one that is given.
    model
        In place of the ARX model: for each output, the keys of its table under `[model]`.
    noise
        The bound on the noise in the recording.
    measures
        The controller's inputs y_c, as signal expressions. The feedback is u = +K y_c.
    structure
        "pi" or "pid": one such loop from each measure to the control in the same place. By default, any controller.
    limits
        The least and the largest value of each control that has them. Exported C keeps to them, with anti-windup.
    goal
        "hinf", "h2", "dissipative" or "stabilize".
    performance
        The performance outputs z, as signal expressions.
    inputs
        The performance inputs: recorded disturbances, "noise", or new names that only expressions use.
        The default is the recorded disturbances, or "noise" where there are none.
    supply
        The supply rate, for the goal "dissipative".
    filters
        The filters that expressions apply, by name.
    sample_time
        Seconds between samples. It labels the result, and samples the filters that are given in s.
    time
        The header or number of a time column. It gives the sample time, and no regression row spans its gaps.
    missing
        "drop" leaves out the regression rows that hold a missing value. By default such a value is an error.
    sheet
        The sheet to read, where a workbook has several.
    decimal
        "point" or "comma": a text file's decimal mark, where the file does not show it. The other may group thousands.
    resample
        A step in seconds, for rows that were logged on change: each value is held until the next. It needs `time`.
    offset
        "mean" fits a constant term, and the controller works on deviations from an equilibrium.
    file
        The recording to read when no other is given, or a list of them for several experiments.
    rows
        The first and the last row to use, counted from 1 and through all the experiments.
    decimate
        Keep one row in so many, and design for that slower rate.
    multiplier
        "constant" is the paper's certificate, which also covers a plant that drifts within the set. "dynamic" filters
        the multiplier, which gives tighter bounds for a plant that does not change.
    tuning
        The keys of the table `[tuning]`. With it the goal's bound is a limit, and the controller is the one that
        rejects loads best within it.
    setpoint_weight
        The fraction b of the set point that the proportional part sees, for all loops or for each. The default is 1,
        or under `tuning` what keeps the overshoot moderate.
    derivative
        "measurement" keeps the set point out of a PID's derivative. The default is "error".

    Examples
    --------
    >>> design = Design(outputs=["y"], controls=["u"], lag=2, noise=Noise(rms=0.01), measures=["y[t-1]"],
    ...                 goal="hinf", performance=["y[t-1]", "0.1*u[t]"])
    >>> design.input_names
    ('noise',)
    >>> Design.from_dict(design.to_dict()) == design
    True
    """

    outputs: Columns
    controls: Columns
    disturbances: Columns = ()
    lag: int = 0
    noise: Noise
    measures: Sequence[str]
    goal: Goal
    performance: Sequence[str] = ()
    inputs: Sequence[str] | None = None
    supply: Supply | None = None
    structure: Literal["pi", "pid"] | None = None
    limits: Mapping[str, tuple[float, float]] | None = None
    filters: Mapping[str, Filter] = field(default_factory=dict)
    sample_time: float | None = None
    offset: Literal["mean"] | None = None
    file: File | Sequence[File] | None = None
    time: str | int | None = None
    missing: Literal["drop"] | None = None
    sheet: str | None = None
    model: Mapping[str, Model] | None = None
    rows: tuple[int, int] | None = None
    decimate: int | None = None
    decimal: Literal["point", "comma"] | None = None
    resample: float | None = None
    multiplier: Multiplier = "constant"
    tuning: TuningGoal | None = None
    setpoint_weight: Sequence[float] | None = None
    derivative: Literal["error", "measurement"] | None = None

    def __post_init__(self) -> None:
        for key, value in self._normalized().items():
            object.__setattr__(self, key, value)
        self._check_names()
        self._check_expressions()
        self._check_goal()
        self._check_tracking()

    @property
    def columns(self) -> dict[str, str | int]:
        """Each recorded signal's header or column number: outputs, then controls, then disturbances."""
        roles = (self.outputs, self.controls, self.disturbances)
        return {name: role[name] if isinstance(role, Mapping) else name for role in roles for name in role}

    @property
    def input_names(self) -> tuple[str, ...]:
        """`inputs`, or its default."""
        return (tuple(self.disturbances) or (NOISE,)) if self.inputs is None else tuple(self.inputs)

    def expressions(self) -> tuple[list[Expression], list[Expression]]:
        """Parse `measures` and `performance`, and return a list of expressions for each."""
        return (
            [parse(f"entry {place} of measures", text) for place, text in enumerate(self.measures, 1)],
            [parse(f"performance output {place}", text) for place, text in enumerate(self.performance, 1)],
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the tables and keys of a design file, in types that JSON can hold."""
        tables = {
            "data": {key: getattr(self, key) for key in TABLES["data"]},
            "model": {name: model.to_dict() for name, model in (self.model or {}).items()},
            "noise": self.noise.to_dict(),
            "filters": {name: entry.to_dict() for name, entry in self.filters.items()},
            "controller": {key: getattr(self, key) for key in TABLES["controller"]},
            "performance": {
                "goal": self.goal,
                "inputs": self.inputs,
                "outputs": self.performance,
                "supply": self.supply.to_dict() if self.supply else None,
            },
            "certificate": {} if self.multiplier == "constant" else {"multiplier": self.multiplier},
            "tuning": self.tuning.to_dict() if self.tuning else {},
        }
        return {
            title: {key: to_json_types(value) for key, value in table.items() if value is not None}
            for title, table in tables.items()
            if table
        }

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Design":
        """Build a design from a design file's `tables`, as `to_dict` returns them. An unknown key is an error."""
        check_places(tables)
        given = settings.table("the design", tables, TABLES)
        missing = [f"[{title}]" for title in TABLES if title not in given and title not in OPTIONAL_TABLES]
        if missing:
            raise InputError(f"the design lacks {', '.join(missing)}. Add each as a heading, with its keys below it.")
        required = ("outputs", "controls") if "model" in given else ("outputs", "controls", "lag")
        data = settings.table("[data]", given["data"], TABLES["data"], required)
        data["model"] = given.get("model")
        noise = settings.table("[noise]", given["noise"], TABLES["noise"])
        controller = settings.table("[controller]", given["controller"], TABLES["controller"], ("measures",))
        performance_keys = settings.table("[performance]", given["performance"], TABLES["performance"], ("goal",))
        if "supply" in performance_keys:
            performance_keys["supply"] = Supply(
                **settings.table("supply", performance_keys["supply"], ("Q", "S", "R"), ("Q", "R"))
            )
        performance_keys["performance"] = performance_keys.pop("outputs", ())
        certificate = settings.table("[certificate]", given.get("certificate", {}), TABLES["certificate"])
        others = {"noise": Noise(**noise), "filters": given.get("filters", {}), "tuning": given.get("tuning")}
        return cls(**data, **controller, **performance_keys, **certificate, **others)

    def _normalized(self) -> dict[str, Any]:
        """Check each setting, and return it in a canonical form so that equal designs compare equal."""
        if not isinstance(self.noise, Noise):
            raise InputError(f"noise must be a Noise, such as Noise(rms=0.01), but it is {self.noise!r}.")
        if not isinstance(self.supply, Supply | None):
            raise InputError(f"supply must be a Supply, such as Supply(Q=-4, R=1), but it is {self.supply!r}.")
        values: dict[str, Any] = {role: read_columns(role, getattr(self, role)) for role in ROLES}
        values |= self._model_and_lag(values["outputs"], (*values["controls"], *values["disturbances"]))
        values |= self._data_options() | self._text_options()
        values["goal"] = settings.choice("goal", self.goal, _GOALS)
        values["multiplier"] = settings.choice("multiplier", self.multiplier, ("constant", "dynamic"))
        values["measures"] = settings.texts("measures", self.measures)
        values["performance"] = settings.texts("the performance outputs", self.performance)
        values["filters"] = read_filters(self.filters)
        if self.inputs is not None:
            values["inputs"] = settings.texts("inputs", self.inputs)
        if self.structure is not None:
            settings.choice("structure, where it is given,", self.structure, ("pi", "pid"))
            if len(values["measures"]) != len(values["controls"]):
                raise InputError(
                    f'the structure "{self.structure}" has one loop for each control, so measures must have as many '
                    "entries as controls. List the error of each loop, in the order of the controls."
                )
        if self.limits is not None:
            values["limits"] = read_limits(self.limits, values["controls"]) or None
        return values | self._tracking_options(values["controls"], len(values["measures"]))

    def _tracking_options(self, controls: Columns, loops: int) -> dict[str, Any]:
        """Check the keys of a tracking loop, and return those that are given."""
        values: dict[str, Any] = {}
        if self.tuning is not None:
            values["tuning"] = TuningGoal.read(self.tuning, controls)
        if self.setpoint_weight is not None:
            values["setpoint_weight"] = read_setpoint_weights(self.setpoint_weight, loops)
        if self.derivative is not None:
            settings.choice("derivative, where it is given,", self.derivative, ("error", "measurement"))
            if self.structure != "pid":
                raise InputError('only the structure "pid" has a derivative. Ask for that, or leave derivative out.')
        return values

    def _data_options(self) -> dict[str, Any]:
        """Check the optional keys of `[data]`, and return those that have a canonical form."""
        values: dict[str, Any] = {}
        if self.rows is not None:
            values["rows"] = settings.span("rows", self.rows)
        if self.decimate is not None:
            values["decimate"] = settings.count("decimate", self.decimate)
        if self.offset is not None:
            settings.choice("offset, where it is given,", self.offset, ("mean",))
        if self.sample_time is not None:
            values["sample_time"] = settings.number("sample_time", self.sample_time)
            if values["sample_time"] <= 0:
                raise InputError(f"sample_time must be positive, but it is {self.sample_time}.")
        if self.time is not None:
            values["time"] = read_column("the time", self.time)
        if self.missing is not None:
            settings.choice("missing, where it is given,", self.missing, ("drop",))
        if isinstance(self.file, list | tuple) and self.file:
            values["file"] = tuple(settings.path("each file", file) for file in self.file)
        elif self.file is not None:
            values["file"] = settings.path("file", self.file)
        return values

    def _text_options(self) -> dict[str, Any]:
        """Check the keys of `[data]` that say how to read an export, and return those that have a canonical form."""
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet must be the name of a sheet, in quotes, but it is {self.sheet!r}.")
        if self.decimal is not None:
            settings.choice("decimal, where it is given,", self.decimal, ("point", "comma"))
        if self.resample is None:
            return {}
        step = settings.number("resample", self.resample)
        if step <= 0 or self.time is None:
            raise InputError("resample is a positive step in seconds, and needs the time column. Give time too.")
        return {"resample": step}

    def _model_and_lag(self, outputs: Columns, inputs: tuple[str, ...]) -> dict[str, Any]:
        """Check the lag and any `[model]`. With a model, the lag defaults to its longest delay."""
        if self.model is None or not (outputs and inputs):
            return {"lag": settings.count("lag", self.lag)}
        models = read_models(self.model, list(outputs), inputs)
        model_lag = max(model.lag for model in models.values())
        lag = settings.count("lag", self.lag or model_lag)
        if lag < model_lag:
            raise InputError(
                f"the model reaches {model_lag} samples back, but lag is {lag}. A model needs no lag: remove it."
            )
        if self.noise.confidence is None:
            raise InputError(
                f"a [model] takes its noise bound as a confidence, not as {self.noise.key}. "
                "Write confidence = 0.95 under [noise], or remove [model] to use the ARX model."
            )
        return {"model": models, "lag": lag}

    def _check_names(self) -> None:
        for key in ("outputs", "controls", "measures"):
            if not getattr(self, key):
                raise InputError(f"{key} is empty. List at least one.")
        names = [*self.outputs, *self.controls, *self.disturbances, *self.filters]
        for name in (*names, *self.input_names):
            if not isinstance(name, str) or not NAME.fullmatch(name):
                raise InputError(
                    f"{name!r} cannot be a name: use letters, digits and underscores, and begin with a letter. "
                    f'To read a column with this header, name it in a table, as in {{ level = "{name}" }}.'
                )
            if names.count(name) > 1 or self.input_names.count(name) > 1:
                raise InputError(f"the name {name} is given twice. Give each signal and filter a name of its own.")
        if NOISE in names:
            raise InputError(f'the name {NOISE} is reserved. Choose another, as in {{ hiss = "{NOISE}" }}.')
        for name in self.input_names:
            if name in names and name not in self.disturbances:
                raise InputError(
                    f"inputs lists {name}, which is an output, a control or a filter. "
                    f"List recorded disturbances, {NOISE}, or new names."
                )

    def _check_expressions(self) -> None:
        measures, performance = self.expressions()
        measured = {term for expression in measures for term in expression.walk()}
        used = set()
        for expression in (*measures, *performance):
            for term in expression.walk():
                used.add(term.name)
                if isinstance(term, Filtered):
                    fault = self._filter_error(term, measured=term in measured)
                else:
                    fault = self._sample_error(term, measured=expression in measures)
                if fault:
                    raise expression.error(term.column, fault)
        drivers = (*self.disturbances, NOISE)
        for name in self.input_names:
            if name not in drivers and name not in used:
                raise InputError(
                    f"the input {name} reaches nothing: it is not a recorded disturbance, and no expression uses it."
                    f"{suggestion(name, drivers)} The inputs that drive the plant are {', '.join(drivers)}."
                )

    def _filter_error(self, term: Filtered, *, measured: bool) -> str | None:
        """Return what is wrong with this use of a filter, or None."""
        if term.name in (*self.columns, *self.input_names):
            return f"{term.name} is a signal, not a filter. Give it a time in square brackets, as in {term.name}[t-1]."
        if term.name not in self.filters:
            return f"there is no filter {term.name}.{suggestion(term.name, self.filters)} Define it under [filters]."
        continuous = self.filters[term.name].domain == "s"
        if continuous and self.sample_time is None and self.time is None:
            return f"the filter {term.name} is in s, so it needs the sample time. Give sample_time or time in [data]."
        if not measured and not self.filters[term.name].stable:
            fix = 'inside the unit circle, such as from 1 to 0.999; or add domain = "s" if it is in continuous time'
            fix = "into the left half plane, such as from 0 to -0.001" if continuous else fix
            return f"the filter {term.name} is not stable, and the controller does not see it. Move its poles {fix}."
        return None

    def _sample_error(self, term: Sample, *, measured: bool) -> str | None:
        """Return what is wrong with this use of a signal, or None."""
        name, earlier = term.name, Sample(term.name, 1)
        known = [*self.columns, *(entry for entry in self.input_names if entry != NOISE)]
        if name == NOISE:
            return f"{NOISE} drives the plant and cannot stand in an expression. For sensor noise, use a new input."
        if name in self.filters:
            return f"{name} is a filter, not a signal. Apply it to one, as in {name}({next(iter(self.outputs))}[t-1])."
        if name not in known:
            return f"there is no signal {name}.{suggestion(name, known)} If it is a new input, list it in inputs."
        if name in self.disturbances and name not in self.input_names and self.goal != "stabilize":
            return f"the disturbance {name} is held at zero, because inputs does not list it. Add it to inputs."
        if name in self.outputs and not term.delay:
            return f"{term} is not available: an output is known one sample later. Write {earlier}."
        if name in self.controls and not term.delay and measured:
            return f"the controller cannot measure {term}, which it is about to compute. Write {earlier}."
        return None

    def _check_goal(self) -> None:
        channels = self.noise.directions(len(self.outputs)).shape[1]
        if self.goal != "stabilize" and not (self.performance and self.input_names):
            missing = "inputs" if self.performance else "outputs"
            raise InputError(f'the goal "{self.goal}" needs performance {missing}. List some, or use "stabilize".')
        if self.supply is None:
            if self.goal == "dissipative":
                raise InputError('the goal "dissipative" needs a supply rate. Add supply, with its Q, S and R.')
            return
        if self.goal != "dissipative":
            raise InputError(f'the goal "{self.goal}" takes no supply. Remove it, or use the goal "dissipative".')
        inputs = sum(channels if name == NOISE else 1 for name in self.input_names)
        for key, kind, size in (("Q", "input", inputs), ("R", "output", len(self.performance))):
            rows = len(getattr(self.supply, key))
            if rows != size:
                raise InputError(
                    f"supply {key} is {rows} by {rows}, but must be {size} by {size}: "
                    f"one row for each performance {kind}."
                )

    def _check_tracking(self) -> None:
        if not (self.tuning or self.setpoint_weight or self.derivative):
            return
        if not errors_of(self):
            raise InputError(
                "[tuning], setpoint_weight and derivative need each measure to be a set point less an output of its "
                'own, as in measures = ["r[t] - y[t-1]"], with r in inputs. Write them so, or leave those keys out.'
            )
        if self.setpoint_weight and not (self.structure or self.tuning):
            raise InputError('setpoint_weight needs integral action. Add structure = "pi" or "pid", or [tuning].')
        if self.tuning and sensitivity_weight(self) is None:
            raise InputError(
                '[tuning] limits the sensitivity, so the goal must be "hinf", with the set points as its inputs and '
                "the measures as its outputs, in their order and through one filter at most. For any other goal, "
                "remove [tuning]."
            )
        if self.tuning and self.multiplier != "dynamic":
            raise InputError('[tuning] needs multiplier = "dynamic". Add that under [certificate].')
        if self.tuning and len(self.measures) > len(self.controls):
            raise InputError("[tuning] needs a control for each set point. Remove some of the measures.")


def errors_of(design: Design) -> tuple[TrackingError, ...]:
    """Read each measure of a design as a tracking error. The result is empty unless all are."""
    return tracking_errors(design.expressions()[0], design.outputs, design.columns)


def sensitivity_weight(design: Design) -> Filter | None:
    """Return W if the design's goal is ‖W S‖∞, with S the sensitivity from its set points to its errors."""
    errors = errors_of(design)
    if design.goal != "hinf" or set(design.input_names) != {error.setpoint for error in errors}:
        return None
    measures, performance = design.expressions()
    name = sensitivity_filter(measures, errors, performance)
    if name is None:
        return None
    return design.filters[name] if name else Filter(num=[1], den=[1])


def bounds_sensitivity(design: Design) -> bool:
    """Tell whether the design's H∞ bound is one on the peak sensitivity itself."""
    weight = sensitivity_weight(design)
    return weight is not None and weight.num == weight.den == (1.0,)
