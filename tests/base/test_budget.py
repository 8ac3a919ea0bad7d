"""The time limit, on a clock that is set by hand."""

import pytest

from lmigen.base.budget import Budget, TimeUp, checkpoint


def after(seconds, limit):
    budget = Budget(time_limit=limit)
    budget.started -= seconds
    return budget


@pytest.mark.parametrize(("seconds", "limit"), [(5, 1), (115, 100)])
def test_a_checkpoint_ends_only_the_running_job(seconds, limit):
    budget = after(seconds, limit)
    checkpoint()
    with budget.running(), pytest.raises(TimeUp):
        checkpoint()
    checkpoint()
    assert "time limit" in budget.termination_reason()


def test_a_search_stops_before_the_check_of_its_answer_must():
    budget = after(1001, 1000)
    with budget.running():
        checkpoint()
    assert budget.expired
