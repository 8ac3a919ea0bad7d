"""The parser of signal expressions."""

import pytest

from lmigen.base.errors import InputError
from lmigen.control.design.signals import Filtered, Sample, parse


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("y[t-1]", {"y[t-1]": 1}),
        (" y [ t - 12 ] ", {"y[t-12]": 1}),
        ("1e-2*u[t] - y[t-1]*.5", {"u[t]": 0.01, "y[t-1]": -0.5}),
        ("a[t] - b[t] - c[t]", {"a[t]": 1, "b[t]": -1, "c[t]": -1}),
        ("-(a[t] - 2*b[t])/4/2", {"a[t]": -0.125, "b[t]": 0.25}),
        ("(1 + 2*3)*a[t] + a[t-0] - -a[t]", {"a[t]": 9}),
        ("θ[t] − t[t-1]", {"θ[t]": 1, "t[t-1]": -1}),
        ("a[t] + b[t] - a[t]", {"b[t]": 1}),
    ],
)
def test_weights(text, weights):
    assert {str(term): weight for term, weight in parse("key", text).terms} == weights


def test_equal_filtered_terms_merge():
    assert parse("key", "f(2*y[t-1]) + 3*f(y[t-1]*2)").terms == ((Filtered("f", ((Sample("y", 1), 2.0),)), 4.0),)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("", 1, "the expression ends"),
        ("2*y", 3, "needs a time"),
        ("y(t-1)", 2, "square brackets"),
        ("y[k-1]", 3, "a time such as"),
        ("y[t+1]", 4, "future"),
        ("y[t-1.5]", 5, "whole number"),
        ("y[t-1000]", 5, "at most"),
        ("y[t-1", 6, "expected ]"),
        ("0.1 u[t]", 5, "found u"),
        ("0,1*u[t]", 2, "found ,"),
        ("y[t-1]*u[t]", 7, "not linear"),
        ("1/u[t]", 2, "not linear"),
        ("u[t]/0", 5, "by zero"),
        ("y[t-1] - 20", 8, "constant"),
        ("3", 1, "not a signal"),
        ("f(3)", 3, "not a signal"),
        ("0*u[t]", 1, "always zero"),
        ("1e999*u[t]", 1, "too large"),
        ("2*(u[t]", 8, "bracket at column 3"),
        ("f(", 3, "the expression ends"),
        ("f(t", 2, "square brackets"),
        ("(" * 2000, 51, "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_point_at_the_column(text, column, cause):
    with pytest.raises(InputError) as caught:
        parse("key", text)
    message, source, marker = str(caught.value).split("\n")
    assert message.startswith(f"key, column {column}:")
    assert cause in message
    assert source == "    " + text
    assert marker.index("^") == 3 + column
