"""`certify` on solutions."""

import json

import numpy as np
import pytest

import lmigen
from lmigen.cli import main

STABLE, UNSTABLE = {"A": [[-1, 3], [-2, -5]]}, {"A": [[0.1, 1], [0.3, -1]]}
SQUARE = ("dim n", "data A: (n, n)", "var P: symmetric(n)")
PROBLEMS = {
    "certified": ((*SQUARE, "minimize trace(P)", "lmi a: He(P*A) <= -I", "lmi b: P > 0", "output Q = inv(P)"), STABLE),
    "infeasible": ((*SQUARE, "lmi a: He(P*A) < 0", "lmi b: P > 0"), UNSTABLE),
    "unbounded": ((*SQUARE, "maximize trace(P)", "lmi a: He(P*A) <= -I"), STABLE),
}


@pytest.mark.parametrize("status", PROBLEMS)
def test_a_saved_solution_holds_for_its_own_data_only(spec, tmp_path, capsys, status):
    lines, data = PROBLEMS[status]
    path, saved, data_file = spec(*lines), tmp_path / "solution.json", tmp_path / "data.json"
    saved.write_text(json.dumps(lmigen.solve(path, data).to_dict()))
    data_file.write_text(json.dumps(data))
    code = main(["certify", str(saved), "--exact", "--spec", str(path), "--data", str(data_file), "--json"])
    assert (json.loads(capsys.readouterr().out)["status"], code) == (status, status != "certified")
    other = {"A": np.eye(2)} if data is STABLE else STABLE
    assert lmigen.certify(saved, spec=path, data=other).status == "rejected"
    with pytest.raises(lmigen.InputError, match="--spec and --data"):
        lmigen.certify(saved)


@pytest.mark.parametrize(
    "edit",
    [
        lambda s: s.update(objective=s["objective"] / 2),
        lambda s: s["values"].update(Q=np.eye(2).tolist()),
        lambda s: s["values"].update(P=[[1, 0.1], [0, 1]]),
        lambda s: s["values"].pop("P"),
        lambda s: s.update(status="infeasible", evidence={"dual": [], "noise": 0}),
    ],
)
def test_an_edited_solution_is_rejected(spec, tmp_path, edit):
    path, saved = spec(*PROBLEMS["certified"][0]), tmp_path / "solution.json"
    edit(stored := lmigen.solve(path, STABLE).to_dict())
    saved.write_text(json.dumps(stored))
    assert lmigen.certify(saved, spec=path, data=STABLE).status == "rejected"


def test_a_verdict_that_was_saved_without_evidence_is_undecided(tmp_path):
    saved = tmp_path / "solution.json"
    saved.write_text(json.dumps({"format_version": 1, "status": "infeasible", "values": {}}))
    assert lmigen.certify(saved, spec="lyapunov_continuous", data=UNSTABLE).status == "undecided"


def test_a_searched_scalar_is_part_of_the_point():
    solution = lmigen.solve("decay_rate_continuous", STABLE)
    assert lmigen.certify(solution, spec="decay_rate_continuous", data=STABLE).status == "certified"
    assert lmigen.certify(solution, spec="decay_rate_continuous", data={"A": -np.eye(2)}).status == "rejected"
