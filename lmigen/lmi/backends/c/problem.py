"""Trace a generated module into its inputs, conditions and outputs, and refuse what the C solver does not cover."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from lmigen.base.errors import InputError
from lmigen.lmi.sdp.problem.flat import Flat
from lmigen.lmi.sdp.problem.layout import count_unknowns
from lmigen.lmi.sdp.problem.members import Members
from lmigen.lmi.sdp.problem.module import ORDERINGS, PARTS, Module, Relation

from .tracing import Graph, Node, Unsupported

MAX_UNKNOWNS = 400  # the coefficients are dense, so a step costs this squared times the LMIs' entries


class Quantity(NamedTuple):
    """A datum, a variable or an output: one matrix, or with `counts` a family of one shape, by its members' names."""

    name: str
    kind: str
    counts: tuple[int, ...]
    members: dict[str, Node]


class Condition(NamedTuple):
    """A constraint or a postcondition: a matrix and its relation to zero."""

    name: str
    relation: Relation
    node: Node


@dataclass(frozen=True, eq=False)
class Problem:
    """A traced module.

    `outputs` are inputs to the graph that stand for the rounded values of `formulas`, and `guarantees` are the
    postconditions on them. No condition is empty. If `auxiliary`, each norm of variables has been replaced by an
    epigraph variable, in the objective too.
    """

    name: str
    dims: dict[str, int]
    sense: str | None
    unknowns: int
    auxiliary: bool
    data: list[Quantity]
    variables: list[Quantity]
    outputs: list[Quantity]
    formulas: dict[str, Node]
    objective: Node
    constraints: list[Condition]
    guarantees: list[Condition]

    @property
    def conditions(self) -> list[Condition]:
        return self.constraints + self.guarantees


def unsupported_error(name: str, what: str, fix: str = "Use another solver") -> InputError:
    return InputError(f"{name}: the C solver does not cover {what}. {fix}.")


def traced(module: Module) -> Problem:
    """Trace a module. Raises InputError, which names the form, if the C solver does not cover it."""
    if module.SEARCH:
        names = ", ".join(module.SEARCH)
        raise unsupported_error(module.NAME, f"`search {names}`", f"Declare {names} as data, and solve for each value")
    try:
        problem = _traced(module, Graph())
    except Unsupported as error:
        raise unsupported_error(module.NAME, *error.args) from None
    except (ZeroDivisionError, OverflowError):
        raise unsupported_error(module.NAME, "a number that floating point cannot hold", "Rescale the spec") from None
    if not problem.unknowns or all(each.relation == "==" for each in problem.constraints):
        raise unsupported_error(module.NAME, "a problem with no unknown or no inequality at these sizes")
    return problem


def _traced(module: Any, graph: Graph) -> Problem:
    _require_real_lmis(module)
    is_plain, members = module.FORMAT_VERSION == 1, Members(module)
    declared = members.declarations({**module.DATA, **module.VARIABLES})
    unknowns = count_unknowns((module if is_plain else Flat(module)).VARIABLES)
    if unknowns > MAX_UNKNOWNS:
        raise Unsupported(f"more than {MAX_UNKNOWNS} unknowns, and these sizes give {unknowns}")
    nodes = {
        member: graph.input(member, () if declared[member].kind == "scalar" else declared[member].shape, varies)
        for names, varies in ((module.DATA, False), (module.VARIABLES, True))
        for name in names
        for member in members.names(name)
    }

    def nested(*names: str) -> dict[str, Any]:
        return members.nested(nodes, names, complex)

    def quantities(names: Iterable[str]) -> list[Quantity]:
        families, kinds = getattr(module, "FAMILIES", {}), {member: each.kind for member, each in declared.items()}
        groups = ((name, {member: nodes[member] for member in members.names(name)}) for name in names)
        return [each for name, group in groups for each in _grouped(name, families.get(name, name), group, kinds)]

    given, values = nested(*module.DATA), nested(*module.VARIABLES)
    constraints = _conditions(graph, module.constraints(given, values, graph), "")
    cost = module.objective if is_plain else module.surrogate
    objective = graph.as_node(cost(given, values, graph) if module.SENSE else 0)
    formulas = {
        name: graph.as_node(value) for name, value in members.flat(module.outputs(given, values, graph)).items()
    }
    nodes |= {name: graph.input(name, formula.shape, True) for name, formula in formulas.items()}
    guarantees = _conditions(graph, module.guarantees(given, values | nested(*module.OUTPUTS), graph), "ensure ")
    return Problem(
        name=module.NAME,
        dims=dict(module.DIMS),
        sense=module.SENSE,
        unknowns=unknowns,
        auxiliary=not is_plain and bool(module.AUXILIARY),
        data=quantities(module.DATA),
        variables=quantities(module.VARIABLES),
        outputs=quantities(module.OUTPUTS),
        formulas=formulas,
        objective=graph.with_constant_switch(objective),
        constraints=[each._replace(node=graph.with_constant_switch(each.node)) for each in constraints],
        guarantees=list(map(_symmetrised, guarantees)),
    )


def _require_real_lmis(module: Any) -> None:
    names = [name for name, (kind, _) in {**module.DATA, **module.VARIABLES}.items() if kind in PARTS]
    names += [*getattr(module, "COMPLEX_OUTPUTS", ()), *getattr(module, "COMPLEX_CONSTRAINTS", ())]
    if names:
        raise Unsupported(f"complex numbers, which {names[0]} has", "Write out the real and imaginary parts")
    if any(name.startswith("logdet ") for name in getattr(module, "AUXILIARY", ())):
        raise Unsupported("`logdet`")


def _grouped(name: str, family: Any, members: dict[str, Node], kinds: Mapping[str, str]) -> Iterator[Quantity]:
    """Yield a family as one quantity if a C array can hold it, and else each member as its own."""
    counts = _counts(family)
    if counts is not None and len({node.shape for node in members.values()}) < 2:
        yield Quantity(name, kinds.get(next(iter(members), ""), "matrix"), counts, members)
    else:
        yield from (Quantity(each, kinds.get(each, "matrix"), (), {each: node}) for each, node in members.items())


def _counts(family: Any) -> tuple[int, ...] | None:
    """Return the shape of nested lists, or None if they are ragged."""
    if not isinstance(family, list):
        return ()
    inner, *others = {_counts(each) for each in family} or {()}
    return None if others or inner is None else (len(family), *inner)


def _conditions(graph: Graph, relations: Mapping[str, tuple[Relation, Any]], prefix: str) -> list[Condition]:
    conditions = (Condition(prefix + name, relation, graph.as_node(m)) for name, (relation, m) in relations.items())
    return [each for each in conditions if each.node.size]


def _symmetrised(guarantee: Condition) -> Condition:
    """Take the symmetric part. Symmetry was proved of the outputs' formulas, and their rounding can undo it."""
    matrix = guarantee.node
    is_ordering = guarantee.relation in ORDERINGS and matrix.size > 1
    return guarantee._replace(node=(matrix + matrix.T) * 0.5) if is_ordering else guarantee
