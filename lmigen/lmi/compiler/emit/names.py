"""Python names for a spec's names: the same wherever that is safe."""

import keyword
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import cast

import sympy

from lmigen.lmi.compiler.parse.tree import Loops, Size, Spec

from . import code
from .code import Code

# Every name that the module template binds or reads outside its private ones. A test keeps this complete.
_RESERVED = """
    Any Array Constraint Declaration Mapping Multiple NamedTuple NDArray Product Range Terms Values
    DATA DIMS ELIMINATED FORMAT_VERSION GUARANTEES NAME OUTPUTS SEARCH SENSE VARIABLES
    AUXILIARY COMPLEX_CONSTRAINTS COMPLEX_OUTPUTS CONSTRAINT_FAMILIES FAMILIES RESTRICTED ROUNDED surrogate
    build_problem constraints derivative guarantees objective outputs recover set_data solution terms
    columns cp data given margin np rows scalar values xp
    KeyError ValueError abs any getattr isinstance
    bool dict enumerate float hasattr int iter len list next range slice str sum tuple
"""
RESERVED = frozenset(_RESERVED.split()) | frozenset(keyword.kwlist)


class Names:
    """The Python name of everything that a spec declares or defines."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        written = [*spec.declared, *spec.definitions]
        self._python = {name: name for name in written if _plain(name) == name and name not in RESERVED}
        self._taken = {*RESERVED, *self._python}
        for name in written:
            self[name]

    def __getitem__(self, name: str) -> str:
        """An index gets its name when it is first asked for."""
        if name not in self._python:
            python = _plain(name)
            while python in self._taken:
                python += "_"
            self._taken.add(python)
            self._python[name] = python
        return self._python[name]

    def size(self, size: Size) -> Code:
        """A size in the module's dims, or an index."""
        ranks = {name: rank for rank, name in enumerate(self._spec.declared)}
        parts = []
        for product, count in size.as_coefficients_dict().items():
            powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(product) if factor != 1)
            names = sorted((ranks.get(base.name, -1), base.name) for base, power in powers for _ in range(power))
            factors = [str(abs(count))] * (abs(count) != 1 or not names) + [self[name] for _, name in names]
            term = reduce(lambda left, right: code.binary(left, "*", right), factors[1:], cast(Code, factors[0]))
            parts.append(((not names, bool(count < 0), names), code.negate(term) if count < 0 else term))
        return code.add(term for _, term in sorted(parts, key=lambda part: part[0]))

    def clauses(self, loops: Loops) -> list[str]:
        ranges = (code.flat(code.call("_range", self.size(low), self.size(high))) for _, low, high in loops)
        return [f"for {self[loop.symbol.name]} in {span}" for loop, span in zip(loops, ranges, strict=True)]

    def member(self, name: str, indices: Sequence[Size]) -> str:
        """A value, or its member in lists that count from 0."""
        loops = self._spec.declared[name].loops if name in self._spec.declared else self._spec.families.get(name, ())
        values = {loop.symbol: index for loop, index in zip(loops, indices, strict=True)}
        places = (sympy.expand(values[loop.symbol] - loop.low.xreplace(values)) for loop in loops)
        return self[name] + "".join(f"[{code.flat(self.size(place))}]" for place in places)

    def key(self, name: str, indices: Sequence[Size] = ()) -> str:
        """The text that names a member, such as P[2] or P[2].re."""
        if not indices:
            return code.string(name)
        whole, point, part = name.partition(".")
        fields = ", ".join(f"{{{code.flat(self.size(index))}}}" for index in indices)
        return "f" + code.string(f"{whole}[{fields}]{point}{part}")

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
        def taken(name: str) -> str:
            whole, _, part = name.partition(".")
            value = f"{argument}[{code.string(whole)}]"
            return f'_part({value}, "{"real" if part == "re" else "imag"}")' if part else value

        return f"{', '.join(self[name] for name in names)} = {', '.join(map(taken, names))}"


def _plain(name: str) -> str:
    """The name as Python reads it, kept clear of the module's private names."""
    name = re.sub("[ .]", "_", unicodedata.normalize("NFKC", name))
    name = name if name.isidentifier() else "v" + re.sub(r"\W", "_", name, flags=re.ASCII)
    return "v" + name if name.startswith("_") else name
