"""Assemble the source of a generated module. The logic is here, and the layout is in templates/module.py.jinja."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import cache

import jinja2

from lmigen.base.writing.templating import environment
from lmigen.lmi.compiler.lower.conditions import Elimination, Lowered
from lmigen.lmi.compiler.parse.tree import Constraint, Declared, Expression, Spec, range_end
from lmigen.lmi.sdp.problem.module import Range
from lmigen.version import __version__

from . import code
from .code import Code
from .cvxpy_problem import cvxpy_code
from .direct import DirectWriter
from .names import Names
from .terms import block_sizes, terms_body
from .version2 import auxiliary_variables, version2_constants

# How a module computes each function of data. The private names are helpers in the template.
_FUNCTIONS = {
    **{name: f"np.{name}" for name in ("exp", "log", "sqrt", "sin", "cos")},
    **{name: f"_{name}" for name in ("expm", "sqrtm", "pinv", "logdet", "null")},
    "nullity": "lambda matrix: np.float64(_null(matrix).shape[1])",
    "max": "np.max",
    "min": "np.min",
    "lambda_max": "lambda matrix: np.linalg.eigvalsh(matrix)[-1]",
    "lambda_min": "lambda matrix: np.linalg.eigvalsh(matrix)[0]",
    "max gradient": "lambda vector: np.eye(1, vector.size, int(vector.argmax())).reshape(vector.shape)",
    "min gradient": "lambda vector: np.eye(1, vector.size, int(vector.argmin())).reshape(vector.shape)",
    "lambda_max gradient": "_eigenvalue_gradient",
    "lambda_min gradient": "lambda matrix: _eigenvalue_gradient(-matrix)",
    "complex logdet": "_complex_logdet",
    "norm": "lambda matrix: np.linalg.svd(matrix, compute_uv=False).max(initial=0)",
    "fro": "np.linalg.norm",
    "norm gradient": "_norm_gradient",
    "weight": "_nonnegative",
}


def emit(lowered: Lowered) -> str:
    """Return the module's source, which depends only on the spec, the sizes and lmigen's version."""
    checked = lowered.checked
    spec, names = checked.core, Names(checked.core)
    version2 = version2_constants(checked, names)
    cvxpy = cvxpy_code(lowered, names)
    bodies = {
        "terms": terms_body(spec, names, lowered.objective, lowered.conditions),
        "recover": [line for each in lowered.eliminations for line in _recovery(each, names)],
        "constraints": _relations(spec.constraints, DirectWriter(spec, names), names),
        "objective": _objective(spec, names, checked.real.objective),
        "surrogate": _objective(spec, names, spec.objective) if version2 else [],
        "outputs": _outputs(spec, names, checked.spec.outputs),
        "guarantees": _relations(spec.guarantees, DirectWriter(spec, names, spec.outputs), names),
        "search_ranges": _search_ranges(spec, names),
        "parameter_values": cvxpy.parameter_values,
        "problem": cvxpy.problem,
    }
    derivatives = {scalar: _derivative(lowered, names, scalar) for scalar in spec.search}
    header = _declarations(lowered, names, version2)
    statements = (statement for body in (header, *bodies.values(), *derivatives.values()) for statement in body)
    text = " ".join(map(code.flat, statements))
    functions = set(re.findall(r'\b_function\([xn]p, "([^"]+)"', text))
    return _template().render(
        version=__version__,
        file_name=re.sub(r"[^\w .+-]", "?", spec.file_name)[:60],
        format_version=2 if version2 else 1,
        header=header,
        bodies=bodies,
        derivatives=derivatives,
        kinds={each.kind for each in (*checked.spec.having("var").values(), *spec.having("var").values())},
        helpers=set(re.findall(r"\b(_[a-z_]+)\(", text)),
        functions={name: _FUNCTIONS[name] for name in sorted(functions)},
    )


@cache
def _template() -> jinja2.Template:
    templates = environment()
    templates.filters.update(statements=_statements, string=code.string)
    return templates.get_template("module.py.jinja")


def _statements(body: list[Code], depth: int) -> str:
    return "\n".join(code.layout(statement, depth) if statement else "" for statement in body)


def _declarations(lowered: Lowered, names: Names, version2: Mapping[str, Code]) -> list[Code]:
    """Write the dims and the module's constants."""
    spec, auxiliary = lowered.checked.spec, auxiliary_variables(lowered.checked)

    def declarations(declared: Mapping[str, Declared]) -> Code:
        return code.mapping(
            (code.string(name), code.call("Declaration", code.string(entry.kind), names.shape(entry.shape)))
            for name, entry in declared.items()
        )

    ranges = ((code.string(name), _range(limits)) for name, limits in spec.search.items())
    constants = {
        "NAME": code.string(spec.name),
        "DIMS: dict[str, int]": code.mapping((code.string(name), names[name]) for name in lowered.dims),
        "DATA: dict[str, Declaration]": declarations(spec.having("data")),
        "VARIABLES: dict[str, Declaration]": declarations(spec.having("var") | auxiliary),
        "ELIMINATED: tuple[str, ...]": code.sequence((code.string(e.variable) for e in lowered.eliminations), "()"),
        "SEARCH: dict[str, Range]" if spec.search else "SEARCH: dict[str, Any]": code.mapping(ranges),
        "SENSE": code.string(spec.sense) if spec.sense else "None",
        "OUTPUTS: tuple[str, ...]": code.sequence(map(code.string, spec.outputs), "()"),
        "GUARANTEES: dict[str, str]": code.mapping(
            (code.string(each.name), code.string(each.relation)) for each in spec.guarantees
        ),
        **version2,
    }
    sizes = [f"{names[name]} = {value}" for name, value in lowered.dims.items()]
    assignments = [code.labelled(f"{name} = ", value) for name, value in constants.items()]
    return [*sizes, "", *assignments] if sizes else assignments


