"""The order in which the synthesis methods are tried."""

import pytest

from examples import simulate
from lmigen.control.identification.identify import identify
from lmigen.control.synthesis import search
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.synthesize.attempts import task_for
from lmigen.control.workflows.synthesize.modules import synthesis_module


def options():
    return SolverOptions.named(synthesis_module, None, 200, 60)


@pytest.fixture(scope="module")
def solved():
    experiment = simulate.suspension(goal="hinf")
    task = task_for(identify(experiment.design, experiment.recording))
    return task, search.design_controller(task, options()).found


@pytest.mark.parametrize(("gap", "falls_back"), [(None, True), (0.5, True), (1e-4, False)])
def test_the_lmis_are_solved_unless_an_earlier_method_settles_the_task(solved, monkeypatch, gap, falls_back):
    task, best = solved

    def guess(task, options, outcome, *, quick):
        if gap:
            outcome.found, outcome.gap, outcome.solver = certify_controller(task, best.controller), gap, "guess"

    monkeypatch.setattr(search, "METHODS", (guess, *search.METHODS))
    outcome = search.design_controller(task, used := options())
    assert (used.budget.solves > 0) == falls_back
    assert outcome.settled and outcome.found.bound == pytest.approx(best.bound, rel=1e-3)
