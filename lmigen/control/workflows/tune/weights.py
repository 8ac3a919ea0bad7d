"""A tracking goal, written for an identified plant. Frequencies are in radians a sample.

With a bound of 1, the sensitivity lies below 1/tight: under its peak everywhere, and under -3 dB up to the bandwidth.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lmigen.base.arrays import Array
from lmigen.control.design.design import Design
from lmigen.control.design.filters import Filter
from lmigen.control.identification.identify import Identification

PEAK = 2.0  # the usual limit on the sensitivity: it leaves a gain margin of 2 and a phase margin of 29°
STEP = 0.1  # of an output's span: the change of set point that may use all of a control's room
LEAST_STEP, NOISE_PEAK = 0.02, 5.0  # with no limits it may be this small, if that is so many times the noise's rms
STEADY = 1e-3  # a weight must be stable, so `tight` levels off at this share of its corner
RECOVERY = 0.2  # of the bandwidth: the slowest rate at which a load on the control may be worked off
LEAST_FIRM, MOST_FIRM = 1.1, 100.0  # the steady gains between which `firm` is written
_STILL = 1e-7  # a frequency that stands for zero, where an integrator's gain is finite


class Spec(NamedTuple):
    """What a bound of 1 is to mean. `ease` widens the controls' room."""

    bandwidth: float
    peak: float = PEAK
    ease: float = 1.0