def _range(limits: Range, low: Code = "", high: Code = "") -> Code:
    """Write a Range, with these expressions in the place of its ends."""
    fixed = [repr(end).replace("e+", "e").replace("inf", "np.inf") for end in (limits.low, limits.high)]
    includes = {"includes_low": str(limits.includes_low), "includes_high": str(limits.includes_high)}
    return code.call("Range", low or fixed[0], high or fixed[1], **includes)


def _search_ranges(spec: Spec, names: Names) -> list[Code]:
    """Write the body of `search_ranges`, or nothing if no range depends on the data."""
    if not any(map(spec.has_range_from_data, spec.search)):
        return []
    writer = DirectWriter(spec, names)

    def end(scalar: str, side: str) -> Code:
        definition = spec.definitions.get(range_end(scalar, side))
        return writer.result(definition, writer.value(definition)) if definition else ""

    ranges = [
        (code.string(name), _range(each, end(name, "low"), end(name, "high"))) for name, each in spec.search.items()
    ]
    return writer.body(code.mapping(ranges))


def _derivative(lowered: Lowered, names: Names, scalar: str) -> list[Code]:
    """Write the part of `derivative` for one searched scalar."""
    objective, *conditions = (each.differentiate(scalar) for each in (lowered.objective, *lowered.conditions))
    return terms_body(lowered.checked.core, names, objective, conditions)


def _recovery(elimination: Elimination, names: Names) -> list[Code]:
    """Write the statements of `recover` that complete one eliminated block."""
    target, condition = f"values[{code.string(elimination.variable)}] = ", elimination.condition
    matrix = f"constraints(data, values)[{code.string(condition.name)}][1]"
    block = code.call("_complete", matrix, "rows", row=str(elimination.row), column=str(elimination.column))
    if elimination.factor != 1:
        block = code.binary(block, "/", code.number(Fraction(elimination.factor.p, elimination.factor.q)))
    return [code.labelled("rows = ", block_sizes(condition.rows, names)), code.labelled(target, block)]


def _relations(relations: tuple[Constraint, ...], writer: DirectWriter, names: Names) -> list[Code]:
    """Write the body of `constraints` or `guarantees`."""
    entries = [
        code.entries(
            names.key(each.name, [loop.symbol for loop in each.loops]),
            code.sequence([code.string(each.relation), writer.matrix(each.expression)], "()"),
            names.clauses(each.loops),
        )
        for each in relations
    ]
    return writer.body(code.sequence(entries, "{}"))


def _objective(spec: Spec, names: Names, objective: Expression | None) -> list[Code]:
    """Write the body of `objective` or `surrogate`."""
    writer = DirectWriter(spec, names)
    return writer.body(writer.result(objective, writer.value(objective)) if objective else "None")


def _outputs(spec: Spec, names: Names, outputs: tuple[str, ...]) -> list[Code]:
    """Write the body of `outputs`. `spec` is in real form, and `outputs` are the names as written."""
    writer = DirectWriter(spec, names)

    def value(name: str) -> Code:
        definition = spec.definitions[name]
        return writer.result(definition, writer.value(definition) if name in spec.families else writer.definition(name))

    def output(name: str) -> Code:
        if name in spec.definitions:
            return code.nested(value(name), names.clauses(spec.families.get(name, ())))
        member = code.call("_complex", "xp", value(f"{name}.re"), value(f"{name}.im"))
        return code.nested(member, names.clauses(spec.families.get(f"{name}.re", ())))

    return writer.body(code.mapping([(code.string(name), output(name)) for name in outputs]))
