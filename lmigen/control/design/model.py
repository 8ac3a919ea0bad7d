"""The structure of one output's `[model]`: output error, Box-Jenkins or ARMAX, with its orders and delays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from lmigen.base.errors import InputError

from . import settings

OUTPUT_ERROR, BOX_JENKINS, ARMAX = "output-error", "box-jenkins", "armax"
KINDS = (OUTPUT_ERROR, BOX_JENKINS, ARMAX)
ARX = "arx"
_ABBREVIATIONS = {"oe": OUTPUT_ERROR, "bj": BOX_JENKINS}
# Beyond this order a polynomial's coefficients no longer fix its roots in double precision.
_MAX_ORDER = 20
MAX_DELAY = 999
_MAX_ROW = 10**9
_REQUIRED_KEYS = ("kind", "poles", "paths")
_NOISE_KEYS = ("noise_poles", "noise_zeros")
_CONDITION_KEYS = ("integrating", "rest", "load_steps", "gain_sign", "delay_range")
SIGNS = ("positive", "negative")


class Branch(NamedTuple):
    """The path from one input: its samples from `delay` to `delay + zeros` rows back act on the output."""

    source: str
    delay: int
    zeros: int = 0

    @property
    def delays(self) -> range:
        return range(self.delay, self.delay + self.zeros + 1)


@dataclass(frozen=True)
class Model:
    """The structure y = Σ B/F·input + H e, with white e, and H = 1 (output-error), C/D (box-jenkins) or C/F (armax).

    In the usual notation nf is `poles`, nc is `noise_zeros` and nd is `noise_poles`. Each path has a B of its own, with
    nk = `delay` and nb = `zeros` + 1.

    Attributes
    ----------
    integrating
        Whether F has the factor 1 - q⁻¹, beside its `poles`.
    rest
        Each input with the value that it held before the first row, while the plant was at rest. If this is empty, the
        initial state is unknown.
    load_steps
        The rows, counted from 1 among those used, at which an unrecorded load stepped. Each step's size is fitted.
    gain_sign, delay_range
        What is known of some inputs: "positive" or "negative", and the least and the largest `delay`. The controller
        is cross-validated only on structures that agree with them.
    """

    kind: str
    poles: int
    paths: tuple[Branch, ...]
    noise_poles: int = 0
    noise_zeros: int = 0
    integrating: bool = False
    rest: tuple[tuple[str, float], ...] = ()
    load_steps: tuple[int, ...] = ()
    gain_sign: tuple[tuple[str, str], ...] = ()
    delay_range: tuple[tuple[str, tuple[int, int]], ...] = ()

    @property
    def order(self) -> int:
        """The degree of F, with any integrator."""
        return self.poles + 1 if self.integrating else self.poles

    @property
    def lag(self) -> int:
        """The longest delay in the plant's difference equation."""
        return max(1, self.order, *(path.delay + path.zeros for path in self.paths))

    @property
    def coefficients(self) -> int:
        """The number of the plant's coefficients: those of F and of each B."""
        return self.poles + sum(path.zeros + 1 for path in self.paths)

    @property
    def states(self) -> int:
        """The order of the predictor, and so the number of its unknown initial conditions."""
        if self.kind == ARMAX:
            return max(self.noise_zeros, self.noise_poles)
        return max(self.noise_zeros + self.order, self.noise_poles)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of a design file."""
        paths = {path.source: {"delay": path.delay, "zeros": path.zeros} for path in self.paths}
        optional = {key: getattr(self, key) for key in (*_NOISE_KEYS, "integrating")} | {
            "rest": dict(self.rest),
            "load_steps": list(self.load_steps),
            "gain_sign": dict(self.gain_sign),
            "delay_range": {name: list(ends) for name, ends in self.delay_range},
        }
        given = {key: value for key, value in optional.items() if value}
        return {"kind": self.kind, "poles": self.poles, "paths": paths, **given}

    def __str__(self) -> str:
        parts = [self.kind, f"poles = {self.poles}{' and an integrator' if self.integrating else ''}"]
        parts += [f"delay = {path.delay} and zeros = {path.zeros} from {path.source}" for path in self.paths]
        parts += [f"{key} = {getattr(self, key)}" for key in _NOISE_KEYS if getattr(self, key)]
        if self.rest:
            parts.append(f"from rest at {' and '.join(f'{name} = {level:g}' for name, level in self.rest)}")
        parts += [f"a load step in row {row}" for row in self.load_steps]
        return ", ".join(parts)


def read_models(given: object, outputs: Sequence[str], inputs: Sequence[str]) -> dict[str, Model]:
    """Read a model for each output, in the outputs' order, from the tables of a design."""
    tables = settings.table("[model]", given, outputs, outputs)
    return {name: _model(f"[model.{name}]", tables[name], inputs) for name in outputs}


