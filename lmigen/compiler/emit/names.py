"""Python names for a spec's names: the same wherever that is safe."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

from ..parse.tree import Size, Spec
from . import code
from .code import Code

# Every name that the module template binds or reads outside its private ones. A test keeps this complete.
_RESERVED = """
    Any Array Constraint Declaration Mapping Multiple NamedTuple NDArray Product Range Terms Values
    DATA DIMS ELIMINATED FORMAT_VERSION GUARANTEES NAME OUTPUTS SEARCH SENSE VARIABLES
    build_problem constraints derivative guarantees objective outputs recover set_data solution terms
    columns cp data given margin np rows scalar values xp
    KeyError ValueError bool dict enumerate float hasattr int iter len list next range slice str sum tuple
"""
RESERVED = frozenset(_RESERVED.split()) | frozenset(keyword.kwlist)


class Names:
    """The Python name of everything that a spec declares or defines."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        written = [*spec.declared, *spec.definitions]
        self._python = {name: name for name in written if _plain(name) == name and name not in RESERVED}
        taken = {*RESERVED, *self._python}
        for name in written:
            if name not in self._python:
                python = _plain(name)
                while python in taken:
                    python += "_"
                taken.add(python)
                self._python[name] = python

    def __getitem__(self, name: str) -> str:
        return self._python[name]

    def size(self, size: Size) -> Code:
        """A size in the module's dims."""
        counts = {str(dim): int(count) for dim, count in size.as_coefficients_dict().items()}
        parts: list[Code] = [
            self[name] if counts[name] == 1 else code.binary(str(counts[name]), "*", self[name])
            for name in self._spec.declared
            if name in counts
        ]
        constant = counts.get("1", 0)
        return code.add([*parts, str(constant)] if constant or not parts else parts)

    def shape(self, shape: Iterable[Size]) -> Code:
        return code.sequence(map(self.size, shape), "()")

    def unpack(self, used: set[str]) -> list[Code]:
        """Statements that take the used data, variables and outputs out of a function's arguments."""
        statements = []
        for argument, roles in (("data", ("data", "search")), ("values", ("var",))):
            names = [name for name, entry in self._spec.declared.items() if name in used and entry.role in roles]
            names += [name for name in self._spec.outputs if name in used and argument == "values"]
            while names:
                count = 1
                while count < len(names) and len(self._unpacking(names[: count + 1], argument)) <= code.WIDTH - 8:
                    count += 1
                statements.append(self._unpacking(names[:count], argument))
                names = names[count:]
        return list(statements)

    def _unpacking(self, names: list[str], argument: str) -> str:
        items = (f"{argument}[{code.string(name)}]" for name in names)
        return f"{', '.join(self[name] for name in names)} = {', '.join(items)}"


def _plain(name: str) -> str:
    """The name as Python reads it, kept clear of the module's private names."""
    name = unicodedata.normalize("NFKC", name)
    name = name if name.isidentifier() else "v" + re.sub(r"\W", "_", name, flags=re.ASCII)
    return "v" + name if name.startswith("_") else name
