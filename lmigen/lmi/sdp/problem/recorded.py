"""A module's problem as the spec writes it, recorded for given data as a graph of operations (`graph.py`)."""

from dataclasses import dataclass
from typing import Any

from . import graph
from .flat import Flat
from .graph import Node
from .module import Declaration, Module, Relation, Values


@dataclass(frozen=True, eq=False)
class Recorded:
    """All the `variables`, the `relations` that are not empty, and the `objective`. An entrywise relation is whole."""

    variables: dict[str, Declaration]
    relations: dict[str, tuple[Relation, Node]]
    objective: Node | None = None

    @classmethod
    def of(cls, module: Module, data: Values) -> "Recorded":
        """Record a flattened module. Raises LinAlgError if a function of the data has no value."""
        declared = {name: Declaration(*each) for name, each in module.VARIABLES.items()}
        unknowns = {
            name: graph.variable(name, () if kind == "scalar" else shape) for name, (kind, shape) in declared.items()
        }
        given = {name: graph.exact(value) for name, value in data.items()}
        constraints = module.whole_constraints if isinstance(module, Flat) else module.constraints
        relations = {name: each for name, each in constraints(given, unknowns, graph).items() if all(each[1].shape)}
        objective = module.objective(given, unknowns, graph) if module.SENSE else None
        if objective is not None and not isinstance(objective, Node):
            objective = graph.exact(objective)
        return cls(declared, relations, objective)

    @property
    def matrices(self) -> list[Node]:
        return [matrix for _, matrix in self.relations.values()]

    def equalities(self) -> "Recorded":
        """Return the equalities alone, with the variables that they hold."""
        relations = {name: each for name, each in self.relations.items() if each[0] == "=="}
        nodes = graph.ancestors([matrix for _, matrix in relations.values()])
        used = {node.operands[0] for node in nodes if node.operation == "variable"}
        return Recorded({name: each for name, each in self.variables.items() if name in used}, relations)

    def constraints(self, data: Values, values: Values, xp: Any) -> dict[str, tuple[Relation, Any]]:
        """Evaluate the relations as a module does. The data are those of the recording, so `data` is not read."""
        pairs = zip(self.relations.items(), graph.evaluate(self.matrices, values, xp), strict=True)
        return {name: (relation, matrix) for (name, (relation, _)), matrix in pairs}
