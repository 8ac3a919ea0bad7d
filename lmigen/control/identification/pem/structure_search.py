"""Model structure selection for one output: its kind, orders and dead times, by local search on the BIC.

1. Scan a coarse grid of dead times with models of low order.
2. Descend: move to the best neighbouring structure until none is better.
3. Restart from over-parameterised models, pruned by backward elimination, and descend again if that helped.
4. Refit the best few from scratch, as a design will.

A structure that is not identifiable is rejected, and one with a near pole-zero cancellation is penalised.
"""

import logging
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from lmigen.control.design.model import ARMAX, BOX_JENKINS, KINDS, OUTPUT_ERROR, Branch, Model
from lmigen.control.identification.models import STRONG_BIC_DIFFERENCE

from .fit import PemFit, fit_from_pole, fit_model, refit
from .predictor import OutputData

logger = logging.getLogger(__name__)

MAX_POLES, MAX_ZEROS, MAX_NOISE_ORDER = 6, 5, 3
_SCANNED_DELAYS = (1, 2, 4, 7, 11, 17, 26, 40, 60, 90, 135, 200)  # where a dead time is first looked for
_SCANNED_NOISE_ORDERS = {OUTPUT_ERROR: (0, 0), BOX_JENKINS: (1, 1), ARMAX: (0, 2)}  # the degrees of D and C
# The search looks at no more of a recording than this. The chosen model is fitted to all of it.
_MAX_ROWS, _MAX_SEGMENTS = 20_000, 12
# The descent stops after this many fits times one more than the number of inputs.
_MAX_FITS_PER_INPUT = 150
_RUNNER_UP_ROUNDS = 3  # in so many first rounds of the descent, the second-best family of models is explored too
_MAX_FINALISTS = 3
# The penalty on the BIC for a near pole-zero cancellation: the larger of a total and one for each row. Such a model
# then wins only where the others predict a tenth worse.
_CANCELLATION_PENALTY, _CANCELLATION_PENALTY_PER_ROW = 100.0, 0.2
_RESTART_DELAY_SHIFTS = (-8, -4, -2, 2, 6)
_MAX_RESTARTS = 3
_RESTART_POLES = 4  # enough for two time constants and a resonance
# A model predicts none of the rows within its lag, so a long one could win by leaving out a hard beginning.
_MAX_LAG_FRACTION = 0.1
_MIN_DOF_PER_COEFFICIENT = 3  # rows left over for each coefficient, below which a variance means little


def penalised_bic(fit: PemFit) -> float:
    """Return the cost that the search minimises."""
    if not fit.identifiable:
        return math.inf
    if fit.near_cancellation:
        return fit.bic + max(_CANCELLATION_PENALTY, _CANCELLATION_PENALTY_PER_ROW * fit.data.rows)
    return fit.bic


def _describe(fit: PemFit, best: PemFit | None) -> str:
    """Say why a fit is kept or rejected, given the best one before it."""
    if not fit.identifiable:
        return "rejected, not identifiable"
    cost = f"BIC {fit.bic:.1f}"
    if fit.near_cancellation:
        cost += " and a penalty for a near pole-zero cancellation"
    if best is None or penalised_bic(fit) < penalised_bic(best):
        return f"kept as the best so far, with {cost}"
    return f"rejected, with {cost}, {penalised_bic(fit) - penalised_bic(best):.1f} behind the best"


