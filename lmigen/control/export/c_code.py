"""A certified controller as C99, with its delays, filters, sums and offsets.

The controller's matrices are rounded to the chosen type, and certified again. The weights and filters of the measures
are part of the certified set of plants, so they are never rounded: where float cannot hold them exactly, the
measures are computed in double.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.writing.c_text import comment, literal, members, paragraph, require_prefix
from lmigen.base.writing.rendering import render
from lmigen.control.design.actuators import Limits
from lmigen.control.design.signals import Filtered, Sum, Term
from lmigen.control.results.gains import gain_lines
from lmigen.control.results.result import Result
from lmigen.control.results.summary import promise, rounded

from .checked import controller_of, in_single_precision, single
from .network import Network, signed_sum, written
from .windup import Memory


def c_export(
    result: Result,
    network: Network,
    offsets: Mapping[str, float],
    limits: Limits,
    prefix: str,
    real: str,
    notes: tuple[str, ...],
) -> tuple[dict[str, bytes], tuple[str, ...]]:
    """The header, the source and the result that certifies their coefficients; and the notes, with more added."""
    require_prefix(prefix)
    if real not in ("double", "float"):
        raise InputError(f"there is no precision {real!r}. Choose double or float.")
    if real == "float":
        if not np.isfinite(single(np.array([*offsets.values()]))).all():
            raise InputError("an offset is too large for float. Use --precision double, or other units.")
        before, result = result.bound, in_single_precision(result)
        if before is not None and result.bound is not None and result.bound > before:
            rise = 100 * (result.bound / before - 1)
            notes += (f"Rounding to float raised the bound by {rise:.2g}%, from {rounded(before)}.",)
        if not _measures_fit_float(network):
            notes += ("The measures are computed in double, because float cannot hold their weights or filters.",)
    claim = f"With the coefficients in {real}, the closed loop {promise(result.design, result.bound)}."
    notes += tuple(
        f"{name} is kept between {low:.9g} and {high:.9g}, with anti-windup. The guarantee ends where it meets a limit."
        for name, (low, high) in limits.items()
    )
    return _files(result, _Code(result, network, offsets, limits, real), prefix, notes), (claim, *notes)


def _files(result: Result, code: "_Code", prefix: str, notes: tuple[str, ...]) -> dict[str, bytes]:
    k, network, real = controller_of(result), code.network, code.real
    memory = Memory(network, k)
    limited = [place for place, name in enumerate(network.controls) if name in code.limits]
    excess = [f"excess_{code.members[network.controls[place]]}" for place in limited]
    present = [f"now_{code.members[name]}" for name in (*network.signals, *network.controls)]
    signals = [code.signal(name) for name in network.signals]
    values = {
        "prefix": prefix,
        "real": real,
        "wide": code.wide,
        "order": k.order,
        "sample_time": result.sample_time and repr(float(result.sample_time)),
        "guarantee": [paragraph(text) for text in (result.message, *notes, *result.warnings)],
        "gains": [comment(line) for line in gain_lines(result)],
        "signals": signals,
        "sensors": [signal for signal in signals if signal["sensor"]],
        "others": [signal for signal in signals if not signal["sensor"]],
        "controls": [code.signal(name) for name in network.controls],
        "filters": [code.filter(term) for term in network.stages],
        "measures": [{"text": comment(written(terms)), "sum": code.sum(terms)} for terms in network.measures],
        "corrections": code.assignments(memory.correction()[:, limited], excess) if limited else [],
        "starts": code.assignments(memory.start(), present),
        "bumpless": memory.bumpless,
        "matrices": {key: _table(matrix, real) for key, matrix in vars(k).items() if matrix.size},
    }
    return {
        f"{prefix}.h": render("c/controller.h", **values),
        f"{prefix}.c": render("c/controller.c", **values),
        f"{prefix}.json": (json.dumps(result.to_dict(), allow_nan=False) + "\n").encode(),
    }


def _measures_fit_float(network: Network) -> bool:
    """Whether float holds every weight and every filter's coefficient exactly."""
    sums = (*network.measures, *(stage.argument for stage in network.stages.values()))
    numbers = [np.array([weight for terms in sums for _, weight in terms])]
    numbers += [np.asarray(part) for stage in network.stages.values() for part in stage[1:]]
    return all((single(part) == part).all() for part in numbers)


