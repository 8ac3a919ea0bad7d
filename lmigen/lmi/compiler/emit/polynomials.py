"""Emit numpy code for expanded polynomials in the data. It feeds the solvers only, so it may round."""

from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from lmigen.lmi.compiler.parse import constants
from lmigen.lmi.compiler.parse.tree import Loop, Size
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Call, Inverse, Member, Named, Polynomial, Trace, Word

from . import code
from .code import Code
from .names import Names

_NUMPY = {"kron": "np.kron", "entrywise": "np.multiply", "diagonal": "np.diagflat"}


class PolynomialWriter:
    """Writes the polynomials of one function, and collects in `used` the names that they read."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self.used: set[str] = set()

    def matrix(self, polynomial: Polynomial, rows: Size, columns: Size) -> Code:
        """Write the polynomial as an array of this shape."""
        if polynomial == 0:
            return code.call("np.zeros", self._names.shape((rows, columns)))
        identity = code.call("np.eye", self._names.size(rows))
        terms = algebra.terms(polynomial)
        return code.add(self.scaled(scalar, [*map(self._factor, word)] or [identity]) for scalar, word in terms)

    def scalar(self, value: Any) -> Code:
        """Write a commutative expression as a number."""
        if value.is_Rational:
            return code.number(constants.representable(Fraction(value.p, value.q)))
        if value.is_Symbol:
            self.used.add(value.name)
            return self._names[value.name]
        if isinstance(value, Member):
            self.used.add(value.name)
            return self._names.member(value.name, value.indices)
        if isinstance(value, Call):
            return self._call(value)
        if isinstance(value, Trace):
            return code.call("np.trace", self._word(value.args))
        if value.is_Add:
            return code.add(map(self.scalar, value.args))
        if value.is_Pow and value.exp > 0:
            return code.power(self.scalar(value.base), int(value.exp))
        return self.scaled(value, [])

    def scaled(self, scalar: Any, matrices: list[Code]) -> Code:
        """Write a scalar times a product of matrices, with the divisors last."""
        number, rest = scalar.as_coeff_Mul()
        factors = [factor for factor in (abs(number), *sympy.Mul.make_args(rest)) if factor != 1]
        divisors = [factor for factor in factors if factor.is_Pow and factor.exp < 0]
        links = [("*", self.scalar(factor)) for factor in factors if factor not in divisors]
        links += [("@" if index else "*", matrix) for index, matrix in enumerate(matrices)]
        links = [*(links or [("*", "1")]), *(("/", self.scalar(1 / factor)) for factor in divisors)]
        product = reduce(lambda left, link: code.binary(left, *link), links[1:], links[0][1])
        return code.negate(product) if number < 0 else product

    def _call(self, call: Any) -> Code:
        if call.name == "sum":
            (body,) = call.operands
            term = self.scalar(body) if call.is_commutative else self.matrix(body, *call.shape)
            start = "0.0" if call.is_commutative else self.matrix(algebra.ZERO, *call.shape)
            return code.call("sum", code.comprehension(term, self._names.clauses((Loop(*call.sizes),))), start)
        if call.name == "ones":
            return code.call("np.ones", self._names.shape(call.shape))
        if call.name in ("power", "null", "null'"):
            return self._sized_function(call)
        operands = [
            self.scalar(operand) if shape == (1, 1) else self.matrix(operand, *shape)
            for operand, shape in zip(call.operands, call.shapes, strict=True)
        ]
        if call.name in _NUMPY:
            return code.call(_NUMPY[call.name], *operands)
        return code.call("_function", "np", code.string(call.name), *operands)

    def _sized_function(self, call: Any) -> Code:
        """Write a power of an index, or a null space or its transpose."""
        matrix = self.matrix(call.operands[0], *call.shapes[0])
        if call.name == "power":
            power = code.call("_power", "np", matrix, self._names.size(call.operands[1]))
            return code.call("np.trace", power) if call.is_commutative else power
        basis = code.call("_function", "np", code.string("null"), matrix)
        if call.name == "null":
            return code.call("_with_width", basis, self._names.size(call.shape[1]))
        return code.suffixed(code.call("_with_width", basis, self._names.size(call.shape[0])), ".T")

    def _word(self, word: Word) -> Code:
        return self.scaled(algebra.IDENTITY, [*map(self._factor, word)])

    def _factor(self, factor: Any) -> Code:
        """Write one matrix factor: an inverse, a function, a declared matrix or a selector."""
        if isinstance(factor, Inverse):
            return code.call("np.linalg.inv", self.matrix(factor.inner, *factor.shape))
        if isinstance(factor, Call):
            return self._call(factor)
        if isinstance(factor, Named):
            self.used.add(factor.name)
            member = self._names.member(factor.name, factor.indices)
            return f"{member}.T" if factor.transposed else member
        offset = self._names.size(factor.offset)
        diagonal = offset if factor.transposed or factor.offset == 0 else code.negate(offset)
        return code.call("np.eye", *map(self._names.size, factor.shape), k=diagonal)
