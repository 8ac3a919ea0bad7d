"""Lay out a traced problem in the workspace, and fill the templates of the C solver with it."""

import re
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from lmigen.base.writing.c_text import arduino_warnings, comment, members
from lmigen.base.writing.folders import Written, write_folder
from lmigen.base.writing.rendering import render
from lmigen.lmi.sdp.problem.module import Module

from .binding import STATUSES
from .problem import Condition, Problem, Quantity, traced, unsupported_error
from .statements import StatementWriter
from .tracing import BALL_BYTES, MAX_WORKSPACE_BYTES, Unsupported

# What <math.h>, <limits.h>, <stdio.h> and <string.h> may define, and a matrix may be named like.
MACROS = re.compile(
    r"HUGE|MAXFLOAT|DOMAIN|SING|OVERFLOW|UNDERFLOW|[TP]LOSS|BUFSIZ|NZERO|SNAN\w*|[LP]_(tmpnam|tmpdir|ctermid|cuserid)"
    r"|MAX_(INPUT|CANON)|NFDBITS|signgam"
    r"|(HUGE|FP|MATH|SEEK|EXIT|FD|NL|RENAME|SCHED|PTHREAD|HAVE)_\w+|[A-Z_]{3,}_(MAX|MIN|BIT|WIDTH|BUF|ENDIAN|ORDER)"
)


@dataclass(frozen=True)
class Sources:
    """The solver's files by name, the prefix of its C names, the bytes of its workspace, and its structs' members."""

    files: dict[str, bytes]
    prefix: str
    workspace: int
    members: tuple[str, ...]


def sources(problem: Problem) -> Sources:
    """Render the solver's files. Raises InputError for a problem that is too large."""
    prefix = members([problem.name])[problem.name][:40].rstrip("_")
    try:
        values = _template_values(problem)
    except Unsupported as error:
        raise unsupported_error(problem.name, *error.args) from None
    size = values["bytes"]
    if size > MAX_WORKSPACE_BYTES:
        raise unsupported_error(
            problem.name,
            f"a workspace above {MAX_WORKSPACE_BYTES >> 20} MiB, and these sizes need {size / 2**20:.1f} MiB",
        )
    names = {
        f"{prefix}_solver.h": "solver.h",
        f"{prefix}_solver.c": "solver.c",
        "example.c": "example.c",
        "CMakeLists.txt": "CMakeLists.txt",
    }
    files = {
        name: render(f"solver/{template}", p=prefix, P=prefix.upper(), **values) for name, template in names.items()
    }
    quantities = values["data"] + values["variables"] + values["outputs"]
    return Sources(files, prefix, size, tuple(each["member"] for each in quantities if each["size"]))


def write_solver(module: Module, out: Path) -> Written:
    """Write a module's solver into a folder."""
    made = sources(traced(module))
    notes = (f"Its workspace takes {made.workspace:,} bytes.", *arduino_warnings(made.members))
    return Written(write_folder(out, made.files, "solver"), notes)


def _template_values(problem: Problem) -> dict[str, Any]:
    writer = StatementWriter()
    quantities = [*problem.data, *problem.variables, *problem.outputs]
    names = members((each.name for each in quantities), MACROS, _underscored)
    data, variables, outputs = (
        [_quantity(each, names[each.name], writer) for each in group]
        for group in (problem.data, problem.variables, problem.outputs)
    )
    bodies = {
        "constraints": writer.statements_for([*(each.node for each in problem.constraints), problem.objective]),
        "outputs": writer.statements_for(problem.formulas.values()),
        "guarantees": writer.statements_for(each.node for each in problem.guarantees),
    }
    roundings = [
        dict(
            text=comment(name), at=writer.offset(node), formula=writer.offset(problem.formulas[name]), sides=node.sides
        )
        for each in problem.outputs
        for name, node in each.members.items()
        if node.size
    ]
    conditions = [_condition(each, writer) for each in problem.conditions]
    constraints = conditions[: len(problem.constraints)]
    cones = _cones(constraints)
    sizes = _sizes(problem.unknowns, cones, conditions, writer.size)
    fields = _fields(**sizes)
    return {
        "title": comment(problem.name + "".join(f", {name} = {size}" for name, size in problem.dims.items())),
        "sense": problem.sense,
        "auxiliary": problem.auxiliary,
        "statuses": STATUSES,
        "data": data,
        "variables": variables,
        "outputs": outputs,
        "roundings": roundings,
        "conditions": conditions,
        "constraints": constraints,
        "cones": cones,
        "objective": writer.offset(problem.objective),
        "bodies": bodies | {"data": writer.data_statements},
        "used": writer.used,
        "sizes": sizes,
        "fields": fields,
        "bytes": sum({"int": 4, "double": 8, "ball": BALL_BYTES}[kind] * count for kind, _, count, _ in fields),
    }


