"""Each method says that it was tried, and why it ended."""

import logging

import pytest

import lmigen
from examples import simulate


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({"order": 1}, ["Riccati method skipped", "LMI method", "Balanced truncation", "Local search from"]),
        ({"solver": "riccati"}, ["the search has converged", "Riccati method ended with a certified bound"]),
        ({"solver": "riccati", "max_iterations": 3}, ["Riccati search reached the limit of 3 iterations"]),
    ],
)
def test_each_attempt_is_logged_in_order_and_none_as_a_warning(caplog, options, phrases):
    experiment = simulate.academic()
    with caplog.at_level(logging.DEBUG, "lmigen.control.synthesis"):
        lmigen.synthesize(experiment.design, experiment.recording, **options)
    assert max(record.levelno for record in caplog.records) == logging.INFO
    text = "\n".join(record.getMessage() for record in caplog.records if record.levelno == logging.INFO)
    positions = [text.index(phrase) for phrase in phrases]
    assert positions == sorted(positions)
