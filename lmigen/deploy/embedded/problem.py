"""A module, traced: its inputs, conditions and outputs as nodes. What C does not cover is refused here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...runtime.errors import InputError
from ...runtime.model.layout import count_unknowns
from ...runtime.module import Declaration, Module
from .tracing import Graph, Node, Uncovered

KINDS = ("matrix", "symmetric", "diagonal", "scalar")
RELATIONS = (">", ">=", "==")
MOST_UNKNOWNS = 400  # the coefficients are dense, so a step costs this squared times the LMIs' entries


class Quantity(NamedTuple):
    """A datum, a variable or an output."""

    name: str
    kind: str
    node: Node


class Condition(NamedTuple):
    """A matrix that is related to zero."""

    name: str
    relation: str
    node: Node


@dataclass(frozen=True, eq=False)
class Problem:
    """`outputs` are the rounded values of `formulas`. The conditions hold no empty matrix."""

    name: str
    dims: dict[str, int]
    sense: str | None
    unknowns: int
    data: list[Quantity]
    variables: list[Quantity]
    outputs: list[Quantity]
    formulas: list[Node]
    objective: Node
    constraints: list[Condition]
    guarantees: list[Condition]

    @property
    def conditions(self) -> list[Condition]:
        return self.constraints + self.guarantees


def refusal(name: str, what: str, fix: str = "Use another solver") -> InputError:
    return InputError(f"{name}: the C solver does not cover {what}. {fix}.")


def traced(module: Module) -> Problem:
    """Raises InputError, which names what is not covered."""
    if module.SEARCH:
        names = ", ".join(module.SEARCH)
        raise refusal(module.NAME, f"`search {names}`", f"Declare {names} as data, and solve for each value")
    if module.FORMAT_VERSION > 1:
        raise refusal(module.NAME, "families, entries, functions, norms, or skew and complex matrices")
    try:
        problem = _traced(module, Graph())
    except Uncovered as error:
        raise refusal(module.NAME, str(error)) from None
    except (ZeroDivisionError, OverflowError):
        raise refusal(module.NAME, "a number that floating point cannot hold", "Rescale the spec") from None
    if not problem.unknowns or all(each.relation == "==" for each in problem.constraints):
        raise refusal(module.NAME, "a problem with no unknown or no inequality at these sizes")
    return problem


def _traced(module: Module, graph: Graph) -> Problem:
    data, variables = _declared(graph, module.DATA, False), _declared(graph, module.VARIABLES, True)
    if (unknowns := count_unknowns(module.VARIABLES)) > MOST_UNKNOWNS:
        raise Uncovered(f"more than {MOST_UNKNOWNS} unknowns, and these sizes give {unknowns}")
    given, values = ({each.name: each.node for each in group} for group in (data, variables))
    constraints = _conditions(graph, module.constraints(given, values, graph), "")
    objective = graph.take(module.objective(given, values, graph) if module.SENSE else 0)
    formulas = {name: graph.take(value) for name, value in module.outputs(given, values, graph).items()}
    rounded = {name: graph.input(name, formula.shape, True) for name, formula in formulas.items()}
    return Problem(
        name=module.NAME,
        dims=dict(module.DIMS),
        sense=module.SENSE,
        unknowns=unknowns,
        data=data,
        variables=variables,
        outputs=[Quantity(name, "matrix" if node.shape else "scalar", node) for name, node in rounded.items()],
        formulas=list(formulas.values()),
        objective=graph.homogeneous(objective),
        constraints=[each._replace(node=graph.homogeneous(each.node)) for each in constraints],
        guarantees=_conditions(graph, module.guarantees(given, values | rounded, graph), "ensure "),
    )


def _declared(graph: Graph, declarations: Mapping[str, Declaration], varies: bool) -> list[Quantity]:
    quantities = []
    for name, (kind, shape) in declarations.items():
        if kind not in KINDS:
            raise Uncovered(f"the type {kind}, which {name} has")
        quantities.append(Quantity(name, kind, graph.input(name, () if kind == "scalar" else shape, varies)))
    return quantities


def _conditions(graph: Graph, relations: Mapping[str, tuple[str, Any]], prefix: str) -> list[Condition]:
    conditions = [Condition(prefix + name, relation, graph.take(m)) for name, (relation, m) in relations.items()]
    for name, relation, _ in conditions:
        if relation not in RELATIONS:
            raise Uncovered(f"the relation {relation}, which {name} has")
    return [each for each in conditions if each.node.size]
