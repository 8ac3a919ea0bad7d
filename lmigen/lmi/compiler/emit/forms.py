"""The constants by which a module says that it is more than real matrices in LMIs."""

from collections.abc import Iterable

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Expression
from lmigen.lmi.compiler.prove.proofs import Checked

from . import code
from .code import Code
from .names import Names


def form_constants(checked: Checked, names: Names) -> dict[str, Code]:
    """Each by its name and annotation. There are none for a spec that a module of version 1 can state."""
    spec, real, core = checked.spec, checked.real, checked.core
    auxiliary = {name: entry for name, entry in core.declared.items() if name not in real.declared}
    families = {name: entry.loops for name, entry in {**spec.declared, **auxiliary}.items() if entry.loops}
    families |= {name: loops for name, loops in spec.families.items() if name in spec.outputs}
    stated = [each.expression for each in core.constraints + core.guarantees] + list(filter(None, [core.objective]))
    pairs = zip(spec.constraints, real.constraints, strict=True)
    doubled = {old.name: old.relation for old, new in pairs if old.expression.shape != new.expression.shape}
    lists: dict[str, Iterable[str]] = {
        "CONSTRAINT_FAMILIES": [each.name for each in spec.constraints if each.loops],
        "COMPLEX_OUTPUTS": [name for name in spec.outputs if name not in real.outputs],
        "AUXILIARY": auxiliary,
        "RESTRICTED": [
            old.name
            for old, new in zip(real.constraints, core.constraints, strict=False)
            if any(each.name.startswith("logdet ") for each in terms.walk([new.expression]))
        ],
        "ROUNDED": dict.fromkeys(each.where.text for each in terms.walk(stated) if _is_rounded(each)),
    }
    is_plain = (
        all(entry.kind in ("matrix", "symmetric", "diagonal", "scalar") for entry in spec.declared.values())
        and not any(each.relation.startswith(".") or each.loops for each in spec.constraints + spec.guarantees)
        and not any(each.operation == "function" for each in terms.walk([*stated, *core.definitions.values()]))
    )
    if is_plain and not families and not doubled and not any(lists.values()):
        return {}
    members = code.mapping(
        (code.string(name), code.nested(names.key(name, [loop.symbol for loop in loops]), names.clauses(loops)))
        for name, loops in families.items()
    )
    tuples = {f"{key}: tuple[str, ...]": code.sequence(map(code.string, found), "()") for key, found in lists.items()}
    relations = code.mapping((code.string(name), code.string(relation)) for name, relation in doubled.items())
    return {"FAMILIES: dict[str, list[Any]]": members, "COMPLEX_CONSTRAINTS: dict[str, str]": relations, **tuples}


def _is_rounded(expression: Expression) -> bool:
    """A weight is only checked for its sign, so a plain datum passes through it unchanged."""
    if expression.operation != "function":
        return False
    operand = terms.unwrapped(expression.operands[0])
    return expression.name != "weight" or operand.operation not in ("name", "member", "index")