class _Code:
    """The C for each part of the network."""

    def __init__(
        self, result: Result, network: Network, offsets: Mapping[str, float], limits: Limits, real: str
    ) -> None:
        self.limits, self.order = limits, controller_of(result).order
        self.design, self.network, self.offsets, self.real = result.design, network, offsets, real
        self.wide = real if _measures_fit_float(network) else "double"
        self.members = members((*network.signals, *network.controls))
        self.filters = {term: f"filter{number}" for number, term in enumerate(network.stages, 1)}

    def signal(self, name: str) -> dict[str, Any]:
        design, offset, member = self.design, self.offsets[name], self.members[name]
        roles = {"sensor": design.outputs, "control": design.controls, "measured disturbance": design.disturbances}
        about = next((role for role, names in roles.items() if name in names), "reference, or sensor noise")
        if (column := design.columns.get(name, name)) != member:
            about += f', "{column}"' if isinstance(column, str) else f", column {column}"
        if offset:
            about += f"; {offset:.9g} at the operating point"
        held = float(single(np.array(offset))) if self.real == "float" else offset
        return {
            "member": member,
            "about": comment(about),
            "sensor": name in design.outputs,
            "depth": self.network.depths.get(name, 0),
            "less_offset": self._shift(-held),
            "plus_offset": self._shift(held),
            "limits": self._ends(name) if name in self.limits else None,
        }

    def _ends(self, name: str) -> list[str]:
        """A control's limits, rounded inwards."""
        ends = np.array(self.limits[name])
        if self.real == "float":
            held = single(ends).astype(np.float32)
            ends = np.where((held - ends) * [1, -1] < 0, np.nextafter(held, held[::-1]), held)
            if not (np.isfinite(held).all() and held[0] < held[1] and ends[0] <= ends[1]):
                raise InputError(f"float cannot hold the limits of {name}. Use --precision double, or other units.")
        return [literal(end, self.real) for end in ends]

    def assignments(self, gains: Array, operands: list[str]) -> list[tuple[str, str]]:
        """Each entry of the memory, with its row of the gains times the operands."""
        targets = [(f"x[{place}]", self.real) for place in range(self.order)]
        for term, stage in self.network.stages.items():
            targets += [(f"{self.filters[term]}[{place}]", self.wide) for place in range(len(stage.A))]
        assigned = []
        for (target, kind), row in zip(targets, gains, strict=True):
            if not np.isfinite(row := single(row) if kind == "float" else row).all():
                raise InputError("a coefficient is too large for float. Use --precision double, or other units.")
            cast = "" if kind == self.real else "(double)"
            assigned.append((target, self._combination([cast + operand for operand in operands], row, kind)))
        return assigned

    def _shift(self, amount: float) -> str:
        return f" {'-' if amount < 0 else '+'} {literal(abs(amount), self.real)}" if amount else ""

    def filter(self, term: Filtered) -> dict[str, Any]:
        argument, A, b, c, d = self.network.stages[term]
        name = self.filters[term]
        operands = [*(f"state->{name}[{place}]" for place in range(len(A))), f"{name}_in"]
        return {
            "name": name,
            "text": comment(written(((term, 1.0),))),
            "order": len(A),
            "argument": self.sum(argument),
            "output": self._combination(operands, np.r_[c, d]),
            "next": [self._combination(operands, row) for row in np.column_stack([A, b])],
        }

    def sum(self, terms: Sum) -> str:
        return self._combination([self._operand(term) for term, _ in terms], np.array([weight for _, weight in terms]))

    def _operand(self, term: Term) -> str:
        if isinstance(term, Filtered):
            return f"{self.filters[term]}_out"
        member, cast = self.members[term.name], "" if self.wide == self.real else "(double)"
        return cast + (f"state->past_{member}[{term.delay - 1}]" if term.delay else f"now_{member}")

    def _combination(self, operands: list[str], weights: Array, kind: str | None = None) -> str:
        kind = kind or self.wide
        parts = [
            ("- " if weight < 0 else "+ ")
            + (operand if abs(weight) == 1 else f"{literal(abs(weight), kind)} * {operand}")
            for operand, weight in zip(operands, weights, strict=True)
            if weight
        ]
        return signed_sum(parts, literal(0.0, kind))


def _table(matrix: Array, real: str) -> list[list[str]]:
    return [[literal(entry, real) for entry in row] for row in matrix]