class StructureSearch:
    """The search for one output's structure.

    Attributes
    ----------
    feedthrough_inputs
        The inputs that may have a delay of 0.
    tried
        The best fit so far of each structure.
    chosen
        The result of `run`.
    """

    def __init__(
        self,
        data: OutputData,
        feedthrough_inputs: Collection[str],
        kinds: Collection[str] = KINDS,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.whole, self.data = data, data.longest(_MAX_SEGMENTS, _MAX_ROWS)
        self.feedthrough_inputs, self.kinds, self.progress = feedthrough_inputs, kinds, progress
        self.tried: dict[Model, PemFit] = {}
        self.chosen: PemFit | None = None

    def run(self) -> None:
        """Set `chosen` to the best model, fitted just as a design will fit it, unless there are too few rows."""
        for kind in (OUTPUT_ERROR if OUTPUT_ERROR in self.kinds else BOX_JENKINS, ARMAX):
            if kind in self.kinds:
                self._scan_delays(kind)
        expanded: set[Model] = set()
        self._descend(expanded)
        for _ in range(_MAX_RESTARTS):
            before = self.best()
            if before is None:
                break
            self._restart(before)
            if self.best() is before:
                break
            self._descend(expanded)
        self.chosen = self._refit_finalists()
        if self.chosen:
            logger.info("Selected %s out of %d structures", self.chosen.model, len(self.tried))
        else:
            logger.info("None of %d structures is identifiable", len(self.tried))

    def _descend(self, expanded: set[Model]) -> None:
        """Move to a better neighbour until there is none."""
        while len(self.tried) < _MAX_FITS_PER_INPUT * (1 + len(self.data.inputs)):
            # ARMAX leads by far on an unstable plant and the others under drift, so neither can stand in for the other.
            leaders = [self.best(kinds) for kinds in ((ARMAX,), (OUTPUT_ERROR, BOX_JENKINS))]
            ranked = sorted((fit for fit in leaders if fit), key=penalised_bic)
            if len(expanded) >= _RUNNER_UP_ROUNDS:
                ranked = ranked[:1]
            fresh = [fit for fit in ranked if fit.model not in expanded]
            if not fresh:
                break
            expanded.add(fresh[0].model)
            self._try_neighbours(fresh[0])

    def best(self, kinds: Collection[str] = KINDS) -> PemFit | None:
        """Return the best fit so far of these kinds."""
        return next(iter(self._ranked(kinds, 1)), None)

    def _ranked(self, kinds: Collection[str], count: int) -> list[PemFit]:
        """Return the best `count` fits. The penalty is costly and never negative, so it is found lazily."""
        leaders: list[PemFit] = []
        for fit in sorted((f for model, f in self.tried.items() if model.kind in kinds), key=lambda f: f.bic):
            if len(leaders) == count and fit.bic >= penalised_bic(leaders[-1]):
                break
            leaders = sorted([*leaders, fit], key=penalised_bic)[:count]
        return leaders

    def input_evidence(self, fit: PemFit) -> float:
        """Return by how much the BIC prefers this model to the best ARMA model with no input."""
        noise_only = [Model(ARMAX, poles, (), 0, zeros) for poles, zeros in ((0, 0), (1, 0), (1, 1), (2, 2), (4, 2))]
        own, margins = self.tried[fit.model], []
        for model in noise_only:
            # Both must predict the same rows, or chance in those that one leaves out would count.
            data = self.data.without_first(fit.model.lag - model.lag)
            if data.dof(model) > 0:
                other = fit_from_pole(data, model, 0.5)
                penalty = (own.unknowns - other.unknowns) * math.log(self.data.rows)
                margins.append(self.data.dof(fit.model) * math.log(other.variance / own.variance) - penalty)
        return min(margins)

    def _scan_delays(self, kind: str) -> None:
        """Fit a second-order model on a coarse grid of dead times, for one input after another."""
        paths = tuple(Branch(name, 1) for name in self.data.inputs)
        model = Model(kind, 2, paths, *_SCANNED_NOISE_ORDERS[kind])
        for place in range(len(paths)):
            for delay in _SCANNED_DELAYS:
                moved = _with_path(model, place, delay=delay)
                if self._is_admissible(moved):
                    best = self.best((kind,))
                    self._record(fit_from_pole(self.data, moved, 0.9, penalised_bic(best) if best else math.inf))
            best = self.best((kind,))
            if best:
                model = best.model
        first_order = Model(kind, 1, paths)
        if not self.best((kind,)) and self._is_admissible(first_order):
            self._record(fit_from_pole(self.data, first_order, 0.9))
        best = self.best((kind,))
        if best:
            self._search_delays(best)

    def _try_neighbours(self, start: PemFit) -> None:
        """Fit every neighbour of a structure, and search the dead times where poles changed."""
        for model in neighbours(start.model):
            fit = self._try(model, start)
            # A further lag takes over much of what looked like dead time, and the other way round.
            if fit and model.poles != start.model.poles and model.paths == start.model.paths:
                self._search_delays(fit)
        best = self.best()
        if best and best is not start:
            self._search_delays(best)

    def _restart(self, start: PemFit) -> None:
        """Try structures that no single change leads to, since a dead time can stand in for zeros."""
        model = start.model
        plain = model
        if model.kind == ARMAX and BOX_JENKINS in self.kinds and not start.unstable:
            plain = Model(BOX_JENKINS, model.poles, model.paths, 1, 1)
        for place, path in enumerate(model.paths):
            wide = [
                _with_path(replace(plain, poles=poles), place, delay=max(path.delay + shift, 1), zeros=MAX_ZEROS)
                for poles in dict.fromkeys((model.poles, _RESTART_POLES))
                for shift in _RESTART_DELAY_SHIFTS
            ]
            fits = filter(None, (self._try(other, start) for other in wide))
            best = min(fits, key=lambda fit: fit.bic, default=start)
            if self.data.rows * math.log(start.variance / best.variance) > STRONG_BIC_DIFFERENCE:
                self._prune(best, place)
        self._move_poles_to_noise_model()

    def _move_poles_to_noise_model(self) -> None:
        """Try the nearly cancelled poles of the fit with the least BIC as noise poles, since they may model a hum."""
        fit = min(self.tried.values(), key=lambda fit: fit.bic)
        if not fit.near_cancellation:
            return
        for count in (1, 2):
            paths = tuple(path._replace(zeros=max(path.zeros - count, 0)) for path in fit.model.paths)
            other = Model(BOX_JENKINS, fit.model.poles - count, paths, count, count)
            if self._is_admissible(other):
                self._record(fit_model(self.data, other))

    def _prune(self, fit: PemFit, place: int) -> None:
        """Eliminate backward: drop a path's first or last coefficient, or a pole, while the BIC falls."""
        while True:
            model, path = fit.model, fit.model.paths[place]
            fewer = [_with_path(model, place, delay=path.delay + later, zeros=path.zeros - 1) for later in (0, 1)]
            tried = (self._try(other, fit) for other in (*fewer, replace(model, poles=model.poles - 1)))
            better = next((other for other in tried if other and other.bic < fit.bic), None)
            if better is None:
                return
            fit = better

    def _search_delays(self, fit: PemFit) -> None:
        """Move each dead time while the BIC falls, and double the step after each success."""
        for place in range(len(fit.model.paths)):
            for direction in (-1, 1):
                step = 1
                while True:
                    delay = fit.model.paths[place].delay + direction * step
                    moved = self._try(_with_path(fit.model, place, delay=delay), fit)
                    if moved and moved.bic < fit.bic:
                        fit, step = moved, 2 * step
                    elif step > 1:
                        step = 1
                    else:
                        break

    def _try(self, model: Model, start: PemFit) -> PemFit | None:
        """Fit a structure from `start`, unless it was tried before. Return None if it is not admissible."""
        if model not in self.tried and self._is_admissible(model):
            self._record(refit(self.data, model, start, penalised_bic(start) + STRONG_BIC_DIFFERENCE))
        return self.tried.get(model)

    def _record(self, fit: PemFit) -> None:
        if logger.isEnabledFor(logging.INFO):
            logger.info("Tried %s: %s", fit.model, _describe(fit, self.best()))
        if fit.model not in self.tried or fit.bic < self.tried[fit.model].bic:
            self.tried[fit.model] = fit
        if self.progress:
            self.progress(f"{len(self.tried)} models compared")

    def _is_admissible(self, model: Model) -> bool:
        return model.kind in self.kinds and is_admissible(self.data, model, self.feedthrough_inputs)

    def _refit_finalists(self) -> PemFit | None:
        """Refit the best structures from scratch, and return the best of those fits.

        A design names only the structure, so a minimum counts only if a fit from scratch finds it again.
        """
        confirmed = []
        for fit in self._ranked(KINDS, _MAX_FINALISTS):
            confirmed.append(fit_model(self.data, fit.model))
            logger.info("Refitted %s from scratch: penalised BIC %.1f", fit.model, penalised_bic(confirmed[-1]))
            if penalised_bic(confirmed[-1]) < penalised_bic(fit) + 1:
                break
        best = min(confirmed, key=penalised_bic, default=None)
        if best is None or not best.identifiable:
            return None
        return best if self.data.rows == self.whole.rows else fit_model(self.whole, best.model)


def is_admissible(data: OutputData, model: Model, feedthrough_inputs: Collection[str]) -> bool:
    """Tell whether a structure is causal, within the search's limits, and small enough for the data."""
    max_noise_zeros = MAX_NOISE_ORDER + model.poles if model.kind == ARMAX else MAX_NOISE_ORDER
    for path in model.paths:
        min_delay = 0 if path.source in feedthrough_inputs else 1
        if path.delay < min_delay or not 0 <= path.zeros <= MAX_ZEROS:
            return False
    return (
        0 <= model.poles <= MAX_POLES
        and 0 <= model.noise_poles <= MAX_NOISE_ORDER
        and 0 <= model.noise_zeros <= max_noise_zeros
        and bool(model.paths)
        and model.lag <= max(_MAX_LAG_FRACTION * data.rows, MAX_POLES)
        and data.dof(model) >= max(_MIN_DOF_PER_COEFFICIENT * model.coefficients, data.rows / 2)
    )


def neighbours(model: Model) -> Iterator[Model]:
    """Yield the structures one change away. Some may not be admissible."""
    for change in (1, -1):
        other = replace(model, poles=model.poles + change)
        if model.kind == ARMAX:
            yield other
            other = replace(other, noise_zeros=model.noise_zeros + change)
        yield other
        yield replace(other, paths=tuple(path._replace(zeros=path.zeros + change) for path in model.paths))
        yield replace(other, paths=tuple(path._replace(delay=path.delay - change) for path in model.paths))
    for place, path in enumerate(model.paths):
        for later, more in ((-1, 0), (1, 0), (0, 1), (0, -1), (-1, 1), (1, -1), (0, 2)):
            yield _with_path(model, place, delay=path.delay + later, zeros=path.zeros + more)
        yield replace(model, paths=model.paths[:place] + model.paths[place + 1 :])
    plain = Model(OUTPUT_ERROR, model.poles, model.paths)
    if model.kind == ARMAX:
        yield from (replace(model, noise_zeros=zeros) for zeros in (model.noise_zeros + 1, model.noise_zeros - 1, 0))
        yield from (plain, replace(plain, kind=BOX_JENKINS, noise_poles=1, noise_zeros=1))
        return
    for poles, zeros in ((1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1)):
        orders = model.noise_poles + poles, model.noise_zeros + zeros
        yield Model(BOX_JENKINS, model.poles, model.paths, *orders) if any(orders) else plain
    yield from (replace(plain, kind=ARMAX, noise_zeros=zeros) for zeros in (model.poles, 0))


def _with_path(model: Model, place: int, **changes: int) -> Model:
    """Return the structure with another delay or number of zeros on one path."""
    path = model.paths[place]
    changed = Branch(path.source, changes.get("delay", path.delay), changes.get("zeros", path.zeros))
    return replace(model, paths=(*model.paths[:place], changed, *model.paths[place + 1 :]))
