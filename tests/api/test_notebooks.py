"""The example notebooks run in IPython and reach known answers. Users' text stays text in what a notebook shows."""

import html
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from IPython.core.error import UsageError
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import lmigen

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # which a shell replaces
    monkeypatch.chdir(EXAMPLES)
    yield InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    InteractiveShell.clear_instance()


def run(shell, name):
    """Run a notebook. Return its variables, and the formats in which its cells' values display."""
    formats = set()
    for cell in json.loads((EXAMPLES / name).read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            ran = shell.run_cell("".join(cell["source"]))
            ran.raise_error()
            formats.update(shell.display_formatter.format(ran.result)[0])
    return shell.user_ns, formats


def test_pi_from_sympy_gives_the_bound_of_the_synthesis(shell):
    names, formats = run(shell, "pi_from_sympy.ipynb")
    assert names["solution"].status == names["judged"].status == "certified"
    assert names["solution"].objective == pytest.approx(names["reference"].bound, rel=1e-2)
    assert names["judged"].bound <= 1.01 * names["solution"].objective
    assert {"text/latex", "text/html"} <= formats


def test_the_rate_of_gradient_descent_is_that_of_the_worst_quadratic(shell):
    names, formats = run(shell, "gradient_method_iqc.ipynb")
    worst = np.maximum(abs(1 - names["steps"]), abs(1 - 10 * names["steps"]))
    np.testing.assert_allclose(names["rates"].curve(), worst, rtol=1e-3)
    assert "image/png" in formats


def test_feedback_from_data_is_the_regulator_of_the_true_plant(shell):
    names, _ = run(shell, "data_driven_feedback.ipynb")
    assert names["solution"].objective == pytest.approx(np.trace(names["S"]), rel=1e-5)
    np.testing.assert_allclose(names["solution"].values["K"], names["K"], rtol=1e-3)
    assert names["verification"].status == "verified"


def test_a_faulty_cell_names_its_line_and_leaves_no_stale_spec(shell):
    shell.run_line_magic("load_ext", "lmigen")
    assert shell.run_cell_magic("lmi", "spec", "var x: scalar\nlmi a: x > 0") is shell.user_ns["spec"]
    with pytest.raises(UsageError, match="spec:3:8: in a, y is not declared"):
        shell.run_cell_magic("lmi", "spec", "var x: scalar\nlmi a: y > 0")
    assert "spec" not in shell.user_ns
    with pytest.raises(UsageError, match="cannot name a variable"):
        shell.run_cell_magic("lmi", "a b", "var x: scalar")


def test_a_verification_shows_each_step_and_what_its_chain_concludes():
    verification = lmigen.verify("hinf_norm_discrete")
    shown = html.unescape(verification._repr_html_())
    assert "linear by schur" in shown and verification.chains["dissipation"].conclusion in shown


def test_text_stays_text(tmp_path):
    path = tmp_path / "<i>$a$.lmi"
    path.write_text("data c_: scalar  # <i> $ \\end{array}\nvar x: scalar\nlmi a_b: x > c_\nclaim e: x == 2*x")
    for shown in (lmigen.solve(path, {"c_": 1}), lmigen.verify(path), lmigen.trade_off(path, None, "c_", [1])):
        assert "&lt;i&gt;" in shown._repr_html_()
        assert "<i>" not in shown._repr_html_() and "$a$" not in shown._repr_html_()
    typeset = lmigen.Spec(path)._repr_latex_()
    assert typeset.count("$") == 2 and "<i>" not in typeset and r"a\_b" in typeset