@dataclass(frozen=True)
class Tracking:
    """The parts of the goal that no search changes.

    Attributes
    ----------
    units
        Of each set point: a power of ten, which puts outputs of very different sizes on one footing.
    room
        How far each control may move.
    step
        The change of a set point, in its unit, that may move a control so far.
    pairs
        The place of the output that each control follows.
    """

    identified: Identification
    units: Array
    room: Array
    step: float = 1.0
    pairs: tuple[int, ...] = ()

    @classmethod
    def of(cls, identified: Identification) -> "Tracking":
        """For a design with no more outputs than controls."""
        design, values = identified.design, identified.recording.values
        spans, count = np.nanmax(values, axis=0) - np.nanmin(values, axis=0), len(design.outputs)
        units = 10.0 ** np.rint(np.log10(spans[:count] / spans[:count].min()))
        halves = {name: (high - low) / 2 for name, (low, high) in (design.limits or {}).items()}
        room = [halves.get(name, span) for name, span in zip(design.controls, spans[count:], strict=False)]
        goal = cls(identified, units, np.array(room))
        # Noise, drift or a resonance can make a span larger than the controls could hold.
        reach = goal.gain(_STILL) or np.inf
        span = min(float((spans[:count] / units).min()), reach)
        noise = NOISE_PEAK * float((np.nanstd(identified.residuals(), axis=0) / units).max())
        step = STEP * span if halves else min(max(noise, LEAST_STEP * span), STEP * span)
        return replace(goal, step=step, pairs=goal._paired() if design.structure else tuple(range(count)))

    def response(self, angle: float) -> Array:
        """The best-fitting plant's, from each control's room to each set point's unit."""
        fit, design = self.identified.fit, self.identified.design

        def on(name: str) -> Array:
            delays = [np.exp(-1j * angle * term.delay) * (term.name == name) for term in fit.regressors]
            return fit.coefficients @ np.array(delays)

        own, driven = (np.column_stack([on(name) for name in role]) for role in (design.outputs, design.controls))
        return np.linalg.solve(np.eye(len(own)) - own, driven) * self.room / self.units[:, None]

    def gain(self, angle: float) -> float:
        """In the weakest direction."""
        return float(np.linalg.svd(self.response(angle), compute_uv=False)[-1])

    def _paired(self) -> tuple[int, ...]:
        """The pairs whose relative gains at rest are nearest to 1, and positive."""
        steady = self.response(_STILL)
        relative = (steady * np.linalg.pinv(steady).T).real
        distance = abs(np.log(relative.clip(1e-9)))
        return tuple(linear_sum_assignment(distance.T)[1].tolist())

    @property
    def setpoints(self) -> list[str]:
        """A name for each. One that has a unit says so."""
        named = zip(self.identified.design.outputs, self.units, strict=True)
        return [self._unused(f"{name}_setpoint" + f"_e{math.log10(unit):.0f}" * bool(unit > 1)) for name, unit in named]

    def design(self, spec: Spec) -> Design:
        """The identified design, with this goal in place of its own."""
        design, (tight, firm) = self.identified.design, map(self._unused, ("tight", "firm"))
        corner = _warped(spec.bandwidth) * math.sqrt(2 - spec.peak**-2)
        filters = {tight: self._filter(1 / spec.peak, corner, STEADY * corner)}
        # Without `firm`, the best controller cancels a slow plant's lag, and a load then lingers for as long.
        recovery = RECOVERY * spec.bandwidth
        if (steady := min(self.gain(_STILL) / (self.gain(recovery) or np.inf), MOST_FIRM)) > LEAST_FIRM:
            filters[firm] = self._filter(1.0, recovery, recovery / steady)
        errors, aims = [], []
        for name, setpoint, unit in zip(design.outputs, self.setpoints, self.units, strict=True):
            errors.append(f"{unit:g}*" * bool(unit > 1) + f"{setpoint}[t] - {name}[t-1]")
            aims.append(f"{tight}({firm}({errors[-1]}))" if firm in filters else f"{tight}({errors[-1]})")
            aims[-1] += f" / {unit:g}" * bool(unit > 1)
        efforts = zip(design.controls, self.step / spec.ease / self.room, strict=True)
        return replace(
            design,
            filters=filters,
            measures=[errors[place] for place in self.pairs],
            goal="hinf",
            inputs=self.setpoints,
            performance=[*aims, *(f"{weight:.3g}*{name}[t]" for name, weight in efforts)],
        )

    def promised(self, design: Design, bound: float) -> Spec:
        """What a bound shows for a design of this goal, from `tight` as it was written. `firm` is never below 1."""
        tight, period = design.filters[self._unused("tight")], self.identified.sample_time
        (high, corner), (_, pole) = np.array([tight.num, tight.den]) * [1, period or 1.0]
        if tight.domain == "z":
            high, corner, pole = np.array([high - corner, 2 * (high + corner), 2 * (1 + pole)]) / (1 - pole)
        level = 2 * bound**2
        squared = max(corner**2 - level * pole**2, 0.0) / (level - high**2) if level > high**2 else np.inf
        return Spec(2 * math.atan(math.sqrt(squared) / 2), float(bound / high))

    def comments(self, spec: Spec) -> dict[str, str]:
        """For the design file, by key."""
        tight, firm = map(self._unused, ("tight", "firm"))
        form = "(s/peak + corner)/(s + corner/1000)"
        form += ", with s in radians a second" if self.identified.sample_time else ", sampled by Tustin's rule"
        return {
            f"filters {tight}": (
                f"The weight on each error: {form}. Here the peak is {spec.peak:.3g}. A bound of 1 keeps the "
                f"sensitivity below 1/{tight}. Raise the corner for a faster loop, or lower the peak for a safer one."
            ),
            f"filters {firm}": "More weight at low frequencies, so that a load does not linger in a slow plant.",
            "measures": "The error of each loop. The feedback is u = +K·measures.",
            "structure": 'A loop from each measure to the control in the same place: "pi" or "pid". Or leave it out.',
            "limits": "Exported C keeps to these, with anti-windup. The certificate covers only the unsaturated loop.",
            "inputs": "The set points. One whose name ends in _e3 is counted in thousands of its output's unit.",
            "performance outputs": (
                f"The weighted errors, and then the efforts. With a bound of 1, a sinusoidal set point of amplitude "
                f"about {self.step / spec.ease:.3g} moves no control by more than its room: half its range, or with no "
                "limits its span in the recording. Raise a control's weight for gentler action."
            ),
        }

    def _filter(self, high: float, corner: float, pole: float) -> Filter:
        """(high·s + corner)/(s + pole), in seconds where they are known."""
        if period := self.identified.sample_time:
            num, den = [high, corner / period], [1, pole / period]
            return Filter(num=_short(num, 4), den=_short(den, 4), domain="s")
        num, den = [2 * high + corner, corner - 2 * high], [2 + pole, pole - 2]
        return Filter(num=_short([each / den[0] for each in num], 12), den=_short([1, den[1] / den[0]], 12))

    def _unused(self, name: str) -> str:
        return self._unused(f"{name}_") if name in self.identified.design.columns else name


def _warped(angle: float) -> float:
    """The frequency in s that Tustin's rule maps to this one."""
    return 2 * math.tan(angle / 2)


def _short(numbers: list[float], digits: int) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in numbers]
