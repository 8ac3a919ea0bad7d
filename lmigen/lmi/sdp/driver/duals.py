"""The Lagrange multipliers of the constraints that a module states, from a solver's duals. They are only estimates.

With Zₖ for each LMI Fₖ(x) ⪰ 0 and Yⱼ for each equality Gⱼ(x) = 0, the Lagrangian

    c'x - Σₖ ⟨Zₖ, Fₖ(x)⟩ + Σⱼ ⟨Yⱼ, Gⱼ(x)⟩

is stationary at an optimum. The solver sees a presolved problem, so two steps are undone here. Facial reduction turned
the rows of an LMI with a zero diagonal into equalities, and the elimination lemma split an LMI in two.
"""

from collections.abc import Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.module import Module, Values
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import equilibrate

STATIONARITY_RTOL = 1e-3  # the fraction of the cost's gradient that multipliers may leave unexplained
_SPLIT = " without block "


def multipliers(module: Module, data: Values, program: Program, duals: Sequence[Array]) -> dict[str, Array]:
    """Return each constraint's multiplier by name, given the dual matrices of the program's LMIs.

    There are none if the Lagrangian is not stationary, as when the duals diverge because Slater's condition fails.
    """
    found = {lmi.name: dual for lmi, dual in zip(program.lmis, duals, strict=True)}
    residual = program.cost - sum(lmi.adjoint(dual) for lmi, dual in zip(program.lmis, duals, strict=True))
    if not _is_stationary(program, residual):
        return {}
    if len(program.equalities.target):
        _add_equalities(module, data, found, program.equalities.multipliers(residual))
    return _rejoined(module, data, found) if module.ELIMINATED else found


def _is_stationary(program: Program, residual: Array) -> bool:
    """Test the Lagrangian's gradient along the equalities, in the given units or else in equilibrated ones."""
    gradient = np.zeros(len(residual))
    gradient[program.equalities.free] = abs(program.equalities.reduce(residual))

    def is_small(sizes: Array | float) -> bool:
        return bool((gradient * sizes).max(initial=0) <= STATIONARITY_RTOL * abs(program.cost * sizes).max(initial=0))

    return is_small(1.0) or is_small(equilibrate(program)[1])


def _add_equalities(module: Module, data: Values, found: dict[str, Array], rest: Array) -> None:
    """Share out `rest`, the equalities' multipliers: first to the module's own, then to the LMIs' removed rows."""
    for name, relation, constant, *_ in module.terms(data).constraints:
        if relation == "==":
            found[name], rest = -rest[: constant.size].reshape(constant.shape), rest[constant.size :]
    if not len(rest):
        return
    for lmi in Program.of(module, data).lmis:
        kept = found.get(lmi.name, np.zeros((0, 0)))
        if len(kept) < lmi.size:
            empty = np.diag(lmi.magnitude().value(np.ones(lmi.weights.shape[1]))) == 0
            dual, count = np.zeros((lmi.size, lmi.size)), empty.sum() * lmi.size
            dual[empty], rest = rest[:count].reshape(-1, lmi.size), rest[count:]
            dual[np.ix_(~empty, ~empty)] = kept
            found[lmi.name] = (dual + dual.T) / 2


def _rejoined(module: Module, data: Values, found: dict[str, Array]) -> dict[str, Array]:
    """Add up the duals of each split LMI's halves. The eliminated variable's block shows which rows each lacks."""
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