def _cones(constraints: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """List the semidefinite cones: one for each LMI, and one of size 1 for each entry of an entrywise inequality."""
    return [
        dict(text=each["text"], at=each["at"] + k, rows=each["side"])
        for each in constraints
        if each["side"]
        for k in range(each["size"] // each["side"] ** 2)
    ]


def _underscored(name: str) -> str:
    """Spell gap[1, 2] as gap_1_2, and an auxiliary variable's name without its spaces."""
    return re.sub(r"[\[, ]+", "_", name).removesuffix("]")


def _quantity(quantity: Quantity, member: str, writer: StatementWriter) -> dict[str, Any]:
    """Describe a quantity for the templates. A family's members get consecutive offsets, as in the struct."""
    name, kind, counts, nodes = quantity
    offsets, first = [writer.offset(node) for node in nodes.values()], next(iter(nodes.values()), None)
    if first is None or not first.size:
        return dict(text=comment(name), size=0)
    notes = []
    if name != member:
        notes.append(name)
    if kind not in ("matrix", "scalar"):
        notes.append(kind)
    if counts:
        notes.append(f"a family that begins with {next(iter(nodes))}")
    return dict(
        member=member,
        text=comment(name),
        notes=comment(", ".join(notes)),
        kind="GENERAL" if kind in ("matrix", "scalar") else kind.upper(),
        lengths=(*counts, *first.shape),
        at=offsets[0],
        count=len(nodes),
        sides=first.sides,
        size=len(nodes) * first.size,
    )


def _condition(condition: Condition, writer: StatementWriter) -> dict[str, Any]:
    """Describe a condition for the templates. `side` is the size of each of its LMIs."""
    name, relation, node = condition
    if relation == "==":
        side = 0
    elif relation.startswith("."):
        side = 1
    else:
        side = node.sides[0]
    return dict(text=comment(name), relation=relation.lstrip("."), at=writer.offset(node), side=side, size=node.size)


def _sizes(unknowns: int, cones: list[Any], conditions: list[Any], balls: int) -> dict[str, int]:
    """Compute the workspace's sizes, and add to each cone its offsets in the workspace's arrays."""
    parts = {
        "row": [cone["rows"] for cone in cones],
        "entry": [cone["rows"] * (cone["rows"] + 1) // 2 for cone in cones],
        "square": [cone["rows"] ** 2 for cone in cones],
    }
    for part, counts in parts.items():
        for cone, start in zip(cones, accumulate(counts, initial=0), strict=False):
            cone[part] = start
    return {
        "unknowns": unknowns,
        "order": sum(parts["row"]),
        "entries": sum(parts["entry"]),
        "squares": sum(parts["square"]),
        "equalities": sum(each["size"] for each in conditions if each["relation"] == "=="),
        "side": max(each["side"] for each in conditions),
        "balls": balls,
    }


def _fields(
    unknowns: int, order: int, entries: int, squares: int, equalities: int, side: int, balls: int
) -> list[tuple[str, str, int, str]]:
    """List the workspace's arrays: type, name, length and meaning."""
    return [
        ("ball", "values", balls, "the spec's expressions, each entry with a bound on its error"),
        ("double", "table", (unknowns + 1) * (entries + equalities + 1 + unknowns), "constants, then coefficients"),
        ("double", "scaled", unknowns * entries, "the coefficients after the Nesterov-Todd scaling"),
        ("double", "factor", max(unknowns, 2) ** 2, "of the Schur complement"),
        ("double", "scaling", squares, "each LMI's scaling matrix G"),
        ("double", "saved_dual", squares, "a factor of each LMI's dual matrix"),
        *(("double", name, order, "for each row of an LMI") for name in ("lambda", "trace_weight", "row_scale")),
        *(("double", name, entries, "for each entry of an LMI") for name in ("residual", "slack_step", "dual_step")),
        *(
            ("double", name, unknowns, "for each unknown")
            for name in ("y", "saved_y", "step", "trace_gradient", "x", "best_x", "x_radius")
        ),
        ("double", "unknown_scale", unknowns + 1, "for each row of the table"),
        *(("double", name, equalities + 1, "for each equality") for name in ("equality_scale", "equality_tolerance")),
        *(("double", name, side**2, "scratch") for name in ("work1", "work2", "work3")),
        *(("double", name, side, "scratch") for name in ("diagonal", "subdiagonal")),
        ("int", "pivot", unknowns + 2 - unknowns % 2, "the equality that each eliminated unknown solves"),
    ]
