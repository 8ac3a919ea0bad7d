"""What a header says about a time: whether it names one, and in which unit."""

import math
import re
from dataclasses import dataclass

_UNITS = {
    "ns|nsecs?|nanos|nanosec(ond)?s?": 1e-9,
    "[uµμ]s|[uµμ]secs?|micros|microsec(ond)?s?": 1e-6,
    "ms|msecs?|millis|millise[ck](ond|unde)?[sn]?": 1e-3,
    "s|se[ck]s?|seconde?s?|sekunden?": 1.0,
    "mins?|minute[sn]?": 60.0,
    "h|hrs?|hours?|stunden?|heures?": 3600.0,
    "days?": 86400.0,
}
_COUNTS = re.compile(r"ticks?|counts?|counter|cycles?|samples?|index|sequence|frames?|steps?|scans?|date|datenum")
_TIME = re.compile(
    r"t|tout|X_Value|t\s*[(\[/_]\s*([mun]?s|sec|min)[)\]]?"
    r"|(?i:(date.?)?time(.?stamp)?(\s*[(\[/].*|[ _]?([mun]?s|sec|min))?|millis|micros)"
)
# Seconds since 1970 are far below this. Milliseconds since then are far above.
_MAX_EPOCH_SECONDS = 1e11
_MIN_EPOCH_SECONDS = 1e9
_MIN_MICROSECOND_STEP = 100.0  # autopilots and many drivers stamp their logs in microseconds
_DAY_NUMBERS = ((25_569, 73_051), (719_529, 767_011))  # 1970 to 2100, in a spreadsheet and in MATLAB
_ROUND_STEP_RTOL = 1e-4  # a step this near to one of two digits was chosen in the column's own unit


@dataclass(frozen=True)
class Unit:
    """A unit in seconds, the word that named it, and the reason to doubt it."""

    seconds: float = 1.0
    word: str = ""
    doubt: str = ""


def names_time(heading: str) -> bool:
    """Tell whether a header, or the last part of a name such as run.time, plainly names a time."""
    return any(_TIME.fullmatch(text) for text in (heading, heading.rpartition(".")[2]))


def is_unit(text: str) -> bool:
    """Tell whether a cell is a unit of time and nothing else, as in a row of units."""
    word = text.strip("()[] ").casefold()
    return word in ("sequence", "ts") or (word not in ("millis", "micros") and bool(_units([word])))


def read_unit(label: str, first: float, step: float) -> Unit:
    """Infer the unit of a time column from its label, first value and step. A unit in brackets comes first.

    >>> [read_unit(label, 0, 1).seconds for label in ("currentMillis", "TimeUS", "day 2 (min)", "Time of day")]
    [0.001, 1e-06, 60.0, 1.0]
    """
    bracketed, words = " ".join(re.findall(r"[(\[]([^)\]]*)", label)), _words(label)
    units = _units(_words(bracketed)) or _units(words)
    if re.search(r"(?i)\b(h+|m+|min):(m|s)", label):
        return Unit(doubt=f"{label} names the layout of a clock, but the column holds plain numbers")
    if len(units) > 1:
        return Unit(doubt=f"{label} names several units")
    if units:
        ((seconds, word),) = units.items()
        factor = re.search(rf"(?i)\d\s*{word}\s*[)\]]|[x×*]\s*10", label)
        return Unit(seconds, word, f"{label} seems to hold a factor, which was not applied" if factor else "")
    if bracketed.strip() or any(map(_COUNTS.fullmatch, words)):
        return Unit(doubt=f"{label} names no unit of time that is known")
    return _unnamed_unit(label, first, step)


def _unnamed_unit(label: str, first: float, step: float) -> Unit:
    """Take times with no unit as seconds, with a doubt if their values suggest another."""
    is_round = math.isclose(step, float(f"{step:.2g}"), rel_tol=_ROUND_STEP_RTOL)
    if not is_round and step < 1 and any(low < first < high for low, high in _DAY_NUMBERS):
        return Unit(doubt=f"they look like the day numbers of a spreadsheet or of MATLAB, {step * 86400:.4g} s apart")
    if abs(first) > _MAX_EPOCH_SECONDS:
        return Unit(doubt="they are too large to be seconds since 1970, and may be milliseconds or microseconds")
    is_epoch = first > _MIN_EPOCH_SECONDS and step % 60 == 0  # as a historian stamps its minutes
    if "stamp" in label.lower() and step >= _MIN_MICROSECOND_STEP and not is_epoch:
        return Unit(doubt=f"a timestamp with steps of {step:g} is probably in microseconds, {step / 1e6:g} s apart")
    return Unit()


def _words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\bt)(?=[A-Z])", " ", label).lower()
    spaced = re.sub(r"(milli|micro|nano)[ _-]+(?=se)", r"\1", re.sub(r"of[ _](the[ _])?day|'s\b", "", spaced))
    return re.findall(r"[^\W\d_]+", re.sub(r"\b(time(?:stamp)?)(?=[mun]s\b|milli|micro)", r"\1 ", spaced))


def _units(words: list[str]) -> dict[float, str]:
    return {seconds: word for word in words for pattern, seconds in _UNITS.items() if re.fullmatch(pattern, word)}
