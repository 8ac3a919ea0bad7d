"""Taking a spec's data A, B, C and D from systems of python-control or scipy.signal."""

from collections.abc import Mapping
from typing import Any

from lmigen.base.errors import InputError
from lmigen.base.systems import has_states, is_system, realisation
from lmigen.lmi.compiler.parse.tree import Spec


def with_system_matrices(spec: Spec, raw: Mapping[str, Any]) -> Mapping[str, Any]:
    """Fill in those of A, B, C and D that the data lack, from their one system or list of systems."""
    missing = [name for name in "ABCD" if name in spec.having("data") and name not in raw]
    if not missing or not isinstance(raw, dict):  # a file holds no system
        return raw
    realisations = list(map(realisation, _given_systems(spec, raw)))
    if not realisations:
        return raw
    _require_one_time_base(spec, {(each.time, each.sample_time) for each in realisations})
    filled = dict(raw)
    for name in missing:
        members = [each.matrices[name] for each in realisations]
        if len(members) > 1 and not spec.declared[name].loops:
            raise InputError(f"the data have {len(members)} systems, but {name} is no family. Give one system.")
        filled[name] = members if spec.declared[name].loops else members[0]
    return filled


def _given_systems(spec: Spec, raw: Mapping[str, Any]) -> list[Any]:
    """Return the systems in the one entry of the data that holds any."""
    holders = [name for name, value in raw.items() if name not in spec.declared and _systems(value)]
    if len(holders) > 1:
        raise InputError(f"the data have several systems: {', '.join(map(str, holders))}. Keep one.")
    systems = _systems(raw[holders[0]]) if holders else []
    if len(systems) > 1 and not all(map(has_states, systems)):
        raise InputError("the systems of a family must share their states. Give each as a StateSpace.")
    return systems


def _systems(value: Any) -> list[Any]:
    """Return the value as a list of systems, which is empty if it is anything else."""
    members = list(value) if isinstance(value, list | tuple) else [value]
    return members if all(map(is_system, members)) else []


def _require_one_time_base(spec: Spec, bases: set[tuple[Any, float | None]]) -> None:
    domains = {time for time, _ in bases if time}
    if len(domains) > 1 or len({step for _, step in bases if step}) > 1:
        raise InputError("the systems differ in their time domains or sample times. Convert them to one.")
    if spec.time and domains - {spec.time}:
        raise InputError(
            f"the system is in {domains.pop()} time, but {spec.name} is for {spec.time} time. "
            "Convert the system, or use a spec for its time domain."
        )
