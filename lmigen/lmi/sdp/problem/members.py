"""Conversion between a spec's values and flat ones: one real matrix for each member of a family and each complex part.

A member is named P[2], and its parts P[2].re and P[2].im.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import cycle
from typing import Any

from .module import PARTS, Declaration, Values


class Members:
    """The conversions in both directions, for the names of one module."""

    def __init__(self, module: Any) -> None:
        self._families: Mapping[str, list[Any]] = getattr(module, "FAMILIES", {})
        declared = {**module.DATA, **module.VARIABLES}
        self._complex = {name for name, (kind, _) in declared.items() if kind in PARTS}
        self._complex.update(getattr(module, "COMPLEX_OUTPUTS", ()))

    def names(self, name: str) -> list[str]:
        """Return the flat names of one value."""
        members = _leaves(self._families.get(name, name))
        return [f"{each}.{part}" for each in members for part in ("re", "im")] if name in self._complex else members

    def declarations(self, declared: Mapping[str, Declaration]) -> dict[str, Declaration]:
        """Return the declaration of each flat value."""
        flat = {}
        for name, (kind, shape) in declared.items():
            # The names of a complex value alternate between real and imaginary parts, as PARTS does.
            for flat_name, flat_kind in zip(self.names(name), cycle(PARTS.get(kind, (kind,)))):
                flat[flat_name] = Declaration(flat_kind, shape)
        return flat

    def flat(self, values: Values) -> dict[str, Any]:
        """Flatten the values. Raise ValueError if a family has the wrong number of members."""
        flat = {}
        for name, value in values.items():
            for member, leaf in _pairs(self._families.get(name, name), value):
                parts = {".re": leaf.real, ".im": leaf.imag} if name in self._complex else {"": leaf}
                flat.update({member + suffix: part for suffix, part in parts.items()})
        return flat

    def nested(self, flat: Values, names: Iterable[str], join: Callable[[Any, Any], Any]) -> dict[str, Any]:
        """Rebuild those of the named values that are complete in `flat`. `join` makes a complex value of its parts."""

        def gathered(member: Any, is_complex: bool) -> Any:
            if isinstance(member, list):
                return [gathered(each, is_complex) for each in member]
            return join(flat[f"{member}.re"], flat[f"{member}.im"]) if is_complex else flat[member]

        keys = set(flat)
        present = (name for name in names if keys.issuperset(self.names(name)))
        return {name: gathered(self._families.get(name, name), name in self._complex) for name in present}


def _leaves(members: Any) -> list[str]:
    """Return the names in a nested list, in order."""
    return [leaf for each in members for leaf in _leaves(each)] if isinstance(members, list) else [members]


def _pairs(members: Any, value: Any) -> list[tuple[str, Any]]:
    """Pair each name in a nested list with the value in the same position."""
    if not isinstance(members, list):
        return [(members, value)]
    return [pair for each in zip(members, value, strict=True) for pair in _pairs(*each)]
