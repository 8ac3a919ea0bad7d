"""The saturation limits of the actuators."""

from collections.abc import Collection

from lmigen.base.errors import InputError

from . import settings

Limits = dict[str, tuple[float, float]]


def read_limits(given: object, controls: Collection[str]) -> Limits:
    """Read the least and the largest value of some of the controls, in the recording's units.

    >>> read_limits({"u": [0, 100]}, ["u", "v"])
    {'u': (0.0, 100.0)}
    """
    limits = {}
    for name, pair in settings.table("limits", given, controls).items():
        ends = settings.matrix(f"the limits of {name}", pair).ravel().tolist()
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(f"the limits of {name} are {ends}. Give the least value and then a larger one.")
        limits[name] = (ends[0], ends[1])
    return limits
