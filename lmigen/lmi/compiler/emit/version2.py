"""The constants that a module of format version 2 adds, for families, complex matrices, norms, logdets and functions.

docs/reference/generated-modules.md says what each one means.
"""

from collections.abc import Iterable

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Declared, Expression, Loops, Spec
from lmigen.lmi.compiler.prove.proofs import Checked

from . import code
from .code import Code
from .names import Names

_VERSION_1_KINDS = ("matrix", "symmetric", "diagonal", "scalar")


def version2_constants(checked: Checked, names: Names) -> dict[str, Code]:
    """Return each constant's value by its annotated name, or nothing if version 1 can state the spec."""
    spec = checked.spec
    families, complex_constraints = _families(checked), _complex_constraints(checked)
    lists: dict[str, Iterable[str]] = {
        "CONSTRAINT_FAMILIES": [each.name for each in spec.constraints if each.loops],
        "COMPLEX_OUTPUTS": [name for name in spec.outputs if name not in checked.real.outputs],
        "AUXILIARY": auxiliary_variables(checked),
        "RESTRICTED": _constraints_with_logdet(checked),
        "ROUNDED": dict.fromkeys(each.where.text for each in terms.walk(_stated(checked.core)) if _is_rounded(each)),
    }
    if not (families or complex_constraints or any(lists.values()) or _has_version2_forms(checked)):
        return {}
    members = code.mapping((code.string(name), _member_names(name, loops, names)) for name, loops in families.items())
    relations = code.mapping((code.string(name), code.string(sign)) for name, sign in complex_constraints.items())
    tuples = {f"{key}: tuple[str, ...]": code.sequence(map(code.string, found), "()") for key, found in lists.items()}
    return {"FAMILIES: dict[str, list[Any]]": members, "COMPLEX_CONSTRAINTS: dict[str, str]": relations, **tuples}


def auxiliary_variables(checked: Checked) -> dict[str, Declared]:
    """Return the variables that the compiler added for norms and logdets."""
    return {name: each for name, each in checked.core.declared.items() if name not in checked.real.declared}


def _families(checked: Checked) -> dict[str, Loops]:
    """Return the loops of each family of data, variables or outputs."""
    spec = checked.spec
    declared = {**spec.declared, **auxiliary_variables(checked)}
    families = {name: each.loops for name, each in declared.items() if each.loops}
    return families | {name: loops for name, loops in spec.families.items() if name in spec.outputs}


def _member_names(name: str, loops: Loops, names: Names) -> Code:
    return code.nested(names.key(name, [loop.symbol for loop in loops]), names.clauses(loops))


def _complex_constraints(checked: Checked) -> dict[str, str]:
    """Return the relation of each constraint that its real form has doubled in size."""
    pairs = zip(checked.spec.constraints, checked.real.constraints, strict=True)
    return {old.name: old.relation for old, new in pairs if old.expression.shape != new.expression.shape}


def _constraints_with_logdet(checked: Checked) -> list[str]:
    """Return the constraints in which a lower bound stands for a logdet of variables."""
    written = checked.core.constraints[: len(checked.real.constraints)]
    return [each.name for each in written if any(name.startswith("logdet ") for name in terms.names(each.expression))]


def _has_version2_forms(checked: Checked) -> bool:
    """Return whether the spec has a newer kind of matrix, statement or range, or a function."""
    spec, core = checked.spec, checked.core
    expressions = terms.walk([*_stated(core), *core.definitions.values()])
    return (
        any(each.kind not in _VERSION_1_KINDS for each in spec.declared.values())
        or any(each.relation.startswith(".") or each.loops for each in spec.constraints + spec.guarantees)
        or any(each.operation == "function" for each in expressions)
        or any(map(core.has_range_from_data, core.search))
    )


def _stated(spec: Spec) -> list[Expression]:
    """Return the expressions that a verdict is about: the constraints, the guarantees and the objective."""
    expressions = [each.expression for each in spec.constraints + spec.guarantees]
    return [*expressions, spec.objective] if spec.objective else expressions


def _is_rounded(expression: Expression) -> bool:
    """Return whether this is a function whose value floating point rounds. "weight" leaves a plain datum as it is."""
    if expression.operation != "function" or expression.name == "power":
        return False
    operand = terms.unwrapped(expression.operands[0])
    return expression.name != "weight" or operand.operation not in ("name", "member", "index")
