"""The structure of one output's `[model]`: output error, Box-Jenkins or ARMAX, with its orders and delays."""

from collections.abc import Mapping, Sequence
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
_MAX_DELAY = 999
_KEYS = ("kind", "poles", "paths", "noise_poles", "noise_zeros")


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
    """

    kind: str
    poles: int
    paths: tuple[Branch, ...]
    noise_poles: int = 0
    noise_zeros: int = 0

    @property
    def lag(self) -> int:
        """The longest delay in the plant's difference equation."""
        return max(1, self.poles, *(path.delay + path.zeros for path in self.paths))

    @property
    def coefficients(self) -> int:
        """The number of the plant's coefficients: those of F and of each B."""
        return self.poles + sum(path.zeros + 1 for path in self.paths)

    @property
    def states(self) -> int:
        """The order of the predictor, and so the number of its unknown initial conditions."""
        if self.kind == ARMAX:
            return max(self.noise_zeros, self.noise_poles)
        return max(self.noise_zeros + self.poles, self.noise_poles)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of a design file."""
        paths = {path.source: {"delay": path.delay, "zeros": path.zeros} for path in self.paths}
        noise = {key: getattr(self, key) for key in ("noise_poles", "noise_zeros") if getattr(self, key)}
        return {"kind": self.kind, "poles": self.poles, "paths": paths, **noise}

    def __str__(self) -> str:
        paths = [f"delay = {path.delay} and zeros = {path.zeros} from {path.source}" for path in self.paths]
        noise = [f"{key} = {value}" for key, value in self.to_dict().items() if key.startswith("noise")]
        return ", ".join([self.kind, f"poles = {self.poles}", *paths, *noise])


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
    keys = settings.table(title, given.to_dict() if isinstance(given, Model) else given, _KEYS, _KEYS[:3])
    kind = read_kind(f"kind in {title}", keys["kind"])
    poles, noise_poles, noise_zeros = (
        _whole_number(f"{key} in {title}", keys.get(key, 0), _MAX_ORDER) for key in ("poles", *_KEYS[3:])
    )
    if kind == ARX and noise_zeros and not noise_poles:
        raise InputError(f'the kind "{ARX}" in {title} has no noise_zeros. Remove that, or use "{ARMAX}".')
    if (noise_poles and kind != BOX_JENKINS) or (noise_zeros and kind == OUTPUT_ERROR):
        key = "noise_poles" if noise_poles else "noise_zeros"
        raise InputError(f'the kind "{kind}" in {title} has no {key}. Remove that, or use "{BOX_JENKINS}".')
    listed = settings.table(f"paths in {title}", keys["paths"], inputs)
    if not listed:
        raise InputError(f"paths in {title} is empty. Give one, as in paths = {{ {inputs[0]} = {{ delay = 1 }} }}.")
    paths = tuple(_path(name, f"the path from {name} in {title}", listed[name]) for name in inputs if name in listed)
    if kind == ARX:
        kind = ARMAX  # with C = 1
    return Model(kind, poles, paths, noise_poles, noise_zeros)


def _path(source: str, title: str, given: Mapping[str, object]) -> Branch:
    keys = settings.table(title, given, ("delay", "zeros"), ("delay",))
    delay = _whole_number(f"delay of {title}", keys["delay"], _MAX_DELAY)
    return Branch(source, delay, _whole_number(f"zeros of {title}", keys.get("zeros", 0), _MAX_ORDER))


def _whole_number(key: str, value: object, most: int) -> int:
    number = settings.number(key, value)
    if not (0 <= number <= most and number.is_integer()):
        raise InputError(f"{key} must be a whole number from 0 to {most}, but it is {value}.")
    return int(number)
