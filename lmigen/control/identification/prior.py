"""What a user knows of the plant before any model is fitted."""

import math
from dataclasses import dataclass

from lmigen.base.errors import InputError
from lmigen.control.design import settings
from lmigen.control.design.design import Design
from lmigen.control.design.model import MAX_DELAY, SIGNS, Model

_SAMPLES_ATOL = 1e-6  # a dead time this near to a whole number of samples is that number


@dataclass(frozen=True)
class Prior:
    """What is known of one output, in the terms of `Model`. `at_rest` is None if the data must decide."""

    at_rest: bool | None = None
    integrating: bool = False
    gain_sign: tuple[tuple[str, str], ...] = ()
    delay_range: tuple[tuple[str, tuple[int, int]], ...] = ()

    @classmethod
    def of(cls, model: Model) -> "Prior":
        """Take from a design's model what a user may have said."""
        return cls(None, model.integrating, model.gain_sign, model.delay_range)


def read_priors(
    design: Design,
    sample_time: float | None,
    *,
    gain_sign: str | None,
    dead_time: tuple[float, float] | None,
    integrating: bool,
    at_rest: bool | None,
) -> dict[str, Prior]:
    """Check the options of `inspect`, and return a prior for each output, or none if nothing is known.

    The sign and the dead time are those from the control in the output's own place. A lone output takes them for every
    control.
    """
    if not isinstance(integrating, bool) or not isinstance(at_rest, bool | None):
        raise InputError("integrating and at_rest must each be True or False.")
    if gain_sign is None and dead_time is None and not integrating and at_rest is None:
        return {}
    sign = None if gain_sign is None else settings.choice("the gain's sign", gain_sign, SIGNS)
    delays = None if dead_time is None else _delay_range(dead_time, sample_time)
    priors, controls = {}, list(design.controls)
    for place, output in enumerate(design.outputs):
        own = controls if len(design.outputs) == 1 else controls[place : place + 1]
        signs = tuple((name, sign) for name in own if sign)
        priors[output] = Prior(at_rest, integrating, signs, tuple((name, delays) for name in own if delays))
    return priors


def _delay_range(dead_time: object, sample_time: float | None) -> tuple[int, int]:
    """Convert a range of dead times to one of delays, which are one sample longer."""
    if not isinstance(dead_time, list | tuple) or len(dead_time) != 2:
        raise InputError(f"the dead time must be its least and its largest value, such as (2, 8), not {dead_time!r}.")
    least, largest = (settings.number("each end of the dead time", end) / (sample_time or 1) for end in dead_time)
    if not 0 <= least <= largest:
        raise InputError(f"the dead time runs from {dead_time[0]:g} to {dead_time[1]:g}. Give 0 ≤ least ≤ largest.")
    if least >= MAX_DELAY:
        raise InputError(f"a dead time of {dead_time[0]:g} is {least:.3g} samples. Check its unit, or decimate.")
    return math.floor(least + _SAMPLES_ATOL) + 1, math.ceil(min(largest - _SAMPLES_ATOL, MAX_DELAY - 1)) + 1
