"""From the columns that a user points at to named signals."""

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
    """For each role, its signals' names and columns. A name that is not given is made from the header.

    >>> name_signals({"outputs": ["Level (m)", 3], "controls": {"pump": 1}}, ["", "Level (m)", ""])
    {'outputs': {'Level': 'Level (m)', 'y2': 3}, 'controls': {'pump': 1}}
    """
    listed = {title: role if isinstance(role, list | tuple) else [role] for title, role in roles.items()}
    taken = [name for role in listed.values() for entry in role if isinstance(entry, Mapping) for name in entry]
    if repeated := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"the name {repeated[0]} is given twice. Give each signal a name of its own.")
    named: dict[str, dict[str, Column]] = {title: {} for title in listed}
    for title, role in listed.items():
        for place, entry in enumerate(role, 1):
            if isinstance(entry, Mapping):
                named[title] |= entry
                continue
            if not isinstance(entry, str | int):
                raise InputError(f"{title} must list headers or column numbers, but it holds {entry!r}.")
            heading = entry if isinstance(entry, str) else headings[entry - 1] if 0 < entry <= len(headings) else ""
            name = re.sub(r"\W+", "_", re.sub(r"[(\[].*", "", heading)).strip("_")
            name = name if NAME.fullmatch(name) else f"{_LETTERS[title]}{place}"
            while name in (NOISE, *taken):
                name += "_"
            taken.append(name)
            named[title][name] = entry
    columns = [column for role in named.values() for column in role.values()]
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"the column {column} is given twice. Give each column one role.")
    return named


def time_heading(headings: Sequence[str], used: Sequence[Column]) -> str | None:
    """The one unused header that plainly names a time."""
    free = [heading for place, heading in enumerate(headings, 1) if heading not in used and place not in used]
    found = [heading for heading in free if names_time(heading)]
    return found[0] if len(found) == 1 else None
