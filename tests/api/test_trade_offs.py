"""A trade-off curve, against the norm 1/(1 - a) of a first-order lag."""

from dataclasses import replace

import numpy as np
import pytest

import lmigen
from lmigen.lmi.sdp.solution import SUBOPTIMAL

LAG = {"B": 1, "C": 1, "D": 0}


@pytest.fixture(scope="module")
def norms():
    return lmigen.trade_off("hinf_norm_discrete", LAG | {"A": 0}, "A", (pole for pole in (0.75, 1.5, 0.5)))


def test_the_curve_and_the_table_keep_the_order_given(norms):
    np.testing.assert_allclose([norms.curve(), norms.curve("gamma")], [[4, np.nan, 2]] * 2, rtol=1e-5)
    assert [line.split()[:2] for line in str(norms).splitlines()[1:3]] == [["0.75", "certified"], ["1.5", "infeasible"]]
    assert norms._repr_html_().count("<tr>") == 4


def test_the_plot_draws_only_what_is_certified_and_marks_the_rest(norms):
    curve, failed = norms.plot().axes[0].lines
    np.testing.assert_allclose(curve.get_xydata(), [[0.5, 2], [0.75, 4], [1.5, np.nan]], rtol=1e-5)
    assert (failed.get_label(), list(failed.get_xdata())) == ("infeasible", [1.5])


def test_a_doubt_about_an_objective_is_shown(norms):
    loose = replace(norms, solutions=(replace(norms.solutions[0], message=SUBOPTIMAL), *norms.solutions[1:]))
    assert "may be far from optimal" in str(loose).splitlines()[1]
    assert list(loose.plot().axes[0].lines[1].get_xdata()) == [0.75]


def test_matrices_are_numbered():
    stable = lmigen.trade_off("lyapunov_discrete", None, "A", [np.eye(2) / 2, 2 * np.eye(3)])
    assert str(stable).splitlines()[2].split() == ["no.", "2", "infeasible"]
    with pytest.raises(lmigen.InputError, match="no objective"):
        stable.plot()


@pytest.mark.parametrize(
    ("datum", "values", "message"),
    [("a", [1], "Did you mean A"), ("gamma", [1], "no datum"), ("A", 1, "no values"), ("A", [1, "x"], "value 2 of A")],
)
def test_bad_input_is_refused(datum, values, message):
    with pytest.raises(lmigen.InputError, match=message):
        lmigen.trade_off("hinf_norm_discrete", LAG, datum, values)
