"""A solver's duals as multipliers of the constraints that a module states. They are estimates, not proofs."""

from collections.abc import Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import equilibrium

STATIONARY = 1e-3  # the share of the cost's gradient that multipliers may leave unexplained
_SPLIT = " without block "


def multipliers(module: Module, data: Values, program: Program, duals: Sequence[Array]) -> dict[str, Array]:
    """Z for each LMI F ⪰ 0 and Y for each equality G = 0, at which cost - ⟨Z, F⟩ + ⟨Y, G⟩ is stationary.

    `duals` are those of the program's LMIs, from which rows with nothing on their diagonal have become equalities.
    There are none where they are not stationary, as when an edge of the feasible set lets them grow without end.
    """
    found = {lmi.name: dual for lmi, dual in zip(program.lmis, duals, strict=True)}
    residual = program.cost - sum(lmi.adjoint(dual) for lmi, dual in zip(program.lmis, duals, strict=True))
    if not _is_stationary(program, residual):
        return {}
    if len(program.equalities.target):
        _add_equalities(module, data, found, program.equalities.multipliers(residual))
    return _rejoined(module, data, found) if module.ELIMINATED else found


def _is_stationary(program: Program, residual: Array) -> bool:
    """With each unknown in its own unit, or else in that which the coefficients suggest."""
    left = np.zeros(len(residual))
    left[program.equalities.free] = abs(program.equalities.reduce(residual))

    def is_small(sizes: Array | float) -> bool:
        return bool((left * sizes).max(initial=0) <= STATIONARY * abs(program.cost * sizes).max(initial=0))

    return is_small(1.0) or is_small(equilibrium(program)[1])


def _add_equalities(module: Module, data: Values, found: dict[str, Array], rest: Array) -> None:
    for name, relation, constant, *_ in module.terms(data).constraints:
        if relation == "==":
            found[name], rest = -rest[: constant.size].reshape(constant.shape), rest[constant.size :]
    for lmi in Program.of(module, data).lmis if len(rest) else ():
        if len(kept := found.get(lmi.name, np.zeros((0, 0)))) < lmi.size:
            empty = np.diag(lmi.magnitude().value(np.ones(lmi.weights.shape[1]))) == 0
            dual, count = np.zeros((lmi.size, lmi.size)), empty.sum() * lmi.size
            dual[empty], rest = rest[:count].reshape(-1, lmi.size), rest[count:]
            dual[np.ix_(~empty, ~empty)] = kept
            found[lmi.name] = (dual + dual.T) / 2


def _rejoined(module: Module, data: Values, found: dict[str, Array]) -> dict[str, Array]:
    """Eliminating a variable split its LMI in two, whose duals add up. The variable shows which rows each lacks."""
    zeros = {name: 0.0 if kind == "scalar" else np.zeros(shape) for name, (kind, shape) in module.VARIABLES.items()}
    ones = {name: np.ones(module.VARIABLES[name][1]) for name in module.ELIMINATED}
    before, after = module.constraints(data, zeros), module.constraints(data, zeros | ones)
    for name in {split.partition(_SPLIT)[0] for split in found if _SPLIT in split}:
        block, dual = np.triu(after[name][1] != before[name][1]), np.zeros(after[name][1].shape)
        halves = sorted((key for key in found if key.startswith(name + _SPLIT)), key=lambda key: (len(key), key))
        for half, lacking in zip(halves, (block.any(axis=1), block.any(axis=0)), strict=True):
            dual[np.ix_(~lacking, ~lacking)] += found.pop(half)
        found[name] = dual
    return found
