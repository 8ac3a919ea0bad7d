"""Model structure selection for one output: its kind, orders and dead times, by local search on the BIC.

1. Scan a coarse grid of dead times with models of low order, from rest and from an unknown state.
2. Descend: move to the best neighbouring structure until none is better. Then try the dead times that a periodic input
   confuses with the best one, and the other initial conditions.
3. Look for a step in an unrecorded load. If there is one, begin again with it in the model.
4. Restart from over-parameterised models, pruned by backward elimination, and descend again if that helped.
5. Refit the best few from scratch, as a design will.

A structure is rejected if it is not identifiable, or if its gain has a sign that the user ruled out. One with a near
pole-zero cancellation is penalised.
"""

import logging
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from lmigen.base.budget import has_used
from lmigen.control.design.model import ARMAX, BOX_JENKINS, KINDS, OUTPUT_ERROR, Branch, Model
from lmigen.control.identification.models import STRONG_BIC_DIFFERENCE
from lmigen.control.identification.prior import Prior

from .alternatives import on_the_same_rows
from .fit import PemFit, fit_from_pole, fit_model, refit, with_noise_model
from .load_steps import has_clear_steps, likely_rows, mimics_the_test
from .output_data import OutputData
from .structures import (
    MAX_ZEROS,
    Rest,
    aliases,
    delay_range,
    has_few_moves,
    initial_conditions,
    is_admissible,
    neighbours,
    predicts_the_test,
    scanned_delays,
    trades_with_dead_time,
    with_delay_moved,
    with_load_moved,
    with_path,
    without_drift,
)

logger = logging.getLogger(__name__)

_SCANNED_NOISE_ORDERS = {OUTPUT_ERROR: (0, 0), BOX_JENKINS: (1, 1), ARMAX: (0, 2)}  # the degrees of D and C
# The search looks at no more of a recording than this. The chosen model is fitted to all of it.
_MAX_ROWS, _MAX_SEGMENTS = 20_000, 12
# The descent stops after this many fits times one more than the number of inputs.
_MAX_FITS_PER_INPUT = 150
_RUNNER_UP_ROUNDS = 3  # in so many first rounds of the descent, the second-best family of models is explored too
_MAX_TIME_FRACTION = 0.6  # of the time limit of `tune`, which must also find the gains
_MAX_FINALISTS = 3
# The penalty on the BIC for a near pole-zero cancellation: the larger of a total and one for each row. Such a model
# then wins only where the others predict a tenth worse.
_CANCELLATION_PENALTY, _CANCELLATION_PENALTY_PER_ROW = 100.0, 0.2
_RESTART_DELAY_SHIFTS = (-8, -4, -2, 2, 6)
_MAX_RESTARTS = 3
_RESTART_POLES = 4  # enough for two time constants and a resonance
_MAX_LOAD_STEPS = 3


def penalised_bic(fit: PemFit) -> float:
    """Return the cost that the search minimises."""
    if not fit.identifiable or fit.wrong_signs:
        return math.inf
    if fit.near_cancellation:
        return fit.bic + max(_CANCELLATION_PENALTY, _CANCELLATION_PENALTY_PER_ROW * fit.data.rows)
    return fit.bic


