"""Writing sympy's expressions in the spec language, by a walk over their trees. sympy's printers are not used."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_MAX_SIZE_EXPONENT = 4
_CALLS = {
    sympy.Trace: "trace",
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.cos: "cos",
    sympy.Abs: "abs",
    sympy.Max: "max",
    sympy.Min: "min",
    sympy.re: "real",
    sympy.im: "imag",
    sympy.conjugate: "conj",
}
_SIZED = {sympy.ZeroMatrix: "zeros", sympy.OneMatrix: "ones"}
_DEFAULT_ADVICE = "Make it a symbol, given as data."
_ADVICE = {
    "Sum": "An entry of a product is one: write Trace(x.T*P*x) for a matrix of 1 by 1.",
    "Determinant": "Write log(Determinant(P)).",
    "Pi": "Write a float.",
}


class _Text(NamedTuple):
    """An expression's text, and how tightly its outermost operation binds."""

    text: str
    level: int = _ATOM

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def checked_name(name: Any) -> str:
    """Return the name, or raise an InputError unless the spec language can hold it."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name):
        raise InputError(f"{name!r} cannot be a name in a spec. Use letters, digits and underscores, as in gamma_1.")
    return name


class Writer:
    """Writes expressions, and collects their `symbols` by name, in order, and which of those are `dims`."""

    def __init__(self) -> None:
        self.symbols: dict[str, Any] = {}
        self.dims: set[str] = set()

    def expression(self, expression: Any) -> str:
        """Write a scalar or a matrix."""
        return self._write(expression).text

    def aligned(self, matrix: Any, indent: int) -> str:
        """Write a matrix. A block matrix gets a line for each row, and all but the first start at this column."""
        if not isinstance(matrix, sympy.BlockMatrix | sympy.MatrixBase) or 0 in matrix.shape:
            return self.expression(matrix)
        grid = [[f"{cell}," for cell in row[:-1]] + row[-1:] for row in self._cells(matrix)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        rows = (" ".join(map(str.ljust, row, widths)).rstrip() for row in grid)
        return "[" + (";\n " + " " * indent).join(rows) + "]"

    def size(self, size: Any) -> str:
        """Write a size, whose symbols are dims."""
        size = sympy.expand(sympy.S(size) if isinstance(size, int) else size)
        self.dims.update(self.name(symbol) for symbol in sorted(size.free_symbols, key=sympy.default_sort_key))
        return self._polynomial(size)

    def name(self, symbol: Any) -> str:
        """Note a symbol, and return its name."""
        name = checked_name(symbol.name)
        if self.symbols.setdefault(name, symbol) != symbol:
            raise InputError(f"two symbols are called {name}, with other shapes or assumptions. Rename one.")
        if isinstance(symbol, sympy.MatrixSymbol):
            for size in symbol.shape:
                self.size(size)
        return name

    def _polynomial(self, size: Any) -> str:
        if size.is_Add:
            return _signed_sum([self._polynomial(term) for term in size.as_ordered_terms()])
        if size.is_Mul:
            return "*".join(map(self._polynomial, size.args))
        if size.is_Pow and size.exp.is_Integer and 0 < size.exp <= _MAX_SIZE_EXPONENT:
            return "*".join([self._polynomial(size.base)] * int(size.exp))
        return self.expression(size)

    def _write(self, node: Any) -> _Text:
        written = self._leaf(node) or self._arithmetic(node) or self._structure(node) or self._function(node)
        if written is None:
            kind = type(node).__name__
            raise InputError(f"a spec has no form for sympy's {kind}. {_ADVICE.get(kind, _DEFAULT_ADVICE)}")
        if len(written.text) > limits.MAX_CHARACTERS:
            raise InputError(f"an expression takes more than {limits.MAX_CHARACTERS} characters. Give a part as data.")
        return written

    def _leaf(self, node: Any) -> _Text | None:
        if isinstance(node, sympy.MatrixSymbol | sympy.Symbol):
            if isinstance(node, sympy.Symbol) and not node.is_commutative:
                raise InputError(f"{node.name} does not commute, but has no shape. Make it a MatrixSymbol.")
            return _Text(self.name(node))
        if isinstance(node, sympy.Rational | sympy.Float):
            return _number(node)
        if isinstance(node, sympy.Identity):
            return _Text(f"I({self.size(node.rows)})")
        if type(node) in _SIZED:
            return _Text(f"{_SIZED[type(node)]}({self.size(node.rows)}, {self.size(node.cols)})")
        return {sympy.I: _Text("1i"), sympy.E: _Text("exp(1)")}.get(node) if isinstance(node, sympy.Atom) else None

    def _arithmetic(self, node: Any) -> _Text | None:
        if isinstance(node, sympy.Add):  # and MatAdd
            terms = node.args if isinstance(node, sympy.MatAdd) else node.as_ordered_terms()
            return _Text(_signed_sum([self._write(term).text for term in terms]), _SUM)
        if isinstance(node, sympy.Mul):  # and MatMul
            return self._product(node.args)
        if isinstance(node, sympy.Inverse):
            return self._call("inv", [node.arg])
        if isinstance(node, sympy.Pow | sympy.MatPow):
            return self._power(*node.args)
        if isinstance(node, sympy.Transpose | sympy.Adjoint):
            inner = self._write(node.arg)
            if isinstance(node, sympy.Transpose) and node.has(sympy.I):  # a spec's ' conjugates
                inner = _Text(f"conj({inner.text})")
            return _Text(inner.within(_ATOM) + "'", _POWER)
        if isinstance(node, sympy.HadamardProduct):
            return _Text(" .* ".join(self._write(factor).within(_POWER) for factor in node.args), _SUM)
        return None

    def _product(self, factors: Sequence[Any]) -> _Text:
        """Write a product with its sign first and its scalar divisors last."""
        scalar = sympy.Mul(*(factor for factor in factors if not factor.is_Matrix))
        sign = "-" if scalar.as_coeff_Mul()[0].is_negative else ""
        parts = sympy.fraction(-scalar if sign else scalar)
        above, below = ([each for each in sympy.Mul.make_args(part) if each != 1] for part in parts)
        above += [factor for factor in factors if factor.is_Matrix]
        text = "*".join(self._write(factor).within(_POWER) for factor in above) or "1"
        return _Text(sign + "/".join([text, *(self._write(factor).within(_POWER) for factor in below)]), _PRODUCT)

    def _power(self, base: Any, exponent: Any) -> _Text:
        inner = self._write(base)
        if exponent.is_Rational and exponent.q == 2:
            inner = _Text(f"{'sqrtm' if base.is_Matrix else 'sqrt'}({inner.text})")
            exponent = sympy.Integer(exponent.p)
        if exponent == 1:
            return inner
        written = str(int(exponent)) if exponent.is_Integer else f"({self.size(exponent)})"
        return _Text(f"{inner.within(_ATOM)}^{written}", _POWER)

    def _structure(self, node: Any) -> _Text | None:
        if isinstance(node, sympy.BlockDiagMatrix):
            return self._call("diag", node.args) if len(node.args) > 1 else self._write(node.args[0])
        if isinstance(node, sympy.MatrixBase) and 0 in node.shape:
            return self._write(sympy.ZeroMatrix(*node.shape))
        if isinstance(node, sympy.BlockMatrix | sympy.MatrixBase):
            return _Text("[" + "; ".join(", ".join(row) for row in self._cells(node)) + "]")
        if isinstance(node, MatrixElement):
            place = ", ".join(self.size(index + 1) for index in node.indices)
            return _Text(f"{self._write(node.parent).within(_ATOM)}[{place}]")
        if isinstance(node, sympy.MatrixSlice) and node.rowslice[2] == node.colslice[2] == 1:
            spans = (f"{self.size(start + 1)}..{self.size(stop)}" for start, stop, _ in (node.rowslice, node.colslice))
            return _Text(f"{self._write(node.parent).within(_ATOM)}[{', '.join(spans)}]")
        return None

    def _cells(self, matrix: Any) -> list[list[str]]:
        """Write the entries or the blocks. In a square grid the diagonal gives the sizes, so 0 and * serve off it."""
        grid = matrix.blocks.tolist() if isinstance(matrix, sympy.BlockMatrix) else matrix.tolist()

        def cell(i: int, j: int) -> str:
            entry = grid[i][j]
            if entry == 0 and not entry.is_Matrix:
                has_sized_neighbours = any(x != 0 for x in grid[i]) and any(row[j] != 0 for row in grid)
                return "0" if has_sized_neighbours else "zeros(1, 1)"
            if i == j or len(grid) != len(grid[0]) or not entry.is_Matrix:
                return self.expression(entry)
            if isinstance(entry, sympy.ZeroMatrix):
                return "0"
            is_mirror = i < j and grid[j][i].is_Matrix and entry == grid[j][i].T and not entry.has(sympy.I)
            return "*" if is_mirror else self.expression(entry)

        return [[cell(i, j) for j in range(len(row))] for i, row in enumerate(grid)]

    def _function(self, node: Any) -> _Text | None:
        if isinstance(node, sympy.log) and isinstance(node.args[0], sympy.Determinant):
            return self._call("logdet", node.args[0].args)
        if isinstance(node, sympy.KroneckerProduct):
            first, *others = node.args
            second = others[0] if len(others) == 1 else sympy.KroneckerProduct(*others)
            return self._call("kron", [first, second]) if others else self._write(first)
        return self._call(_CALLS[type(node)], node.args) if type(node) in _CALLS else None

    def _call(self, name: str, arguments: Sequence[Any]) -> _Text:
        return _Text(f"{name}({', '.join(map(self.expression, arguments))})")


def _signed_sum(terms: Sequence[str]) -> str:
    """Join terms, with those that start with a minus sign last."""
    first, *others = sorted(terms, key=lambda term: term.startswith("-"))
    return first + "".join(f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in others)


def _number(number: Any) -> _Text:
    """Write a rational exactly, and a float as the shortest decimal that gives it back."""
    if number.is_Float:
        value = float(number)
        if abs(value) == float("inf") or (value == 0 and not number.is_zero):
            raise InputError("a number is outside the range of floating point. Rescale the problem.")
        return _Text(repr(value), _PRODUCT if value < 0 else _ATOM)
    if max(number.p.bit_length(), number.q.bit_length()) > limits.MAX_BITS:
        raise InputError("a number is too long. Round it, or give it as data.")
    if number.q != 1:
        return _Text(f"{number.p}/{number.q}", _PRODUCT)
    return _Text(str(number.p), _PRODUCT if number.p < 0 else _ATOM)
