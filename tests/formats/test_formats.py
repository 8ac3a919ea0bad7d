"""Files that an earlier release wrote. They must keep working, so never write them again."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lmigen
from lmigen.base.budget import Budget
from lmigen.lmi.sdp.solution import solve_checked
from lmigen.lmi.sdp.solvers.choice import Solvers

FIRST = Path(__file__).parent / "v1"


@pytest.mark.parametrize("status", ["certified", "infeasible"])
def test_a_result_of_version_1_opens_whole_and_its_evidence_holds(status):
    path = FIRST / f"{status}.json"
    stored, opened = json.loads(path.read_text()), lmigen.Result.load(path).to_dict()
    kept = stored.keys() - {"format_version", "lmigen_version"}
    assert {key: opened[key] for key in kept} == {key: stored[key] for key in kept}
    assert lmigen.certify(path, exact=True).status == status


def test_a_module_of_version_1_is_solved():
    module = SimpleNamespace(**runpy.run_path(str(FIRST / "module.py")))
    data = {name: np.array([[value]]) for name, value in zip("ABCD", (0.5, 1.0, 1.0, 0.0), strict=True)}
    assert solve_checked(module, data, Solvers(), Budget()).objective == pytest.approx(2)


def test_a_module_of_version_2_is_solved_and_its_stored_solution_holds():
    folder = FIRST.with_name("v2")
    module = SimpleNamespace(**runpy.run_path(str(folder / "module.py")))
    data = {"Z": [np.array([[1, 2j], [0, 1]]), np.eye(2) + 0j]}
    assert solve_checked(module, data, Solvers(), Budget()).objective == pytest.approx(3 + 2**0.5, rel=1e-5)
    assert lmigen.certify(folder / "solution.json", spec=folder / "spec.lmi", data=data).status == "certified"


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("v2/given_pid", "certified"),
        ("v2/refuted", "refuted"),
        ("v2/doubted", "certified"),
        ("v3/dynamic", "certified"),
        ("v3/tuned", "certified"),
    ],
)
def test_a_result_of_a_later_version_opens_whole_and_its_evidence_holds(name, status):
    path = FIRST.parent / f"{name}.json"
    stored, opened = json.loads(path.read_text()), lmigen.Result.load(path).to_dict()
    kept = stored.keys() - {"format_version", "lmigen_version"}
    assert {key: opened[key] for key in kept} == {key: stored[key] for key in kept}
    assert lmigen.certify(path, exact=True).status == status
