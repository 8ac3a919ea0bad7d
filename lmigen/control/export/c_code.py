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
from lmigen.control.results.claims import closed_loop_property
from lmigen.control.results.formatting import rounded
from lmigen.control.results.gains import gain_lines, setpoint_weights
from lmigen.control.results.result import Result
from lmigen.control.synthesis.controller import Controller

from .checked import controller_of, in_single_precision, single
from .float_advice import advice_against_double
from .network import Network, format_sum, network_controller, signed_sum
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
    """Render the header, the source and the result that certifies their coefficients. Also return the user's notes."""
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
            cause = "The measures are computed in double, because float cannot hold their weights or filters."
            notes += (f"{cause} {advice_against_double(result, network)}",)
    claim = f"With the coefficients in {real}, the closed loop {closed_loop_property(result)}."
    notes += tuple(
        f"{name} is kept between {low:.9g} and {high:.9g}, with anti-windup. The guarantee ends where it meets a limit."
        for name, (low, high) in limits.items()
    )
    if setpoint_weights(result.design):
        notes += ("The set points also enter through their weights, outside the feedback loop that is certified.",)
    return _files(result, _Code(result, network, offsets, limits, real), prefix, notes), (claim, *notes)


def _files(result: Result, code: "_Code", prefix: str, notes: tuple[str, ...]) -> dict[str, bytes]:
    controller, network, real = code.controller, code.network, code.real
    memory = Memory(network, controller)
    signals = [code.signal(name) for name in network.signals]
    values = {
        "prefix": prefix,
        "real": real,
        "wide": code.wide,
        "order": controller.order,
        "sample_time": result.sample_time and repr(float(result.sample_time)),
        "guarantee": [paragraph(text) for text in (result.message, *notes, *result.warnings)],
        "gains": [comment(line) for line in gain_lines(result)],
        "signals": signals,
        "sensors": [signal for signal in signals if signal["sensor"]],
        "others": [signal for signal in signals if not signal["sensor"]],
        "controls": [code.signal(name) for name in network.controls],
        "filters": [code.filter(term) for term in network.filters],
        "measures": [{"text": comment(format_sum(terms)), "sum": code.sum(terms)} for terms in network.measures],
        "corrections": code.anti_windup(memory),
        "starts": code.bumpless_start(memory),
        "bumpless": memory.is_bumpless,
        "matrices": {key: _table(matrix, real) for key, matrix in vars(controller).items() if matrix.size},
    }
    return {
        f"{prefix}.h": render("c/controller.h", **values),
        f"{prefix}.c": render("c/controller.c", **values),
        f"{prefix}.json": (json.dumps(result.to_dict(), allow_nan=False) + "\n").encode(),
    }


def _measures_fit_float(network: Network) -> bool:
    """Test whether float holds every weight and every filter's coefficient exactly."""
    sums = (*network.measures, *(each.argument for each in network.filters.values()))
    numbers = [np.array([weight for terms in sums for _, weight in terms])]
    numbers += [matrix for each in network.filters.values() for matrix in each.system]
    return all((single(part) == part).all() for part in numbers)


