"""Reading a study, and expanding its sweep into cases. Every case is checked before any is run."""

import copy
import glob
import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError, suggestion
from lmigen.base.files import read_bytes
from lmigen.control.design import settings
from lmigen.control.design.design_file import read_design
from lmigen.control.design.toml_file import beside, read_toml

from .cases import BOUNDS, DESIGN_TABLES, FILE_KEYS, Case, Run, without_bound

MAX_RUNS = 1_000_000
_OWN_TABLES = ("simulation", "plant", "solver")
_KEYS = ("title", "design", "sweep", "cases", *_OWN_TABLES)
_PATHS = ("data.file", "noise.phi")
_NAME = "case"
_DRAWS = "simulation.draws"

# One value of one axis: the label and the value of each key that it sets.
_Choice = dict[str, tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Study:
    """A study's cases. `keys` names their labels, of which the last varies fastest."""

    title: str
    keys: tuple[str, ...]
    cases: tuple[Case, ...]

    def runs(self) -> list[Run]:
        return [run for case in self.cases for run in case.runs()]


def read_study(source: Mapping[str, Any] | str | os.PathLike[str]) -> Study:
    """Read a study from a file, whose paths are relative to it, or from the same tables in Python."""
    if isinstance(source, Mapping):
        return _expand(_plain(source), Path("study"))
    path = Path(source)
    text, tables = read_toml(path)
    # A title or a name in a legacy code page would reach the report garbled. In a comment it does no harm.
    for match in re.finditer(r"""#.*|"[^"\n]*"|'[^'\n]*'""", text):
        if match[0][0] != "#" and "\ufffd" in match[0]:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{path}:{line}: {match[0]} is in an unknown encoding. Save the file as UTF-8.")
    try:
        return _expand(tables, path)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def describe(labels: Mapping[str, Any]) -> str:
    """Put swept values into words.

    >>> describe({"data.lag": 2, "performance.goal": "h2"})
    'data.lag = 2, performance.goal = h2'
    """
    return ", ".join(f"{key} = {value}" for key, value in labels.items() if value is not None)


def _expand(given: dict[str, Any], path: Path) -> Study:
    if misplaced := [title for title in DESIGN_TABLES if title in given]:
        raise InputError(
            f'[{misplaced[0]}] belongs to a design. Name a design file with design = "design.toml" and change its keys '
            f"under [sweep], or write the design here, under [design.{misplaced[0]}]."
        )
    given = settings.table("the study", given, _KEYS)
    if "design" not in given:
        raise InputError('the study names no design. Write design = "design.toml" above the first heading.')
    if not isinstance(title := given.get("title", path.stem), str):
        raise InputError(f"title must be in quotes, but it is {title!r}.")
    base = _design_tables(given["design"], path) | {key: given[key] for key in _OWN_TABLES if key in given}
    if "plant" in given and "simulation" not in given:
        raise InputError("[plant] is only used to simulate. Add [simulation], with samples and sigma.")
    axes = [*_listed_cases(given.get("cases"), path), *_sweeps(given.get("sweep", {}), path)]
    keys = [key for axis in axes for key in dict.fromkeys(key for choice in axis for key in choice)]
    _check_keys(keys, base)
    _check_count(axes, base.get("simulation"))
    digest = cache(lambda file: hashlib.sha256(read_bytes(file)).hexdigest())
    cases = tuple(_case(base, keys, choices, digest) for choices in itertools.product(*axes))
    return Study(title, tuple(keys), cases)


def _design_tables(given: object, path: Path) -> dict[str, Any]:
    if isinstance(given, str) and given:
        tables = read_design(str(beside(path, "design", given))).to_dict()
        if "model" in tables:
            del tables["data"]["lag"]  # it follows from the model, which the study may vary
        return tables
    if not isinstance(given, dict):
        raise InputError(f"design must be the path of a design file, in quotes, but it is {given!r}.")
    tables = settings.table("[design]", given, DESIGN_TABLES)
    for title, key in (dotted.split(".") for dotted in _PATHS):
        if isinstance(table := tables.get(title), dict) and key in table:
            table[key] = beside(path, key, table[key])
    return tables


def _listed_cases(given: object, path: Path) -> Iterator[list[_Choice]]:
    if given is None:
        return
    if not isinstance(given, list) or not given or not all(isinstance(entry, dict) for entry in given):
        raise InputError("cases must be a list of tables. Begin each with the heading [[cases]], in double brackets.")
    yield [
        {_NAME: (_label(entry.get("name", number)), None)}
        | {key: _setting(key, value, path) for key, value in _flat(entry) if key != "name"}
        for number, entry in enumerate(given, 1)
    ]


def _sweeps(given: object, path: Path) -> Iterator[list[_Choice]]:
    if not isinstance(given, dict):
        raise InputError("sweep must be a table. Write the heading [sweep], and below it data.lag = [2, 3].")
    for key, values in _flat(given):
        if key == "data.file" and isinstance(values, str | list):
            patterns = [values] if isinstance(values, str) else values
            values = [file for pattern in patterns for file in _matches(pattern, path.parent)]
        if not isinstance(values, list) or not values:
            raise InputError(f"{key} in [sweep] must be a list of one value or more, in square brackets.")
        axis = [{key: _setting(key, value, path)} for value in values]
        if len({choice[key][0] for choice in axis}) < len(axis):
            raise InputError(f"{key} in [sweep] has a value twice. List each once.")
        yield axis


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield dotted keys and their values, whether or not the keys were written in quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _matches(pattern: object, folder: Path) -> list[Any]:
    if not isinstance(pattern, str) or not re.search(r"[*?]", pattern):
        return [pattern]
    found = glob.glob(pattern.replace("\\", "/"), root_dir=folder, recursive=True)
    if not (files := sorted(Path(file).as_posix() for file in found if (folder / file).is_file())):
        raise InputError(f"no file matches {pattern}. Check the pattern, which is relative to the study file.")
    return files


def _setting(key: str, value: Any, path: Path) -> tuple[Any, Any]:
    return _label(value), beside(path, key, value) if key in _PATHS else value


def _label(value: object) -> Any:
    return value if isinstance(value, str | int | float) else json.dumps(value, ensure_ascii=False, default=str)


def _check_keys(keys: list[str], base: Mapping[str, Any]) -> None:
    """Refuse a varied key that does not exist, is varied twice, or would have no effect."""
    simulation = base.get("simulation")
    has_slack = "simulation.slack" in keys or (isinstance(simulation, dict) and "slack" in simulation)
    for key in keys[1:] if keys[:1] == [_NAME] else keys:
        _require_known(key, base)
        if keys.count(key) > 1:
            raise InputError(f"{key} is varied twice. Keep it once, in [sweep] or in [[cases]].")
        _require_effect(key, simulation is not None, has_slack)


def _require_known(key: str, base: Mapping[str, Any]) -> None:
    titles = (*DESIGN_TABLES, *_OWN_TABLES)
    title, _, rest = key.partition(".")
    if title not in titles or not rest:
        known = [f"{title}.{name}" for title, table in base.items() if isinstance(table, dict) for name in table]
        raise InputError(
            f"{key} is not a key that can vary.{suggestion(key, known)} Write a heading and a key, such as "
            f"data.lag. The headings are {', '.join(titles)}."
        )


def _require_effect(key: str, is_simulated: bool, has_slack: bool) -> None:
    title, _, rest = key.partition(".")
    if not is_simulated and title in ("simulation", "plant"):
        raise InputError(f"{key} is varied, but nothing is simulated. Add [simulation] and [plant].")
    if is_simulated and title == "data" and rest in FILE_KEYS:
        raise InputError(f"{key} has no effect on a simulation. Remove it, or remove [simulation].")
    if has_slack and title == "noise" and rest in BOUNDS:
        raise InputError(f"{key} is varied, but slack sets the noise bound. Remove one of the two.")


def _check_count(axes: list[list[_Choice]], simulation: object) -> None:
    """Refuse too many runs, before any case is built. A bad number of draws is refused later, with its case."""
    usual = simulation.get("draws") if isinstance(simulation, dict) else None
    varied: list[_Choice] = next((axis for axis in axes if any(_DRAWS in choice for choice in axis)), [{}])
    draws = [choice[_DRAWS][1] if _DRAWS in choice else usual for choice in varied]
    runs = sum(int(count) if isinstance(count, int | float) and 1 <= count < math.inf else 1 for count in draws)
    runs *= math.prod(len(axis) for axis in axes if axis is not varied)
    if runs > MAX_RUNS:
        raise InputError(f"the study has {runs:,} runs. Split it into studies of at most {MAX_RUNS:,}.")


def _case(base: dict[str, Any], keys: list[str], choices: tuple[_Choice, ...], digest: Callable[[Path], str]) -> Case:
    chosen = {key: pair for choice in choices for key, pair in choice.items()}
    labels, tables = {key: chosen[key][0] if key in chosen else None for key in keys}, copy.deepcopy(base)
    try:
        if any(f"noise.{bound}" in chosen for bound in BOUNDS) and isinstance(tables.get("noise"), dict):
            tables["noise"] = without_bound(tables["noise"])
        # Wholes before their parts, so that no part is overwritten.
        for key in sorted(chosen.keys() - {_NAME}):
            _assign(tables, key, copy.deepcopy(chosen[key][1]))
        return Case.read(labels, tables, digest)
    except InputError as error:
        raise InputError(f"with {describe(labels)}: {error}" if labels else str(error)) from None


def _assign(tables: dict[str, Any], key: str, value: object) -> None:
    place: Any = tables
    parts = key.split(".")
    for depth, part in enumerate(parts):
        index: str | int = part
        above = ".".join(parts[:depth])
        if isinstance(place, list):
            if part not in map(str, range(1, len(place) + 1)):
                raise InputError(f"{above} is a list, so follow it with a place from 1 to {len(place)}, not {part}.")
            index = int(part) - 1
        elif not isinstance(place, dict):
            raise InputError(f"{above} has no part {part}. Vary {above} itself.")
        if depth == len(parts) - 1:
            place[index] = value
        else:
            place = place.setdefault(index, {}) if isinstance(place, dict) else place[index]


def _plain(value: Any) -> Any:
    """Python's values as TOML would give them. A Design, a Filter or a Noise becomes its table."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if hasattr(value, "to_dict"):
        return _plain(value.to_dict())
    return value.tolist() if hasattr(value, "tolist") else value
