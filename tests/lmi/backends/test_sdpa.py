"""SDPA files, read back by the format's definition and solved by Clarabel."""

import json

import cvxpy
import numpy as np
import pytest

from lmigen import InputError, export_as, solve
from lmigen.cli import main


def solved(path):
    lines = [line for line in path.read_text(encoding="ascii").splitlines() if not line.startswith("*")]
    count, sizes, cost = int(lines[0]), [abs(int(size)) for size in lines[2].split()], np.array(lines[3].split(), float)
    assert len(sizes) == int(lines[1])
    blocks = [np.zeros((count + 1, size, size)) for size in sizes]
    for *places, value in map(str.split, lines[4:]):
        number, block, row, column = map(int, places)
        assert row <= column
        blocks[block - 1][number, row - 1, column - 1] = blocks[block - 1][number, column - 1, row - 1] = float(value)
    x = cvxpy.Variable(count)
    lmis = [sum(x[i] * F[i + 1] for i in range(count)) - F[0] >> 0 for F in blocks]
    problem = cvxpy.Problem(cvxpy.Minimize(cost @ x), lmis)
    return problem.solve(solver="CLARABEL"), x.value


def test_the_optimum_is_that_of_solve(tmp_path):
    data = {"A": [[0.5, 0.4], [-0.2, 0.7]], "B": [[1], [2]], "C": [[1, -1]], "D": [[0.3]]}
    export_as("hinf_norm_discrete", "sdpa", tmp_path / "p.dat-s", data=data)
    assert solved(tmp_path / "p.dat-s")[0] == pytest.approx(solve("hinf_norm_discrete", data).objective, rel=1e-4)


def test_equalities_maxima_constants_and_the_order_of_the_unknowns(spec, tmp_path):
    lines = "var X: symmetric(2)", "data W: symmetric(2)", "maximize trace(W*X) + 5", "lmi a: X >= 0"
    path, out = spec(*lines, "lmi b: trace(X) == 1"), tmp_path / "p.dat-s"
    notes = export_as(path, "sdpa", out, data={"W": [[5, 2], [2, 2]]}).notes
    value, x = solved(out)
    assert notes == ("The spec's objective is minus the file's plus 5.0.",)
    assert value == pytest.approx(-6, abs=1e-5)
    np.testing.assert_allclose(x, [0.8, 0.4, 0.2], atol=1e-3)


def test_a_strict_inequality_keeps_the_margin(spec, tmp_path):
    export_as(spec("var x: scalar", "minimize x", "lmi a: x > 2"), "sdpa", tmp_path / "p.dat-s", margin=0.25)
    assert solved(tmp_path / "p.dat-s")[0] == pytest.approx(2.25)


def test_a_searched_scalar_comes_from_the_data(tmp_path, capsys):
    def run(**data):
        (tmp_path / "d.json").write_text(json.dumps({"A": [[0.5]], **data}))
        files = ["--data", str(tmp_path / "d.json"), "--out", str(tmp_path / "p.dat-s")]
        return main(["export", "decay_rate_discrete", "--to", "sdpa", "--margin", "1", *files])

    assert run() == run(rate=0) == 2
    assert "no search over rate" in capsys.readouterr().err
    assert run(rate=0.6) == 0 and solved(tmp_path / "p.dat-s")[0] == 0
    assert run(rate=0.4) == 0 and solved(tmp_path / "p.dat-s")[0] == np.inf


def test_the_spec_is_not_overwritten(spec):
    path = spec("var x: scalar", "lmi a: x > 2")
    with pytest.raises(InputError, match="no earlier export"):
        export_as(path, "sdpa", path)


@pytest.mark.parametrize("section", ["*INTEGER\n*1", "* integer\n*1", "*RANK1\n*1", "*SOMETHING\n*1"])
def test_a_section_that_adds_conditions_is_refused(tmp_path, section):
    program = "* least x above 0.5\n1\n1\n1\n1\n0 1 1 1 0.5\n1 1 1 1 1\n"
    (tmp_path / "p.dat-s").write_text(program)
    assert main(["solve", str(tmp_path / "p.dat-s")]) == 0
    (tmp_path / "p.dat-s").write_text(f"{program}{section}\n")
    assert main(["solve", str(tmp_path / "p.dat-s")]) == 2


@pytest.mark.parametrize("solver", ["c", "structured"])
def test_each_solver_takes_a_file(tmp_path, solver):
    """Minimise x + y where [x, 1; 1, y] is semidefinite, and x is at least 2."""
    (tmp_path / "a.dat-s").write_text("2\n2\n2 -1\n1 1\n0 1 1 2 -1\n0 2 1 1 2\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n")
    solution = solve(tmp_path / "a.dat-s", solver=solver)
    assert (solution.solver, solution.objective) == (solver, pytest.approx(2.5, rel=1e-4))


def test_a_line_break_in_the_name_of_a_spec_stays_in_its_comment(tmp_path):
    spec = tmp_path / "two\n3 lines.lmi"
    spec.write_text("var x: scalar\nminimize x\nlmi above: x >= 2\n")
    export_as(spec, "sdpa", tmp_path / "p.dat-s")
    assert solved(tmp_path / "p.dat-s")[0] == pytest.approx(2)


@pytest.mark.parametrize("header", ["1 = mDIM\n1 = nBLOCK\n(1) = sizes", "1unknown\n1 2nd try\n1 7 rows in all"])
def test_a_header_line_may_end_in_any_text(tmp_path, header):
    (tmp_path / "p.dat-s").write_text(f"{header}\n1\n0 1 1 1 0.5\n1 1 1 1 1\n")
    assert solve(tmp_path / "p.dat-s").objective == pytest.approx(0.5, abs=1e-5)
