"""Differentiate a matrix polynomial symbolically by a scalar, with the product rule and the chain rule."""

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
    """Return the derivative by a scalar symbol."""
    parts = []
    for coefficient, word in algebra.terms(polynomial) if polynomial.has(scalar) else ():
        # Plain symbols stand for traces and calls while sympy applies the chain rule to the coefficient.
        dummies = {found: sympy.Dummy() for found in coefficient.atoms(Trace, ScalarCall, algebra.Member)}
        back = {dummy: found for found, dummy in dummies.items()}
        plain = coefficient.xreplace(dummies)
        derivatives = {scalar: IDENTITY} | {
            dummy: _of_factor(found, scalar) for found, dummy in dummies.items() if plain.has(dummy)
        }
        for inner, derivative in derivatives.items():
            parts.append(multiply(sympy.expand_mul(plain.diff(inner)).xreplace(back), derivative, monomial(word)))
        parts.append(multiply(coefficient, _of_word(word, scalar)))
    return add(parts)


def _of_word(word: Word, scalar: Any) -> Polynomial:
    """Differentiate a product of matrices."""
    return add(
        multiply(monomial(word[:index]), _of_factor(factor, scalar), monomial(word[index + 1 :]))
        for index, factor in enumerate(word)
        if factor.has(scalar)
    )


def _of_factor(factor: Any, scalar: Any) -> Polynomial:
    """Differentiate one trace, inverse or call."""
    if not factor.has(scalar):
        return ZERO
    if isinstance(factor, Trace):
        return algebra.trace(_of_word(factor.args, scalar), factor.args[0].shape[0])
    if isinstance(factor, Inverse):
        return negate(multiply(factor, differentiate(factor.inner, scalar), factor))
    operands, derivatives = factor.operands, [differentiate(operand, scalar) for operand in factor.operands]
    pairs = [(derivatives[0], operands[-1]), (operands[0], derivatives[-1])]
    match factor.name:
        case "sum":
            return calls.summed(derivatives[0], Loop(*factor.sizes))
        case "kron":
            return add(algebra.kron(*pair, factor.sizes) for pair in pairs)
        case "entrywise":
            return add(calls.entrywise(*pair, factor.shape) for pair in pairs)
    return _of_function(factor, operands[0], derivatives[0])


def _of_function(value: Call, X: Polynomial, dX: Polynomial) -> Polynomial:
    """Differentiate value = f(X), where X has the derivative dX.

    At a kink this is a subgradient. Where a pseudoinverse changes its rank there is no derivative.
    """
    rows, columns = value.sizes[:2]

    def of(name: str) -> Polynomial:
        return algebra.call(name, (ONE, ONE), [X], value.sizes)

    match value.name:
        case "weight":
            return dX
        case "diagonal":
            return algebra.call("diagonal", value.args[:2], [dX], value.sizes)
        case "exp" | "sin" | "cos":
            return multiply({"exp": value, "sin": of("cos"), "cos": -of("sin")}[value.name], dX)
        case "log" | "logdet" | "complex logdet":
            return algebra.trace(multiply(algebra.invert(X, rows), dX), rows)
        case "sqrt":
            return multiply(1 / (2 * value), dX)
        case "fro" | "norm":
            return algebra.trace(multiply(transpose(_norm_gradient(value, X)), dX), columns)
        case "max" | "min" | "lambda_max" | "lambda_min":
            gradient = (
                IDENTITY
                if rows == columns == 1
                else algebra.call(f"{value.name} gradient", value.sizes, [X], value.sizes)
            )
            return algebra.trace(multiply(transpose(gradient), dX), columns)
        case "pinv":  # Golub and Pereyra's formula
            left, right = (add([IDENTITY, negate(multiply(*pair))]) for pair in ((X, value), (value, X)))
            pinv_T, dX_T = transpose(value), transpose(dX)
            direct = negate(multiply(value, dX, value))
            return add([direct, multiply(value, pinv_T, dX_T, left), multiply(right, dX_T, pinv_T, value)])
    # The Fréchet derivative of a matrix function f is the upper right block of f([X, dX; 0, X]).
    top, bottom = (algebra.selector(offset, rows, 2 * rows) for offset in (ZERO, rows))
    cells = [(top, X, top), (top, dX, bottom), (bottom, X, bottom)]
    doubled = add(multiply(left, block, transpose(right)) for left, block, right in cells)
    shape = [2 * rows] * 2
    whole = algebra.call(value.name, shape, [doubled, *value.operands[1:]], [*shape, *value.sizes[2:]])
    return multiply(transpose(top), whole, bottom)


def _norm_gradient(norm: Call, X: Polynomial) -> Polynomial:
    """Return X/‖X‖ for a Euclidean norm, and u v' with the leading singular vectors for a spectral one."""
    if norm.name == "fro" or 1 in norm.sizes:
        return multiply(1 / norm, X)
    return algebra.call("norm gradient", norm.sizes, [X], norm.sizes)
