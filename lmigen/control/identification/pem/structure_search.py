"""One output's kind of model, orders and dead times, by a local search on Schwarz's criterion."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from lmigen.control.design.model import ARMAX, BOX_JENKINS, KINDS, OUTPUT_ERROR, Branch, Model
from lmigen.control.identification.models import STRONG

from .fit import Fitted, fit_model, guess, refit
from .predictor import Log

MOST_POLES, MOST_ZEROS, MOST_NOISE = 6, 5, 3
_DELAYS = (1, 2, 4, 7, 11, 17, 26, 40, 60, 90, 135, 200)  # where a dead time is first looked for
_ROWS, _STRETCHES = 20_000, 12  # the search looks at no more of a recording; the chosen model is fitted to all of it
_FITS = 150  # for each input and once more, after which the search takes no new turn
_FINALISTS = 3
# Added to the criterion of a vague model, in all or for each row. It so wins only where others predict a tenth worse.
_VAGUE, _VAGUE_EACH = 100.0, 0.2
_SHIFTS = (-8, -4, -2, 2, 6)  # of a dead time, in a leap
_LEAPS, _RICH = 3, 4  # the most leaps, and the poles that hold two lags and a resonance
# A model predicts none of the rows within its lag, so a long one could win by leaving out a hard beginning.
_UNPREDICTED = 0.1
_SPARE = 3  # rows left over for each coefficient, below which a variance means little


def score(found: Fitted) -> float:
    """What the search minimises."""
    return found.criterion + max(_VAGUE, _VAGUE_EACH * found.log.rows) * found.vague if found.fixed else math.inf


class Search:
    """The models of one output that were tried. `at_once` are the inputs that may act in their own row."""

    def __init__(
        self,
        log: Log,
        at_once: Collection[str],
        kinds: Collection[str] = KINDS,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.whole, self.log = log, log.longest(_STRETCHES, _ROWS)
        self.at_once, self.kinds, self.progress = at_once, kinds, progress
        self.tried: dict[Model, Fitted] = {}
        self.chosen: Fitted | None = None

    def run(self) -> None:
        """Set `chosen` to the best model, fitted just as a design will fit it, unless there are too few rows."""
        for kind in (OUTPUT_ERROR if OUTPUT_ERROR in self.kinds else BOX_JENKINS, ARMAX):
            if kind in self.kinds:
                self._scan(kind)
        expanded: set[Model] = set()
        self._settle(expanded)
        for _ in range(_LEAPS):
            if before := self.best():
                self._leap(before)
                if self.best() is before:
                    break
                self._settle(expanded)
        self.chosen = self._confirmed()

    def _settle(self, expanded: set[Model]) -> None:
        """Move to a better neighbour until there is none."""
        while len(self.tried) < _FITS * (1 + len(self.log.inputs)):
            # ARMAX leads by far on an unstable plant and the others under drift, so neither can stand in for the other.
            leaders = [self.best(kinds) for kinds in ((ARMAX,), (OUTPUT_ERROR, BOX_JENKINS))]
            ranked = sorted((found for found in leaders if found), key=score)
            fresh = [found for found in ranked[: 2 if len(expanded) < 3 else 1] if found.model not in expanded]
            if not fresh:
                break
            expanded.add(fresh[0].model)
            self._improve(fresh[0])

    def best(self, kinds: Collection[str] = KINDS) -> Fitted | None:
        """The best so far of these kinds."""
        return next(iter(self._ranked(kinds, 1)), None)

    def _ranked(self, kinds: Collection[str], count: int) -> list[Fitted]:
        """So many of the best. A score is dear, and never below the criterion."""
        leaders: list[Fitted] = []
        for found in sorted((f for model, f in self.tried.items() if model.kind in kinds), key=lambda f: f.criterion):
            if len(leaders) == count and found.criterion >= score(leaders[-1]):
                break
            leaders = sorted([*leaders, found], key=score)[:count]
        return leaders

    def evidence(self, found: Fitted) -> float:
        """By how much the criterion prefers this model to noise that no input acts on."""
        silent = [Model(ARMAX, poles, (), 0, zeros) for poles, zeros in ((0, 0), (1, 0), (1, 1), (2, 2), (4, 2))]
        own, margins = self.tried[found.model], []
        for model in silent:
            # Both must predict the same rows, or chance in those that one leaves out would count.
            if (log := self.log.without_first(found.model.lag - model.lag)).freedom(model) > 0:
                other = guess(log, model, 0.5)
                price = (own.unknowns - other.unknowns) * math.log(self.log.rows)
                margins.append(self.log.freedom(found.model) * math.log(other.variance / own.variance) - price)
        return min(margins)

    def _scan(self, kind: str) -> None:
        """A model of low order, at dead times far apart, for one input after another."""
        paths = tuple(Branch(name, 1) for name in self.log.inputs)
        model = Model(kind, 2, paths, 0, 2) if kind == ARMAX else Model(kind, 2, paths, *[int(kind == BOX_JENKINS)] * 2)
        for place in range(len(paths)):
            for delay in _DELAYS:
                if self._allowed(moved := _with(model, place, delay=delay)):
                    best = self.best((kind,))
                    self._note(guess(self.log, moved, 0.9, score(best) if best else math.inf))
            model = best.model if (best := self.best((kind,))) else model
        if not self.best((kind,)) and self._allowed(least := Model(kind, 1, paths)):
            self._note(guess(self.log, least, 0.9))
        if best := self.best((kind,)):
            self._slide(best)

    def _improve(self, start: Fitted) -> None:
        for model in neighbours(start.model):
            found = self._try(model, start)
            # A further lag takes over much of what looked like dead time, and the other way round.
            if found and model.poles != start.model.poles and model.paths == start.model.paths:
                self._slide(found)
        if (best := self.best()) and best is not start:
            self._slide(best)

    def _leap(self, start: Fitted) -> None:
        """Models that no small step leads to, since a dead time can stand in for zeros, and a pole for a hum."""
        model = start.model
        plain = model
        if model.kind == ARMAX and BOX_JENKINS in self.kinds and not start.unstable:
            plain = Model(BOX_JENKINS, model.poles, model.paths, 1, 1)
        for place, path in enumerate(model.paths):
            wide = [
                _with(replace(plain, poles=poles), place, delay=max(path.delay + shift, 1), zeros=MOST_ZEROS)
                for poles in dict.fromkeys((model.poles, _RICH))
                for shift in _SHIFTS
            ]
            fits = (found for other in wide if (found := self._try(other, start)))
            best = min(fits, key=lambda found: found.criterion, default=start)
            if self.log.rows * math.log(start.variance / best.variance) > STRONG:
                self._trim(best, place)
        if (least := min(self.tried.values(), key=lambda found: found.criterion)).vague:
            for count in (1, 2):
                paths = tuple(path._replace(zeros=max(path.zeros - count, 0)) for path in least.model.paths)
                if self._allowed(other := Model(BOX_JENKINS, least.model.poles - count, paths, count, count)):
                    self._note(fit_model(self.log, other))

    def _trim(self, found: Fitted, place: int) -> None:
        """Drop a path's first or last coefficient, or a pole, for as long as that helps."""
        while True:
            model, path = found.model, found.model.paths[place]
            fewer = [_with(model, place, delay=path.delay + later, zeros=path.zeros - 1) for later in (0, 1)]
            tried = (self._try(other, found) for other in (*fewer, replace(model, poles=model.poles - 1)))
            if not (better := next((fit for fit in tried if fit and fit.criterion < found.criterion), None)):
                return
            found = better

    def _slide(self, found: Fitted) -> None:
        """Move each dead time for as long as that helps, in strides that grow."""
        for place in range(len(found.model.paths)):
            for direction in (-1, 1):
                stride = 1
                while stride:
                    delay = found.model.paths[place].delay + direction * stride
                    moved = self._try(_with(found.model, place, delay=delay), found)
                    if moved and moved.criterion < found.criterion:
                        found, stride = moved, 2 * stride
                    else:
                        stride = int(stride > 1)

    def _try(self, model: Model, near: Fitted) -> Fitted | None:
        if model not in self.tried and self._allowed(model):
            self._note(refit(self.log, model, near, score(near) + STRONG))
        return self.tried.get(model)

    def _note(self, found: Fitted) -> None:
        if found.model not in self.tried or found.criterion < self.tried[found.model].criterion:
            self.tried[found.model] = found
        if self.progress:
            self.progress(f"{len(self.tried)} models compared")

    def _allowed(self, model: Model) -> bool:
        return model.kind in self.kinds and allowed(self.log, model, self.at_once)

    def _confirmed(self) -> Fitted | None:
        """A design names only the structure, so a minimum counts only if a fit from scratch finds it again."""
        confirmed = []
        for found in self._ranked(KINDS, _FINALISTS):
            confirmed.append(fit_model(self.log, found.model))
            if score(confirmed[-1]) < score(found) + 1:
                break
        if not (best := min(confirmed, key=score, default=None)) or not best.fixed:
            return None
        return best if self.log.rows == self.whole.rows else fit_model(self.whole, best.model)


def allowed(log: Log, model: Model, at_once: Collection[str]) -> bool:
    """Whether the model is a proper one, within the search's limits, that the log has rows enough for."""
    return (
        0 <= model.poles <= MOST_POLES
        and 0 <= model.noise_poles <= MOST_NOISE
        and 0 <= model.noise_zeros <= MOST_NOISE + (model.kind == ARMAX) * model.poles
        and bool(model.paths)
        and model.lag <= max(_UNPREDICTED * log.rows, MOST_POLES)
        and all(path.delay >= (path.source not in at_once) and 0 <= path.zeros <= MOST_ZEROS for path in model.paths)
        and log.freedom(model) >= max(_SPARE * model.coefficients, log.rows / 2)
    )


def neighbours(model: Model) -> Iterator[Model]:
    """The models one change away. Some may not be `allowed`."""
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
            yield _with(model, place, delay=path.delay + later, zeros=path.zeros + more)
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


def _with(model: Model, place: int, **changes: int) -> Model:
    path = model.paths[place]
    changed = Branch(path.source, changes.get("delay", path.delay), changes.get("zeros", path.zeros))
    return replace(model, paths=(*model.paths[:place], changed, *model.paths[place + 1 :]))
