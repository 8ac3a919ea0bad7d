"""The settings of a tracking loop: the table `[tuning]`, and the set point's path into the controller."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from lmigen.base.errors import InputError

from . import settings
from .signals import Expression, Filtered, Sample, Sum

DEFAULT_PEAK = 1.6  # of the sensitivity: it leaves a gain margin of 2.7 and a phase margin of 36°
MIN_PEAK, MAX_PEAK = 1.02, 20.0


@dataclass(frozen=True, kw_only=True)
class TuningGoal:
    """The table `[tuning]`: keep the H∞ bound within `peak`, and then reject loads as well as can be.

    Attributes
    ----------
    peak
        The limit on the certified peak sensitivity.
    bandwidth, settling_time
        In hertz or in seconds, and with no sample time in cycles a sample or in samples. With one of them, the loop is
        a gentle one of that speed.
    effort, noise_gain
        For some of the controls: the limits on the peak gain, and on the rms gain for white noise, from the errors to
        that control. They hold on the nominal plant, with each error counted in its set point's unit.
    """

    peak: float = DEFAULT_PEAK
    bandwidth: float | None = None
    settling_time: float | None = None
    effort: Mapping[str, float] | None = None
    noise_gain: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "peak", settings.number("the peak", self.peak))
        if not MIN_PEAK <= self.peak <= MAX_PEAK:
            raise InputError(
                f"the peak is {self.peak:g}, but must lie between {MIN_PEAK:g} and {MAX_PEAK:g}. It is a ratio, not "
                "decibels: 1.4 gives a cautious loop, and 2 a fast one."
            )
        if self.bandwidth is not None and self.settling_time is not None:
            raise InputError("both a bandwidth and a settling time were given, but each decides the other. Give one.")
        for key in ("bandwidth", "settling_time"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, _positive(f"the {key.replace('_', ' ')}", getattr(self, key)))

    @classmethod
    def read(cls, given: object, controls: Collection[str]) -> "TuningGoal":
        """Check the table, or a goal that was built before, for a design with these controls."""
        table = settings.table("[tuning]", given.to_dict() if isinstance(given, cls) else given, TUNING_KEYS)
        for key in {"effort", "noise_gain"} & set(table):
            limits = settings.table(key, table[key], controls)
            table[key] = {name: _positive(f"the {key} of {name}", limit) for name, limit in limits.items()} or None
        return cls(**table)

    def to_dict(self) -> dict[str, Any]:
        """Return the table as a design file writes it."""
        return {key: value for key, value in vars(self).items() if value is not None}


TUNING_KEYS = tuple(entry.name for entry in fields(TuningGoal))


class TrackingError(NamedTuple):
    """The signal unit·setpoint[t] - output[t-1]."""

    setpoint: str
    output: str
    unit: float


def tracking_errors(
    measures: Sequence[Expression], outputs: Collection[str], recorded: Collection[str]
) -> tuple[TrackingError, ...]:
    """Read each measure as a tracking error. The result is empty unless all are, each with signals of its own."""
    errors = [error for measure in measures if (error := _as_error(measure.terms, outputs))]
    setpoints, followers = {error.setpoint for error in errors}, {error.output for error in errors}
    if not len(setpoints) == len(followers) == len(measures) or setpoints & set(recorded):
        return ()
    return tuple(errors)


def sensitivity_filter(
    measures: Sequence[Expression], errors: Sequence[TrackingError], performance: Sequence[Expression]
) -> str | None:
    """Find the filter through which the performance outputs are the errors, each divided by its unit.

    Return its name, or "" if there is no filter. Return None if the performance outputs are anything else.
    """
    if not errors or len(performance) != len(errors):
        return None
    names = set()
    for measure, error, output in zip(measures, errors, performance, strict=True):
        (term, weight), *others = output.terms
        if isinstance(term, Filtered) and not others:
            name, terms = term.name, {inner: weight * factor for inner, factor in term.argument}
        else:
            name, terms = "", dict(output.terms)
        if terms != {inner: factor * (1 / error.unit) for inner, factor in measure.terms}:
            return None
        names.add(name)
    return names.pop() if len(names) == 1 else None


def read_setpoint_weights(given: object, loops: int) -> tuple[float, ...]:
    """Check for one weight from 0 to 1 for each loop. A single number serves all of them."""
    weights = settings.matrix("setpoint_weight", given).ravel().tolist()
    if len(weights) not in (1, loops) or not all(0 <= weight <= 1 for weight in weights):
        raise InputError(f"setpoint_weight is {given!r}. Give a number from 0 to 1, or one for each of the measures.")
    return tuple(weights * (loops // len(weights)))


def _as_error(terms: Sum, outputs: Collection[str]) -> TrackingError | None:
    samples = {term: weight for term, weight in terms if isinstance(term, Sample)}
    followers = [term for term, weight in samples.items() if term.name in outputs and (term.delay, weight) == (1, -1)]
    setpoints = [term for term, weight in samples.items() if not term.delay and weight > 0]
    if len(terms) != 2 or not (followers and setpoints):
        return None
    return TrackingError(setpoints[0].name, followers[0].name, samples[setpoints[0]])


def _positive(key: str, value: object) -> float:
    number = settings.number(key, value)
    if number <= 0:
        raise InputError(f"{key} must be positive, but it is {number:g}.")
    return number