class _Code:
    """Writes the C for each part of the network. `real` is the controller's type, and `wide` that of the measures."""

    def __init__(
        self, result: Result, network: Network, offsets: Mapping[str, float], limits: Limits, real: str
    ) -> None:
        self.controller = network_controller(result.design, controller_of(result))
        if real == "float":  # this rounds only the set points' path, since the feedback is in float already
            self.controller = Controller(*map(single, self.controller))
        self.limits, self.order = limits, self.controller.order
        self.design, self.network, self.offsets, self.real = result.design, network, offsets, real
        self.wide = real if _measures_fit_float(network) else "double"
        self.members = members((*network.signals, *network.controls))
        self.filters = {term: f"filter{number}" for number, term in enumerate(network.filters, 1)}

    def signal(self, name: str) -> dict[str, Any]:
        """Describe a signal or a control for the templates."""
        design, offset, member = self.design, self.offsets[name], self.members[name]
        roles = {"sensor": design.outputs, "control": design.controls, "measured disturbance": design.disturbances}
        about = next((role for role, names in roles.items() if name in names), "reference, or sensor noise")
        column = design.columns.get(name, name)
        if column != member:
            about += f', "{column}"' if isinstance(column, str) else f", column {column}"
        if offset:
            about += f"; {offset:.9g} at the operating point"
        stored = float(single(np.array(offset))) if self.real == "float" else offset
        return {
            "member": member,
            "about": comment(about),
            "sensor": name in design.outputs,
            "depth": self.network.depths.get(name, 0),
            "less_offset": self._shift(-stored),
            "plus_offset": self._shift(stored),
            "limits": self._limit_literals(name) if name in self.limits else None,
        }

    def _limit_literals(self, name: str) -> list[str]:
        """Write a control's limits, rounded inwards."""
        ends = np.array(self.limits[name])
        if self.real == "float":
            stored = single(ends).astype(np.float32)
            ends = np.where((stored - ends) * [1, -1] < 0, np.nextafter(stored, stored[::-1]), stored)
            if not (np.isfinite(stored).all() and stored[0] < stored[1] and ends[0] <= ends[1]):
                raise InputError(f"float cannot hold the limits of {name}. Use --precision double, or other units.")
        return [literal(end, self.real) for end in ends]

    def anti_windup(self, memory: Memory) -> list[tuple[str, str]]:
        """Write the correction of each entry of the memory. There is none without limits."""
        controls = self.network.controls
        limited = [index for index, name in enumerate(controls) if name in self.limits]
        if not limited:
            return []
        excess = [f"excess_{self.members[controls[index]]}" for index in limited]
        return self._assignments(memory.anti_windup_gain()[:, limited], excess)

    def bumpless_start(self, memory: Memory) -> list[tuple[str, str]]:
        """Write the initial value of each entry of the memory."""
        present = [f"now_{self.members[name]}" for name in (*self.network.signals, *self.network.controls)]
        return self._assignments(memory.bumpless_state(), present)

    def _assignments(self, gains: Array, operands: list[str]) -> list[tuple[str, str]]:
        """Pair each entry of the memory with its row of the gains times the operands."""
        targets = [(f"x[{index}]", self.real) for index in range(self.order)]
        for term, applied in self.network.filters.items():
            targets += [(f"{self.filters[term]}[{index}]", self.wide) for index in range(applied.system.order)]
        assigned = []
        for (target, kind), exact in zip(targets, gains, strict=True):
            row = single(exact) if kind == "float" else exact
            if not np.isfinite(row).all():
                raise InputError("a coefficient is too large for float. Use --precision double, or other units.")
            cast = "" if kind == self.real else "(double)"
            assigned.append((target, self._combination([cast + operand for operand in operands], row, kind)))
        return assigned

    def _shift(self, amount: float) -> str:
        if not amount:
            return ""
        return f" {'-' if amount < 0 else '+'} {literal(abs(amount), self.real)}"

    def filter(self, term: Filtered) -> dict[str, Any]:
        """Write a filter's input, its output and its next state."""
        argument, (A, B, C, D) = self.network.filters[term]
        name = self.filters[term]
        operands = [*(f"state->{name}[{index}]" for index in range(len(A))), f"{name}_in"]
        return {
            "name": name,
            "text": comment(format_sum(((term, 1.0),))),
            "order": len(A),
            "argument": self.sum(argument),
            "output": self._combination(operands, np.hstack([C, D])[0]),
            "next": [self._combination(operands, row) for row in np.hstack([A, B])],
        }

    def sum(self, terms: Sum) -> str:
        return self._combination([self._operand(term) for term, _ in terms], np.array([weight for _, weight in terms]))

    def _operand(self, term: Term) -> str:
        if isinstance(term, Filtered):
            return f"{self.filters[term]}_out"
        member, cast = self.members[term.name], "" if self.wide == self.real else "(double)"
        return cast + (f"state->past_{member}[{term.delay - 1}]" if term.delay else f"now_{member}")

    def _combination(self, operands: list[str], weights: Array, kind: str | None = None) -> str:
        """Write a linear combination, without its zero terms and its factors of 1."""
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
