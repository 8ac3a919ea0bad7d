"""The derivative of a polynomial by a scalar."""

from typing import Any

import sympy

from lmigen.lmi.compiler.parse.tree import ONE, Loop

from . import algebra, calls
from .algebra import (
    IDENTITY,
    ZERO,
    Call,
    Inverse,
    Polynomial,
    ScalarCall,
    Trace,
    Word,
    add,
    monomial,
    multiply,
    negate,
    transpose,
)


def differentiate(polynomial: Polynomial, scalar: Any) -> Polynomial:
    """The derivative by a scalar symbol."""
    parts = []
    for coefficient, word in algebra.terms(polynomial) if polynomial.has(scalar) else ():
        # Traces and calls stand aside as plain symbols while sympy applies the chain rule to the coefficient.
        aside = {found: sympy.Dummy() for found in coefficient.atoms(Trace, ScalarCall, algebra.Member)}
        back = {dummy: found for found, dummy in aside.items()}
        plain = coefficient.xreplace(aside)
        rates = {scalar: IDENTITY} | {dummy: _rate(found, scalar) for found, dummy in aside.items() if plain.has(dummy)}
        for inner, rate in rates.items():
            parts.append(multiply(sympy.expand_mul(plain.diff(inner)).xreplace(back), rate, monomial(word)))
        parts.append(multiply(coefficient, _of_word(word, scalar)))
    return add(parts)


def _of_word(word: Word, scalar: Any) -> Polynomial:
    return add(
        multiply(monomial(word[:index]), _rate(factor, scalar), monomial(word[index + 1 :]))
        for index, factor in enumerate(word)
        if factor.has(scalar)
    )


def _rate(factor: Any, scalar: Any) -> Polynomial:
    if not factor.has(scalar):
        return ZERO
    if isinstance(factor, Trace):
        return algebra.trace(_of_word(factor.args, scalar), factor.args[0].shape[0])
    if isinstance(factor, Inverse):
        return negate(multiply(factor, differentiate(factor.inner, scalar), factor))
    operands, rates = factor.operands, [differentiate(operand, scalar) for operand in factor.operands]
    pairs = [(rates[0], operands[-1]), (operands[0], rates[-1])]
    match factor.name:
        case "sum":
            return calls.summed(rates[0], Loop(*factor.sizes))
        case "kron":
            return add(algebra.kron(*pair, factor.sizes) for pair in pairs)
        case "entrywise":
            return add(calls.entrywise(*pair, factor.shape) for pair in pairs)
    return _of_function(factor, operands[0], rates[0])


def _of_function(value: Call, X: Polynomial, rate: Polynomial) -> Polynomial:
    """Where a norm has a kink, or a pseudoinverse changes its rank, there is no derivative and these are one guess."""
    rows, columns = value.sizes

    def of(name: str) -> Polynomial:
        return algebra.call(name, (ONE, ONE), [X], value.sizes)

    match value.name:
        case "weight":
            return rate
        case "diagonal":
            return algebra.call("diagonal", value.args[:2], [rate], value.sizes)
        case "exp" | "sin" | "cos":
            return multiply({"exp": value, "sin": of("cos"), "cos": -of("sin")}[value.name], rate)
        case "log" | "logdet" | "complex logdet":
            return algebra.trace(multiply(algebra.invert(X, rows), rate), rows)
        case "sqrt":
            return multiply(1 / (2 * value), rate)
        case "fro" | "norm":
            slope = multiply(1 / value, X) if value.name == "fro" or 1 in value.sizes else None
            slope = algebra.call("norm's slope", value.sizes, [X], value.sizes) if slope is None else slope
            return algebra.trace(multiply(transpose(slope), rate), columns)
        case "pinv":  # Golub and Pereyra's formula
            left, right = (add([IDENTITY, negate(multiply(*pair))]) for pair in ((X, value), (value, X)))
            turned, across = transpose(value), transpose(rate)
            direct = negate(multiply(value, rate, value))
            return add([direct, multiply(value, turned, across, left), multiply(right, across, turned, value)])
    # Of a matrix function, it is the upper right block of the function of [X, rate; 0, X].
    top, bottom = (algebra.selector(offset, rows, 2 * rows) for offset in (ZERO, rows))
    cells = [(top, X, top), (top, rate, bottom), (bottom, X, bottom)]
    doubled = add(multiply(left, block, transpose(right)) for left, block, right in cells)
    return multiply(transpose(top), algebra.call(value.name, [2 * rows] * 2, [doubled], [2 * rows] * 2), bottom)