def _describe(fit: PemFit, best: PemFit | None) -> str:
    """Say why a fit is kept or rejected, given the best one before it."""
    if not fit.identifiable:
        return "rejected, not identifiable"
    if fit.wrong_signs:
        return "rejected, the gain has the wrong sign"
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
        prior: Prior | None = None,
    ) -> None:
        self.whole, self.data = data, data.longest(_MAX_SEGMENTS, _MAX_ROWS)
        self.feedthrough_inputs, self.kinds, self.progress = feedthrough_inputs, kinds, progress
        self.tried: dict[Model, PemFit] = {}
        self.chosen: PemFit | None = None
        self.prior = prior or Prior()
        self._expanded: set[Model] = set()
        self._max_fits = 0
        self._rests = initial_conditions(self.data, self.prior)

    def run(self) -> None:
        """Set `chosen` to the best model, fitted just as a design will fit it, unless there are too few rows."""
        self._search_from_scratch(load_steps=())
        for _ in range(_MAX_LOAD_STEPS):
            if not self._add_load_step():
                break
        for _ in range(_MAX_RESTARTS):
            before = self.best()
            if before is None:
                break
            self._restart(before)
            if self.best() is before:
                break
            self._settle()
        self.chosen = self._refit_finalists()
        if self.chosen:
            logger.info("Selected %s out of %d structures", self.chosen.model, len(self.tried))
        else:
            logger.info("None of %d structures is identifiable", len(self.tried))

    def _search_from_scratch(self, load_steps: tuple[int, ...]) -> None:
        """Scan the dead times for each family of models and each initial condition, and go on from the best."""
        self._max_fits = len(self.tried) + _MAX_FITS_PER_INPUT * (1 + len(self.data.inputs))
        paths = tuple(Branch(name, 1) for name in self.data.inputs)
        prior = self.prior
        first = Model(OUTPUT_ERROR, 1 if prior.integrating else 2, paths, load_steps=load_steps)
        first = replace(first, integrating=prior.integrating, gain_sign=prior.gain_sign, delay_range=prior.delay_range)
        kinds = (OUTPUT_ERROR if OUTPUT_ERROR in self.kinds else BOX_JENKINS, ARMAX)
        for place, kind in enumerate(kind for kind in kinds if kind in self.kinds):
            model = with_noise_model(first, kind, *_SCANNED_NOISE_ORDERS[kind])
            for rest in self._rests[: 1 if place or prior.at_rest else 2]:
                self._scan_delays(replace(model, rest=rest))
        self._settle()

    def _settle(self) -> None:
        """Descend and jump in turn, until no jump helps."""
        self._jump()
        for _ in range(_MAX_RESTARTS):
            self._descend()
            self._descend_from_rest()
            before = self.best()
            self._jump()
            if self.best() is before:
                break

    def _jump(self) -> None:
        """Try the best structure with a distant dead time, other initial conditions, and other load steps."""
        for change in (self._try_aliases, self._try_rests, self._revise_load_steps):
            best = self.best()
            if best:
                change(best)

    def _try_aliases(self, start: PemFit) -> None:
        """Try the dead times that a periodic input confuses with this one, each with every initial condition."""
        fits = []
        for alias in aliases(self.data, start.model):
            models = (replace(alias, rest=rest) for rest in self._rests_for(alias))
            fits += [self._try(model, start) for model in models if self._earns_its_dead_time(model, start)]
        best = min(filter(None, fits), key=penalised_bic, default=None)
        if best and best.bic < start.bic:
            self._search_delays(best)

    def _earns_its_dead_time(self, model: Model, start: PemFit) -> bool:
        """Tell whether a structure leaves out no more rows than `start`, or is clearly better on the rest."""
        if model.rest or model.lag <= start.model.lag or start.wrong_signs:
            return True
        if start.model.rest or model in self.tried or not self._is_admissible(model):
            return False
        return on_the_same_rows(start, model)[1] < -2 * STRONG_BIC_DIFFERENCE

    def _try_rests(self, start: PemFit) -> None:
        """Try the other initial conditions, also without a noise model, whose own state may have stood in for them."""
        for rest in self._rests_for(start.model):
            model = replace(start.model, rest=rest)
            self._try(model, start)
            self._try(with_noise_model(model, OUTPUT_ERROR), start)

    def _rests_for(self, model: Model) -> list[Rest]:
        # Where the test is all in the first rows, a wrong level before them would pass for another gain.
        return self._rests if predicts_the_test(self.data, replace(model, rest=())) else [model.rest]

    def _add_load_step(self) -> bool:
        """Try one more load step where the residual suggests it. Return whether it is kept."""
        start = self.best()
        if start is None:
            return False
        candidates = []
        for row in likely_rows(start):
            model = replace(start.model, load_steps=tuple(sorted({*start.model.load_steps, row})))
            candidates += [self._try(other, start) for other in without_drift(model)]
        best = min(filter(None, candidates), key=lambda fit: fit.bic, default=None)
        if best is None or best.variance > start.variance or best.model.load_steps == start.model.load_steps:
            return False
        logger.info("The residual suggests a load step, so the search begins again with %s", best.model)
        self._search_from_scratch(best.model.load_steps)
        return len((self.best() or start).model.load_steps) > len(start.model.load_steps)

    def _revise_load_steps(self, fit: PemFit) -> None:
        """Try without each load step, and move it while the BIC falls."""
        for place in range(len(fit.model.load_steps)):
            rows = fit.model.load_steps
            self._try(replace(fit.model, load_steps=rows[:place] + rows[place + 1 :]), fit)
            fit = self._line_search(fit, partial(with_load_moved, place))

    def _descend(self) -> None:
        """Move to a better neighbour until there is none."""
        while len(self.tried) < self._max_fits:
            # ARMAX leads by far on an unstable plant and the others under drift, so neither can stand in for the other.
            leaders = [self.best(kinds) for kinds in ((ARMAX,), (OUTPUT_ERROR, BOX_JENKINS))]
            ranked = sorted((fit for fit in leaders if fit), key=penalised_bic)
            if len(self._expanded) >= _RUNNER_UP_ROUNDS:
                ranked = ranked[:1]
            fresh = [fit for fit in ranked if fit.model not in self._expanded]
            if not fresh:
                break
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

    def _scan_delays(self, model: Model) -> None:
        """Fit a model of low order on a coarse grid of dead times, for one input after another."""
        for place, path in enumerate(model.paths):
            model = with_path(model, place, delay=max(delay_range(model, path.source)[0], 1))
        best: PemFit | None = None
        for place, path in enumerate(model.paths):
            for delay in scanned_delays(self.data, model, path.source):
                moved = with_path(model, place, delay=delay)
                if self._is_admissible(moved):
                    fit = fit_from_pole(self.data, moved, 0.9, penalised_bic(best) if best else math.inf)
                    self._record(fit)
                    best = min(best or fit, fit, key=penalised_bic)
            if best:
                model = best.model
        first_order = replace(with_noise_model(model, model.kind), poles=model.poles - 1)
        if not best and self._is_admissible(first_order):
            best = fit_from_pole(self.data, first_order, 0.9)
            self._record(best)
        if best:
            self._search_delays(best)

    def _try_neighbours(self, start: PemFit) -> PemFit:
        """Fit every neighbour of a structure, and return the best of them and of itself."""
        self._expanded.add(start.model)
        fits = [start]
        for model in neighbours(start.model):
            fit = self._try(model, start)
            if fit:
                fits.append(self._search_delays(fit) if trades_with_dead_time(start.model, model) else fit)
        best = min(fits, key=lambda fit: fit.bic if fit.bic >= penalised_bic(start) else penalised_bic(fit))
        return best if best is start else min(best, self._search_delays(best), key=penalised_bic)

    def _descend_from_rest(self) -> None:
        """Descend among the structures from rest, where an unknown state leads on a test of few moves.

        That state can stand in for zeros and dead time there, and so lead until those are found.
        """
        best = self.best()
        from_rest = [fit for model, fit in self.tried.items() if model.rest]
        if not (best and from_rest) or best.model.rest or not has_few_moves(self.data):
            return
        fit = min(from_rest, key=penalised_bic)
        while fit.model not in self._expanded and len(self.tried) < self._max_fits:
            fit = self._try_neighbours(fit)

    def _restart(self, start: PemFit) -> None:
        """Try structures that no single change leads to, since a dead time can stand in for zeros."""
        model = start.model
        plain = model
        if model.kind == ARMAX and BOX_JENKINS in self.kinds and not start.unstable:
            plain = with_noise_model(model, BOX_JENKINS, 1, 1)
        for place, path in enumerate(model.paths):
            wide = [
                with_path(replace(plain, poles=poles), place, delay=max(path.delay + shift, 1), zeros=MAX_ZEROS)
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
            other = with_noise_model(
                replace(fit.model, poles=fit.model.poles - count, paths=paths), BOX_JENKINS, count, count
            )
            if self._is_admissible(other):
                self._record(fit_model(self.data, other))

    def _prune(self, fit: PemFit, place: int) -> None:
        """Eliminate backward: drop a path's first or last coefficient, or a pole, while the BIC falls."""
        while True:
            model, path = fit.model, fit.model.paths[place]
            fewer = [with_path(model, place, delay=path.delay + later, zeros=path.zeros - 1) for later in (0, 1)]
            tried = (self._try(other, fit) for other in (*fewer, replace(model, poles=model.poles - 1)))
            better = next((other for other in tried if other and other.bic < fit.bic), None)
            if better is None:
                return
            fit = better

    def _search_delays(self, fit: PemFit) -> PemFit:
        """Move each dead time while the BIC falls."""
        for place in range(len(fit.model.paths)):
            fit = self._line_search(fit, partial(with_delay_moved, place))
        return fit

    def _line_search(self, fit: PemFit, move: Callable[[Model, int], Model]) -> PemFit:
        """Change a whole number of the structure while the BIC falls, and double the step after each success."""
        for direction in (-1, 1):
            step = 1
            while True:
                moved = self._try(move(fit.model, direction * step), fit)
                if moved and moved.bic < fit.bic:
                    fit, step = moved, 2 * step
                elif step > 1:
                    step = 1
                else:
                    break
        return fit

    def _try(self, model: Model, start: PemFit) -> PemFit | None:
        """Fit a structure from `start`, unless it was tried before. Return None if it is not admissible."""
        if model not in self.tried and self._is_admissible(model):
            fit = refit(self.data, model, start, penalised_bic(start) + STRONG_BIC_DIFFERENCE)
            if len(model.load_steps) <= len(start.model.load_steps) or has_clear_steps(fit):
                self._record(fit)
        return self.tried.get(model)

    def _record(self, fit: PemFit) -> None:
        if logger.isEnabledFor(logging.INFO):
            logger.info("Tried %s: %s", fit.model, _describe(fit, self.best()))
        if fit.model not in self.tried or fit.bic < self.tried[fit.model].bic:
            self.tried[fit.model] = fit
        if self.progress:
            self.progress(f"{len(self.tried)} models compared")

    def _is_admissible(self, model: Model) -> bool:
        if self.tried and has_used(_MAX_TIME_FRACTION):
            return False
        if len(self.data.load_steps(model)) < len(model.load_steps) or mimics_the_test(self.data, model):
            return False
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
        if best is None or penalised_bic(best) == math.inf:
            return None
        return best if self.data.rows == self.whole.rows else fit_model(self.whole, best.model)
