"""The tables and keys of a design file, and the readers of the entries that name columns and filters."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path

from lmigen.base.errors import InputError

from . import settings
from .filters import Filter
from .noise import Noise
from .tracking import TUNING_KEYS

Columns = Sequence[str] | Mapping[str, str | int]

ROLES = ("outputs", "controls", "disturbances")
_USER_KEYED = ("model", "filters")  # their keys are the user's own names
OPTIONAL_TABLES = (*_USER_KEYED, "certificate", "tuning")
_READING = ("missing", "sheet", "decimal", "resample", "rows", "decimate")
TABLES = {
    "data": ("file", *ROLES, "lag", "time", "sample_time", "offset", *_READING),
    "model": (),
    "noise": tuple(entry.name for entry in fields(Noise)),
    "filters": (),
    "controller": ("measures", "structure", "limits", "setpoint_weight", "derivative"),
    "performance": ("goal", "inputs", "outputs", "supply"),
    "certificate": ("multiplier",),
    "tuning": TUNING_KEYS,
}


def read_columns(role: str, given: object) -> Columns:
    """Check a list of names, or a mapping from each name to its column."""
    if not isinstance(given, Mapping):
        return settings.texts(role, given)
    return {name: read_column(name, column) for name, column in given.items()}


def read_column(name: str, given: object) -> str | int:
    """Check a header, or a column number from 1."""
    if isinstance(given, str) and not given.strip():
        raise InputError(f"the column of {name} is empty. Give its header, or its number from 1.")
    return given.strip() if isinstance(given, str) else settings.count(f"the column of {name}", given)


def read_filters(given: object) -> dict[str, Filter]:
    """Build each filter from its table."""
    if not isinstance(given, Mapping):
        raise InputError("filters must be a table of names, such as slow = { num = [0.1], den = [1, -0.9] }.")
    filters, keys = {}, ("num", "den", "domain")
    for name, entry in given.items():
        try:
            ready = isinstance(entry, Filter)
            filters[name] = entry if ready else Filter(**settings.table("it", entry, keys, keys[:2]))
        except InputError as error:
            raise InputError(f"filter {name}: {error}") from None
    return filters


def check_places(tables: object) -> None:
    """Say where a known key belongs, if it stands under another heading or under none."""
    if not isinstance(tables, Mapping):
        return
    for title, table in tables.items():
        if title not in TABLES:
            strays = [title]
        elif title not in _USER_KEYED and isinstance(table, Mapping):
            strays = [key for key in table if key not in TABLES[title]]
        else:
            continue
        for key in strays:
            homes = [f"[{home}]" for home, keys in TABLES.items() if key in keys]
            if homes:
                raise InputError(f"the key {key} is in the wrong place. Move it under {' or '.join(homes)}.")


def to_json_types(value: object) -> object:
    """Replace paths by strings and tuples by lists, at any depth."""
    if isinstance(value, Path):
        return value.as_posix()
    if isinstance(value, Mapping):
        return {key: to_json_types(entry) for key, entry in value.items()}
    return [to_json_types(entry) for entry in value] if isinstance(value, tuple) else value
