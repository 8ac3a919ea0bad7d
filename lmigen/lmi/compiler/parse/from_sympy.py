"""Writing a problem that is stated in sympy as the text of a spec, which the parser then reads like any other."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import sympy

from lmigen.base.errors import InputError

from .sympy_expressions import Writer, checked_name

_SIGNS = {"positive": ">", "negative": "<", "nonnegative": ">=", "nonpositive": "<="}


@dataclass(frozen=True)
class SympyProblem:
    """The arguments of `Spec.from_sympy`. `constraints` has the named matrices for each relation to zero."""

    variables: Any
    symmetric: Any
    constraints: Mapping[str, Any]
    objectives: Mapping[str, Any]
    search: Any
    outputs: Any


def spec_text(problem: SympyProblem) -> tuple[str, dict[str, Any]]:
    """Return the spec's text, and its sympy symbols by name."""
    writer = Writer()
    variables = [writer.name(each) for each in _symbols("variables", problem.variables)]
    symmetric = [writer.name(each) for each in _symbols("symmetric", problem.symmetric)]
    search = _mapping("search", problem.search)
    searched = [writer.name(each) for each in _symbols("the keys of search", list(search))]
    try:
        statements = [*_searches(writer, search), *_statements(writer, problem)]
    except RecursionError:
        raise InputError("an expression is nested too deeply. Give a part of it as data.") from None
    for name in (*variables, *searched):
        if name in writer.dims or writer.symbols[name].is_integer:
            raise InputError(f"{name} is a size or an integer, so it cannot be an unknown. Use a real symbol.")
    data = [name for name in writer.symbols if name not in (*writer.dims, *variables, *searched)]
    dims = [name for name in writer.symbols if name in writer.dims]
    lines = [f"dim {', '.join(dims)}"] if dims else []
    lines += _declarations(writer, "data", sorted(data), symmetric)
    lines += _declarations(writer, "var", list(dict.fromkeys(variables)), symmetric)
    lines += [*statements, *_sign_constraints(writer, list(dict.fromkeys(variables)))]
    return "\n".join(lines) + "\n", writer.symbols


def _symbols(argument: str, given: Any) -> list[Any]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for each in listed:
        if not isinstance(each, sympy.MatrixSymbol | sympy.Symbol):
            raise InputError(f"{argument} holds a {type(each).__name__}. Give a list of Symbols and MatrixSymbols.")
    return listed


def _mapping(argument: str, given: Any) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f'{argument} must be a dict, not a {type(given).__name__}. Name each, as in {{"name": M}}.')
    return given or {}


def _expression(given: Any) -> Any:
    """Accept sympy's own objects and plain numbers. A string is refused, since sympy would evaluate it."""
    if isinstance(given, sympy.Expr | sympy.MatrixBase):
        return given
    if isinstance(given, numbers.Rational):
        return sympy.Rational(int(given.numerator), int(given.denominator))
    if isinstance(given, float | np.floating):
        return sympy.Float(float(given))
    advice = "For A > B, give A - B." if isinstance(given, sympy.Basic) else "Build it from MatrixSymbols or a Matrix."
    raise InputError(f"this {type(given).__name__} is not a sympy expression. {advice}")


def _searches(writer: Writer, search: Mapping[Any, Any]) -> Iterator[str]:
    def end(given: Any) -> str:
        if given in (math.inf, -math.inf):
            return "inf" if given > 0 else "-inf"
        return writer.expression(_expression(given))

    for symbol, ends in search.items():
        if symbol.is_Matrix or not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"search takes a scalar and the ends of its range, as in {{{symbol.name}: (0, oo)}}.")
        yield f"search {symbol.name} in ({end(ends[0])}, {end(ends[1])})"


def _statements(writer: Writer, problem: SympyProblem) -> Iterator[str]:
    for sense, objective in problem.objectives.items():
        if objective is not None:
            yield f"{sense} {writer.expression(_expression(objective))}"
    for relation, matrices in problem.constraints.items():
        for name, matrix in _mapping("each of definite, semidefinite and zero", matrices).items():
            head = f"lmi {checked_name(name)}: "
            yield f"{head}{_sized(writer, matrix, len(head))} {relation} 0"
    for name, value in _mapping("outputs", problem.outputs).items():
        head = f"output {checked_name(name)} = "
        yield head + _sized(writer, value, len(head))


def _sized(writer: Writer, given: Any, indent: int) -> str:
    """Write a whole side of a statement, where a bare 0 would have no size."""
    text = writer.aligned(_expression(given), indent)
    return "zeros(1, 1)" if text in ("0", "0.0") else text


def _declarations(writer: Writer, role: str, names: Sequence[str], symmetric: Sequence[str]) -> Iterator[str]:
    def written_type(name: str) -> str:
        symbol = writer.symbols[name]
        if not symbol.is_Matrix:
            return "scalar"
        rows, columns = map(writer.size, symbol.shape)
        if name in symmetric and rows != columns:
            raise InputError(f"{name} is {rows} by {columns}, so it cannot be symmetric. Correct its shape.")
        return f"symmetric({rows})" if name in symmetric else f"({rows}, {columns})"

    for written, group in groupby(names, written_type):
        yield f"{role} {', '.join(group)}: {written}"


def _sign_constraints(writer: Writer, variables: Sequence[str]) -> Iterator[str]:
    """State the sign that a scalar variable's symbol assumes, on which sympy may have relied already."""
    for name in variables:
        symbol = writer.symbols[name]
        signs = [] if symbol.is_Matrix else [word for word in _SIGNS if symbol.assumptions0.get(word)]
        if signs:
            yield f"lmi {name}_is_{signs[0]}: {name} {_SIGNS[signs[0]]} 0"
