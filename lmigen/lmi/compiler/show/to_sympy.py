"""Converting a spec's expanded constraints into sympy's block matrices."""

from collections.abc import Mapping
from typing import Any

import sympy

from lmigen.lmi.compiler.parse.tree import Index, Size
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Call, Inverse, Member, Named, Polynomial, Trace, Word
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.expand import Expander
from lmigen.lmi.compiler.prove.proofs import Checked
from lmigen.lmi.sdp.problem.module import ORDERINGS

_SCALAR_FUNCTIONS = {"exp": sympy.exp, "log": sympy.log, "sqrt": sympy.sqrt, "sin": sympy.sin, "cos": sympy.cos}
_MATRIX_FUNCTIONS = {
    "kron": sympy.KroneckerProduct,
    "entrywise": sympy.HadamardProduct,
    "sqrtm": lambda matrix: sympy.MatPow(matrix, sympy.S.Half),
}


def block_matrices(checked: Checked, symbols: Mapping[str, Any]) -> dict[str, Any]:
    """Return each constraint's greater side less its lesser side, in its real form. `symbols` are reused by name."""
    spec, expander = checked.real, Expander(checked.real)
    dims = {name: sympy.Symbol(name, integer=True, positive=True) for name in spec.having("dim")}
    converter = _Converter({**dims, **symbols})
    matrices = {}
    for constraint in spec.constraints:
        blocks = expander.expand(constraint.expression)
        matrices[constraint.name] = converter.blocks(blocks.square() if constraint.relation in ORDERINGS else blocks)
    return matrices


class _Converter:
    """Walks the polynomials of `prove.algebra`. What sympy has no form for becomes a symbol named by its formula."""

    def __init__(self, symbols: Mapping[str, Any]) -> None:
        self._symbols = symbols

    def blocks(self, matrix: Blocks) -> Any:
        grid = [
            [self._matrix(matrix[i, j], rows, columns) for j, columns in enumerate(matrix.columns)]
            for i, rows in enumerate(matrix.rows)
        ]
        return sympy.BlockMatrix(grid)

    def _matrix(self, polynomial: Polynomial, rows: Size, columns: Size) -> Any:
        summands = []
        for coefficient, word in algebra.terms(polynomial):
            factors = [self._factor(factor) for factor in word] or [sympy.Identity(self._scalar(rows))]
            scalars = [] if coefficient == 1 else [self._scalar(coefficient)]
            summands.append(_joined(sympy.MatMul, [*scalars, *factors]))
        if not summands:
            return sympy.ZeroMatrix(self._scalar(rows), self._scalar(columns))
        return _joined(sympy.MatAdd, summands)

    def _word(self, word: Word) -> Any:
        return _joined(sympy.MatMul, [self._factor(factor) for factor in word])

    def _scalar(self, value: Any) -> Any:
        if isinstance(value, Trace):
            return sympy.Trace(self._word(value.args))
        if isinstance(value, Call):
            return self._scalar_call(value)
        if isinstance(value, Member):
            return sympy.Symbol(str(value))
        if isinstance(value, Index):
            return sympy.Symbol(value.name, integer=True, nonnegative=True)
        if value.is_Symbol:
            return self._symbols.get(value.name, sympy.Symbol(value.name))
        return value.func(*map(self._scalar, value.args)) if value.args else value

    def _scalar_call(self, call: Call) -> Any:
        if call.name in _SCALAR_FUNCTIONS:
            return _SCALAR_FUNCTIONS[call.name](self._scalar(call.operands[0]))
        if call.name == "power":
            return sympy.Pow(*map(self._scalar, call.operands))
        return sympy.Symbol(str(call))

    def _factor(self, factor: Any) -> Any:
        rows, columns = map(self._scalar, factor.shape)
        if isinstance(factor, Inverse):
            return sympy.Inverse(self._matrix(factor.inner, *factor.shape))
        if isinstance(factor, Call):
            return self._matrix_call(factor, rows, columns)
        if factor.transposed:
            return sympy.Transpose(self._factor(algebra.transpose(factor)))
        if isinstance(factor, Named):
            return sympy.MatrixSymbol(str(factor), rows, columns)
        above = self._scalar(factor.offset)
        parts = [sympy.ZeroMatrix(above, columns), sympy.Identity(columns)]
        parts.append(sympy.ZeroMatrix(sympy.expand(rows - above - columns), columns))
        return sympy.BlockMatrix([[part] for part in parts if part.rows != 0])

    def _matrix_call(self, call: Call, rows: Any, columns: Any) -> Any:
        if call.name == "ones":
            return sympy.OneMatrix(rows, columns)
        if call.name == "null'":
            return sympy.Transpose(self._factor(algebra.transpose(call)))
        if call.name == "power":
            return sympy.MatPow(self._matrix(call.operands[0], *call.shape), self._scalar(call.operands[1]))
        if call.name in _MATRIX_FUNCTIONS:
            operands = (self._matrix(each, *shape) for each, shape in zip(call.operands, call.shapes, strict=True))
            return _MATRIX_FUNCTIONS[call.name](*operands)
        return sympy.MatrixSymbol(str(call), rows, columns)


def _joined(operation: Any, operands: list[Any]) -> Any:
    return operation(*operands) if len(operands) > 1 else operands[0]
