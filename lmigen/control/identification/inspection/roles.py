"""Names for the signals that a user selects by header or by column number."""

import re
from collections.abc import Mapping, Sequence

from lmigen.base.errors import InputError
from lmigen.control.design.design import NOISE
from lmigen.control.design.signals import NAME
from lmigen.control.recordings.request import Column
from lmigen.control.recordings.time_units import names_time

Entry = Column | Mapping[str, Column]
Role = Entry | Sequence[Entry]

_LETTERS = {"outputs": "y", "controls": "u", "disturbances": "w"}


def name_signals(roles: Mapping[str, Role], headings: Sequence[str]) -> dict[str, dict[str, Column]]:
    """Return the names and columns of each role's signals. A name that is not given is made from the header.

    >>> name_signals({"outputs": ["Level (m)", 3], "controls": {"pump": 1}}, ["", "Level (m)", ""])
    {'outputs': {'Level': 'Level (m)', 'y2': 3}, 'controls': {'pump': 1}}
    """
    listed = {title: role if isinstance(role, list | tuple) else [role] for title, role in roles.items()}
    taken = [name for role in listed.values() for entry in role if isinstance(entry, Mapping) for name in entry]
    _refuse_repeats(taken, "the name {} is given twice. Give each signal a name of its own.")
    named: dict[str, dict[str, Column]] = {title: {} for title in listed}
    for title, role in listed.items():
        for place, entry in enumerate(role, 1):
            if isinstance(entry, Mapping):
                named[title] |= entry
                continue
            if not isinstance(entry, str | int):
                raise InputError(f"{title} must list headers or column numbers, but it holds {entry!r}.")
            name = _new_name(_heading_of(entry, headings), f"{_LETTERS[title]}{place}", taken)
            taken.append(name)
            named[title][name] = entry
    columns = [column for role in named.values() for column in role.values()]
    _refuse_repeats(columns, "the column {} is given twice. Give each column one role.")
    return named


def _refuse_repeats(items: Sequence[Column], message: str) -> None:
    for item in items:
        if items.count(item) > 1:
            raise InputError(message.format(item))


def _heading_of(column: Column, headings: Sequence[str]) -> str:
    if isinstance(column, str):
        return column
    return headings[column - 1] if 0 < column <= len(headings) else ""


def _new_name(heading: str, fallback: str, taken: Sequence[str]) -> str:
    """Make an unused identifier from a header without its unit, or else from `fallback`."""
    name = re.sub(r"\W+", "_", re.sub(r"[(\[].*", "", heading)).strip("_")
    if not NAME.fullmatch(name):
        name = fallback
    while name in (NOISE, *taken):
        name += "_"
    return name


def time_heading(headings: Sequence[str], used: Sequence[Column]) -> str | None:
    """Return the unused header that names a time, if there is exactly one."""
    free = [heading for place, heading in enumerate(headings, 1) if heading not in used and place not in used]
    found = [heading for heading in free if names_time(heading)]
    return found[0] if len(found) == 1 else None
