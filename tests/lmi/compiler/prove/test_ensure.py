"""What an `ensure` statement means, and what it leaves alone."""

import numpy as np
import pytest

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.pipeline import check_spec, show_spec

HEAD = """
dim n, m
data A: (n, n)
data B: (n, m)
var Q: symmetric(n)
var L: (m, n)
lmi stable: [Q, *; A*Q + B*L, Q] > 0
output K = L*inv(Q)
output P = inv(Q)
let loop = A + B*K
"""


def test_an_output_stands_for_the_value_that_is_given(build):
    module = build(HEAD + "ensure stable: loop'*P*loop < P", n=3, m=2)
    generator = np.random.default_rng(0)
    A, B, K, P = (generator.normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3), (3, 3)])
    ((name, (relation, matrix)),) = module.guarantees({"A": A, "B": B}, {"K": K, "P": P}).items()
    assert (name, relation) == ("stable", ">")
    np.testing.assert_allclose(matrix, P - (A + B @ K).T @ P @ (A + B @ K))
    assert [each.name for each in module.terms({"A": A, "B": B}).constraints] == ["stable"]


def test_an_output_that_is_a_number_is_rounded_too(build):
    module = build("var x: scalar\noutput c = 0.1\nlet excess = 10*c - 1\nensure e: excess > 0")
    assert module.guarantees({}, {"c": 0.1})["e"][1].item() == 2.0**-54


def test_a_spec_without_one_guarantees_nothing(build):
    assert build(HEAD, n=1, m=1).guarantees({}, {}) == {}


def test_the_words_stay_legal_names(build):
    module = build(
        "var ensure, guarantees: scalar\nlmi ensure: ensure >\n ensure/2\nensure ensure: ensure^2 < guarantees"
    )
    assert module.guarantees({}, {"ensure": 3.0, "guarantees": 10.0})["ensure"][1].item() == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ensure e: K > 0", "needs a square matrix"),
        ("ensure e: loop*Q < Q", "e is not symmetric"),
        ("ensure e: P*Q > 0", "e is not symmetric"),  # the identity only before rounding
        ("ensure e: K*Q == L", "ensure takes an inequality"),
        ("ensure e: Q > 0\nensure e: P > 0", "the ensure e is already given"),
        ("ensure Q > 0", "Write ensure NAME"),
    ],
)
def test_faults(write, line, message):
    with pytest.raises(InputError, match=message):
        check_spec(write(HEAD + line))


def test_it_is_shown(write):
    listing = show_spec(write(HEAD + "ensure small: K*Q*K' <= I"))
    assert "ensure small: K*Q*K' <= I    # m by m" in listing.text
    assert r"K\, Q\, K^{\top} \preceq I" in listing.latex
