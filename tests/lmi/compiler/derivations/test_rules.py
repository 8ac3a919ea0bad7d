"""Each rule on random exact instances: the step that sympy computes passes, and fails with one entry changed."""

import random

import pytest
from sympy import Matrix, Rational, diag, eye, symbols, zeros

from lmigen import verify

HEAD = "var s, u: scalar\ndata d: scalar\n"
s, u, d = symbols("s u d")


def text(matrix):
    return "[" + "; ".join(", ".join(map(str, row)) for row in matrix.expand().tolist()).replace("**", "^") + "]"


def he(matrix):
    return matrix + matrix.T


def cases(rng):
    """Yield the old matrix, the new one, the rule and its direction."""

    def draw(rows, columns):
        return Matrix(rows, columns, lambda *_: rng.choice([-3, -2, -1, 1, 2, 3]))

    M, column, row = he(draw(3, 3)), draw(3, 1), draw(1, 3)
    upper, tall = draw(3, 3).upper_triangular(), eye(2).col_join(draw(1, 2))
    pivot = Matrix([[rng.randint(1, 5)]])
    yield M, M, "algebra", "equivalent"
    yield M, upper.T * M * upper, f"congruence({text(upper)})", "equivalent"
    yield M, tall.T * M * tall, f"congruence({text(tall)})", "implies"
    yield tall.T * M * tall, M, f"congruence({text(tall)})", "implied"
    yield M, M * Rational(2, 3), "scale(2/3)", "equivalent"
    yield M, M[[2, 0, 1], [2, 0, 1]], "reorder(3, 1, 2)", "equivalent"
    large = M.row_join(column).col_join(column.T.row_join(pivot))
    yield large, M - column * pivot.inv() * column.T, "schur(4)", "equivalent"
    yield M, M - row.T * row, "bound", "implied"
    yield M, M + row.T * row, "bound", "implies"
    yield M + 2 * s * upper.T * upper, M + u * upper.T * upper, "substitution(u = 2*s)", "implies"
    yield M + s * he(upper), M + 3 * he(upper), "restriction(s = 3)", "implied"
    constraint = (-tall[2, :]).row_join(eye(1))
    finsler = f"finsler({text(constraint)}, {text(tall)}, s)"
    yield tall.T * M * tall, M + s * constraint.T * constraint, finsler, "equivalent"
    petersen = f"petersen({text(column)}, d, {text(row)}, s)"
    yield M + d * he(column * row), M - s * column * column.T - row.T * row / s, petersen, "equivalent"
    other, its_basis = Matrix([[1, 0, 0]]), zeros(1, 2).col_join(eye(2))
    projection = f"projection({text(constraint)}, s, {text(other)}, {text(tall)}, {text(its_basis)})"
    both = diag(tall.T * M * tall, its_basis.T * M * its_basis)
    yield M + s * he(constraint.T * other), both, projection, "equivalent"
    H, W = diag(-rng.randint(1, 4), -2, rng.randint(1, 4), 3), draw(2, 2)
    graph, complement = eye(2).col_join(W), (-W.T).col_join(eye(2))
    yield -graph.T * H * graph, complement.T * H.inv() * complement, f"dualisation({text(H)}, {text(W)})", "equivalent"
    N, bound, point = he(draw(2, 2)), diag(rng.randint(1, 4), -1), Matrix([1, d])
    yield point.T * N * point, N - s * bound, f"slemma(d, {text(bound)}, s)", "equivalent"


CASES = [case for seed in range(2) for case in cases(random.Random(seed))]


@pytest.mark.parametrize(("old", "new", "rule", "direction"), CASES, ids=[case[2].split("(")[0] for case in CASES])
def test_a_true_step_holds_and_a_changed_one_is_refuted(write, old, new, rule, direction):
    def step(matrix):
        spec = write(f"{HEAD}chain c: {text(old)} > 0\nstep it: {text(matrix)} > 0 by {rule}")
        return verify(spec, time_limit=3600).claims["it"]

    true = step(new)
    assert (true.verdict in ("proved", "assumed"), true.direction) == (True, direction), true.message
    i, j = random.Random(rule).sample(range(new.rows), 2)
    change = zeros(new.rows)
    change[i, j] = change[j, i] = 50
    assert step(new + change).verdict == "refuted"