def read_kind(key: str, given: object) -> str:
    """Return one of `KINDS`, or `ARX`, from its name or its abbreviation."""
    if isinstance(given, str) and given in _ABBREVIATIONS:
        return _ABBREVIATIONS[given]
    return settings.choice(key, given, (ARX, *KINDS))


def _model(title: str, given: object, inputs: Sequence[str]) -> Model:
    known = (*_REQUIRED_KEYS, *_NOISE_KEYS, *_CONDITION_KEYS)
    keys = settings.table(title, given.to_dict() if isinstance(given, Model) else given, known, _REQUIRED_KEYS)
    kind = read_kind(f"kind in {title}", keys["kind"])
    poles, noise_poles, noise_zeros = (
        _whole_number(f"{key} in {title}", keys.get(key, 0), _MAX_ORDER) for key in ("poles", *_NOISE_KEYS)
    )
    _check_noise_orders(title, kind, noise_poles, noise_zeros)
    listed = settings.table(f"paths in {title}", keys["paths"], inputs)
    if not listed:
        raise InputError(f"paths in {title} is empty. Give one, as in paths = {{ {inputs[0]} = {{ delay = 1 }} }}.")
    paths = tuple(_path(name, f"the path from {name} in {title}", listed[name]) for name in inputs if name in listed)
    if kind == ARX:
        kind = ARMAX  # with C = 1
    model = Model(kind, poles, paths, noise_poles, noise_zeros, **_conditions(title, keys, inputs))
    for path in paths:
        least, largest = dict(model.delay_range).get(path.source, (0, MAX_DELAY))
        if not least <= path.delay <= largest:
            raise InputError(
                f"the delay from {path.source} in {title} is {path.delay}, outside its delay_range of {least} to "
                f"{largest}. Change one of them."
            )
    return model


def _check_noise_orders(title: str, kind: str, noise_poles: int, noise_zeros: int) -> None:
    if kind == ARX and noise_zeros and not noise_poles:
        raise InputError(f'the kind "{ARX}" in {title} has no noise_zeros. Remove that, or use "{ARMAX}".')
    if (noise_poles and kind != BOX_JENKINS) or (noise_zeros and kind == OUTPUT_ERROR):
        key = "noise_poles" if noise_poles else "noise_zeros"
        raise InputError(f'the kind "{kind}" in {title} has no {key}. Remove that, or use "{BOX_JENKINS}".')


def _conditions(title: str, keys: Mapping[str, Any], inputs: Sequence[str]) -> dict[str, Any]:
    """Read the keys that say what is known of the plant and of its test."""

    def for_each_input(key: str, read: Callable[[str, Any], object], required: Sequence[str] = ()) -> tuple[Any, ...]:
        table = settings.table(f"{key} in {title}", keys[key], inputs, required) if key in keys else {}
        return tuple((name, read(f"{key} of {name} in {title}", table[name])) for name in inputs if name in table)

    integrating, rows = keys.get("integrating", False), keys.get("load_steps", [])
    if not isinstance(integrating, bool):
        raise InputError(f"integrating in {title} must be true or false, but it is {integrating!r}.")
    if not isinstance(rows, list | tuple):
        raise InputError(f"load_steps in {title} must be a list of rows, such as [700], but it is {rows!r}.")
    return {
        "integrating": integrating,
        "rest": for_each_input("rest", settings.number, inputs),
        "load_steps": tuple(sorted({_whole_number(f"each of load_steps in {title}", row, _MAX_ROW) for row in rows})),
        "gain_sign": for_each_input("gain_sign", lambda key, sign: settings.choice(key, sign, SIGNS)),
        "delay_range": for_each_input("delay_range", _delay_range),
    }


def _delay_range(key: str, given: object) -> tuple[int, int]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{key} must be the least and the largest delay, such as [1, 8], but it is {given!r}.")
    least, largest = (_whole_number(f"each end of {key}", end, MAX_DELAY) for end in given)
    if largest < least:
        raise InputError(f"{key} ends at {largest}, before it begins at {least}. Swap them.")
    return least, largest


def _path(source: str, title: str, given: Mapping[str, object]) -> Branch:
    keys = settings.table(title, given, ("delay", "zeros"), ("delay",))
    delay = _whole_number(f"delay of {title}", keys["delay"], MAX_DELAY)
    return Branch(source, delay, _whole_number(f"zeros of {title}", keys.get("zeros", 0), _MAX_ORDER))


def _whole_number(key: str, value: object, most: int) -> int:
    number = settings.number(key, value)
    if not (0 <= number <= most and number.is_integer()):
        raise InputError(f"{key} must be a whole number from 0 to {most}, but it is {value}.")
    return int(number)
