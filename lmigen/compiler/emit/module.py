"""From a lowered problem to the source of its module. The logic is here, and the layout is in the template."""

import math
import re
from fractions import Fraction
from functools import cache

import jinja2
import sympy

from ...version import __version__
from ..lower.conditions import Elimination, Lowered
from ..parse.tree import Constraint, Spec
from ..prove import algebra
from ..templating import environment
from . import code
from .code import Code
from .cvxpy_problem import cvxpy_code
from .direct import DirectWriter
from .names import Names
from .terms import block_sizes, terms_body


def emit(lowered: Lowered) -> str:
    """The module's source, which depends on nothing but the spec, the sizes and the version."""
    spec, names = lowered.spec, Names(lowered.spec)
    cvxpy = cvxpy_code(lowered, names)
    bodies = {
        "terms": terms_body(spec, names, lowered.objective, lowered.conditions),
        "recover": [line for each in lowered.eliminations for line in _recovery(each, names)],
        "constraints": _relations(spec.constraints, DirectWriter(spec, names)),
        "objective": _objective(spec, names),
        "outputs": _outputs(spec, names),
        "guarantees": _relations(spec.guarantees, DirectWriter(spec, names, spec.outputs)),
        "coefficients": cvxpy.coefficients,
        "problem": cvxpy.problem,
    }
    derivatives = {scalar: _derivative(lowered, names, scalar) for scalar in spec.search}
    statements = (statement for body in (*bodies.values(), *derivatives.values()) for statement in body)
    return _template().render(
        version=__version__,
        file_name=re.sub(r"[^\w .+-]", "?", spec.file_name)[:60],
        header=_header(lowered, names),
        bodies=bodies,
        derivatives=derivatives,
        has_parameters=cvxpy.has_parameters,
        helpers=set(re.findall(r"\b(_[a-z]+)\(", " ".join(map(code.flat, statements)))),
    )


@cache
def _template() -> jinja2.Template:
    templates = environment()
    templates.filters.update(statements=_statements, string=code.string)
    return templates.get_template("module.py.jinja")


def _statements(body: list[Code], depth: int) -> str:
    return "\n".join(code.layout(statement, depth) if statement else "" for statement in body)


def _header(lowered: Lowered, names: Names) -> list[Code]:
    spec = lowered.spec

    def declarations(role: str) -> Code:
        return code.mapping(
            (code.string(name), code.call("Declaration", code.string(entry.kind), names.shape(entry.shape)))
            for name, entry in spec.having(role).items()
        )

    def end(value: float) -> str:
        return repr(value).replace("e+", "e") if math.isfinite(value) else "-" * (value < 0) + "np.inf"

    ranges = (
        (
            code.string(name),
            code.call("Range", end(low), end(high), includes_low=str(at_low), includes_high=str(at_high)),
        )
        for name, (low, high, at_low, at_high) in spec.search.items()
    )
    constants = {
        "NAME": code.string(spec.name),
        "DIMS: dict[str, int]": code.mapping((code.string(name), names[name]) for name in lowered.dims),
        "DATA: dict[str, Declaration]": declarations("data"),
        "VARIABLES: dict[str, Declaration]": declarations("var"),
        "ELIMINATED: tuple[str, ...]": code.sequence((code.string(e.variable) for e in lowered.eliminations), "()"),
        "SEARCH: dict[str, Range]": code.mapping(ranges),
        "SENSE": code.string(spec.sense) if spec.sense else "None",
        "OUTPUTS: tuple[str, ...]": code.sequence(map(code.string, spec.outputs), "()"),
        "GUARANTEES: dict[str, str]": code.mapping(
            (code.string(each.name), code.string(each.relation)) for each in spec.guarantees
        ),
    }
    sizes = [f"{names[name]} = {value}" for name, value in lowered.dims.items()]
    return [*sizes, *[""] * bool(sizes), *(code.labelled(f"{name} = ", value) for name, value in constants.items())]


def _derivative(lowered: Lowered, names: Names, scalar: str) -> list[Code]:
    objective = algebra.differentiate(lowered.objective, sympy.Symbol(scalar))
    return terms_body(lowered.spec, names, objective, [each.differentiate(scalar) for each in lowered.conditions])


def _recovery(elimination: Elimination, names: Names) -> list[Code]:
    target, condition = f"values[{code.string(elimination.variable)}] = ", elimination.condition
    matrix = f"constraints(data, values)[{code.string(condition.name)}][1]"
    block = code.call("_complete", matrix, "rows", row=str(elimination.row), column=str(elimination.column))
    if elimination.factor != 1:
        block = code.binary(block, "/", code.number(Fraction(elimination.factor.p, elimination.factor.q)))
    return [code.labelled("rows = ", block_sizes(condition.rows, names)), code.labelled(target, block)]


def _relations(relations: tuple[Constraint, ...], writer: DirectWriter) -> list[Code]:
    pairs = [
        (code.string(each.name), code.sequence([code.string(each.relation), writer.matrix(each.expression)], "()"))
        for each in relations
    ]
    return writer.body(code.mapping(pairs))


def _objective(spec: Spec, names: Names) -> list[Code]:
    writer = DirectWriter(spec, names)
    return writer.body(writer.result(spec.objective, writer.value(spec.objective)) if spec.objective else "None")


def _outputs(spec: Spec, names: Names) -> list[Code]:
    writer = DirectWriter(spec, names)
    pairs = [
        (code.string(name), writer.result(spec.definitions[name], writer.definition(name))) for name in spec.outputs
    ]
    return writer.body(code.mapping(pairs))
