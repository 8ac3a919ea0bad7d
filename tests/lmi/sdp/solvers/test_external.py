"""A solver that is named is reached through cvxpy."""

import numpy as np
import pytest

import lmigen


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_solver_runs_with_no_time_limit(solver):
    solution = lmigen.solve("lyapunov_discrete", {"A": [[0.5]]}, solver=solver, time_limit=np.inf)
    assert (solution.status, solution.solver) == ("certified", solver)
