"""Map a spec's names to Python identifiers. A name is kept wherever that is safe."""

import keyword
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import reduce

import sympy

from lmigen.lmi.compiler.parse.tree import Loops, Size, Spec

from . import code
from .code import Code

# Every name that the module template binds or reads outside its private ones. A test keeps this complete.
_RESERVED = """
    Any Array Constraint Declaration Mapping Multiple NamedTuple NDArray Product Range Terms Values
    DATA DIMS ELIMINATED FORMAT_VERSION GUARANTEES NAME OUTPUTS SEARCH SENSE VARIABLES
    AUXILIARY COMPLEX_CONSTRAINTS COMPLEX_OUTPUTS CONSTRAINT_FAMILIES FAMILIES RESTRICTED ROUNDED surrogate
    build_problem constraints derivative guarantees objective outputs recover search_ranges set_data solution terms
    blocks columns cp data given margin np rows scalar values xp
    KeyError ValueError abs any getattr isinstance
    bool dict enumerate float hasattr int iter len list next range slice str sum tuple zip
"""
RESERVED = frozenset(_RESERVED.split()) | frozenset(keyword.kwlist)


class Names:
    """The Python name of everything that a spec declares or defines."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        written = [*spec.declared, *spec.definitions]
        self._python = {name: name for name in written if _identifier(name) == name and name not in RESERVED}
        self._taken = {*RESERVED, *self._python}
        for name in written:
            self[name]

    def __getitem__(self, name: str) -> str:
        """Return the Python name. An index gets its own when it is first asked for."""
        if name not in self._python:
            python = _identifier(name)
            while python in self._taken:
                python += "_"
            self._taken.add(python)
            self._python[name] = python
        return self._python[name]

    def size(self, size: Size) -> Code:
        """Write a size, which is a polynomial in the dims and the indices."""
        terms = sorted(self._size_term(*pair) for pair in size.as_coefficients_dict().items())
        return code.add(term for _, term in terms)

    def _size_term(self, monomial: Size, count: Size) -> tuple[tuple[bool, bool, list[tuple[int, str]]], Code]:
        """Write count*monomial, after a key that puts constants last, and otherwise negative terms."""
        ranks = {name: rank for rank, name in enumerate(self._spec.declared)}
        powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(monomial) if factor != 1)
        names = sorted((ranks.get(base.name, -1), base.name) for base, power in powers for _ in range(power))
        factors: list[Code] = [self[name] for _, name in names]
        if abs(count) != 1 or not factors:
            factors.insert(0, str(abs(count)))
        term = reduce(lambda left, right: code.binary(left, "*", right), factors)
        return (not names, bool(count < 0), names), code.negate(term) if count < 0 else term

    def clauses(self, loops: Loops) -> list[str]:
        """Write one `for` clause for each loop."""
        ranges = (code.flat(code.call("_range", self.size(low), self.size(high))) for _, low, high in loops)
        return [f"for {self[loop.symbol.name]} in {span}" for loop, span in zip(loops, ranges, strict=True)]

    def member(self, name: str, indices: Sequence[Size]) -> str:
        """Write a value, or its member in nested lists that count from 0."""
        loops = self._spec.declared[name].loops if name in self._spec.declared else self._spec.families.get(name, ())
        values = {loop.symbol: index for loop, index in zip(loops, indices, strict=True)}
        places = (sympy.expand(values[loop.symbol] - loop.low.xreplace(values)) for loop in loops)
        return self[name] + "".join(f"[{code.flat(self.size(place))}]" for place in places)

    def key(self, name: str, indices: Sequence[Size] = ()) -> str:
        """Write the string that names a value or a member, such as P[2] or P[2].re."""
        if not indices:
            return code.string(name)
        whole, point, part = name.partition(".")
        fields = ", ".join(f"{{{code.flat(self.size(index))}}}" for index in indices)
        return "f" + code.string(f"{whole}[{fields}]{point}{part}")

    def shape(self, shape: Iterable[Size]) -> Code:
        """Write a shape as a tuple."""
        return code.sequence(map(self.size, shape), "()")

    def unpack(self, used: set[str]) -> list[Code]:
        """Write the statements that take the used data, variables and outputs out of a function's arguments."""
        declared = [each for each in self._spec.declared.values() if each.name in used]
        data = [each.name for each in declared if each.role in ("data", "search")]
        values = [each.name for each in declared if each.role == "var"]
        values += [name for name in self._spec.outputs if name in used]
        return [
            *code.assignments((self[name], _lookup("data", name)) for name in data),
            *code.assignments((self[name], _lookup("values", name)) for name in values),
        ]


def _lookup(argument: str, name: str) -> str:
    """Write the lookup of a name in a function's argument. M.re and M.im are the parts of the complex M."""
    whole, _, part = name.partition(".")
    value = f"{argument}[{code.string(whole)}]"
    if not part:
        return value
    return f'_part({value}, "{"real" if part == "re" else "imag"}")'


def _identifier(name: str) -> str:
    """Return a valid identifier, normalised as Python does, that cannot clash with the module's private names."""
    name = re.sub("[ .]", "_", unicodedata.normalize("NFKC", name))
    name = name if name.isidentifier() else "v" + re.sub(r"\W", "_", name, flags=re.ASCII)
    return "v" + name if name.startswith("_") else name
