"""A faulty spec is refused with its place, the cause and the fix."""

import contextlib
import random
import re

import pytest

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.pipeline import check_spec, generate_source

HEAD = "dim n, m\ndata A: (n, n)\ndata B: (n, m)\nvar P: symmetric(n)\nvar K: (m, n)\nvar x: scalar\n"


@pytest.mark.parametrize(
    ("line", "column", "message"),
    [
        ("lmi a: [-I, B'; *, P*A] < 0", 20, "block (2, 2) of a is not symmetric: P*A. Did you mean He(P*A)?"),
        ("lmi a: A + P > 0", 8, "Declare A as symmetric(n)"),
        ("lmi a: [P, B; K, I] < 0", 15, "block (2, 1), K, is not the transpose of block (1, 2), B. Write *"),
        ("lmi a: [P, *; K*P + K, I] > 0", 15, "block (2, 1) of a is not affine in the variables: K*P multiplies"),
        ("lmi a: P - inv(P) > 0", 12, "inverts P. Use a Schur complement"),
        ("lmi a: P/x > 0", 8, "divides by or inverts"),
        ("lmi a: x*P > I", 8, "declare the scalar with search"),
        ("minimize trace(P*P)", 16, "the objective is not affine in the variables: P*P multiplies P by itself"),
        ("minimize P", 10, "Did you mean trace(P)?"),
        ("lmi a: P > 0.01", 12, "write 0.01*I"),
        ("lmi a: [P, B; *, x] > 0", 18, "block (2, 2) has height 1, but block (2, 1) has height m"),
        ("lmi a: [P, B*P; *, P] > 0", 12, "in block (1, 2) of a, cannot multiply: B is n by m, but P is n by n"),
        ("lmi a: K >= 0", 8, "needs a square matrix"),
        ("lmi a: [P, 0; 0, I] > 0", 12, "nothing gives the size of this 0"),
        ("lmi a: [P, *; *, P] > 0", 12, "has no block to mirror"),
        ("lmi a: [P, B; B'] > 0", 15, "row 1 has 2 blocks, but row 2 has 1"),
        ("lmi a: p > 0", 8, "p is not declared. Did you mean P?"),
        ("lmi a: he(A*P) > 0", 8, "Did you mean He?"),
        ("lmi a: A^T*P*A > 0", 8, "Write a transpose as A'"),
        ("lmi a: P/A > 0", 10, "Multiply by inv(A)"),
        ("lmi a: P/(1 - 1) > 0", 8, "divides by zero"),
        ("lmi a: inv(A - A) > P", 8, "divides by zero"),
        ("lmi a: 2P > 0", 9, "Put * between factors"),
        ("lmi a: [P, B; *, I > 0", 8, "never closed"),
        ("chain a: 0 < P < I", 16, "Write two statements"),
        ('lmi a: open("file") > 0', 13, "A spec is not Python"),
        ("lmi a: \x1b[0mP > 0", 8, "does not print"),
        ("lmi a: P > 1e999999999*I", 12, "outside the range of floating point"),
        ("lmi a: He((A + A' + B*B')^30*P) > 0", 11, "expands to more than"),
        (f"lmi a: {'-' * 3000}P > 0", 108, "nested more than"),
        ("claim a: A == B", 15, "A is n by n, but B is n by m"),
        ("claim a: P .> 0", 12, "entry by entry"),
        ("var A: scalar", 5, "the name A is already given"),
        ("data C: (p, n)", 10, "p is not a dim"),
        ("data C: (n/m, n)", 10, "n/m is not a size"),
        ("data C: symetric(n)", 9, "Did you mean symmetric(n)?"),
        ("search t in (1, 0)", 13, "from a lower number to a higher one"),
        ("minimse x", 1, "Did you mean minimize?"),
        ('include "absent.lmi"', 10, "there is no file"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_names_its_position_and_cause(write, line, column, message):
    with pytest.raises(InputError) as caught:
        check_spec(write(HEAD + line, "faulty.lmi"))
    assert f"faulty.lmi:7:{column}: " in str(caught.value)
    assert message in str(caught.value)


def test_an_error_underlines_its_place_in_an_included_file(write):
    write("lmi a: [P, B;  # first row\n        *, K] > 0", "inner.lmi")
    with pytest.raises(InputError) as caught:
        check_spec(write(HEAD + 'include "inner.lmi"'))
    first, *excerpt = str(caught.value).splitlines()
    assert "inner.lmi:2:12: " in first
    assert excerpt == ["            *, K] > 0", "               ^"]


def test_includes_cannot_form_a_cycle(write):
    write('include "a.lmi"', "b.lmi")
    with pytest.raises(InputError, match=r"a\.lmi includes b\.lmi includes a\.lmi"):
        check_spec(write('include "b.lmi"', "a.lmi"))


def test_an_empty_spec_is_refused(write):
    with pytest.raises(InputError, match="states no problem"):
        check_spec(write("# nothing yet"))


def test_products_of_variables_that_cancel_are_affine(write):
    assert check_spec(write(HEAD + "lmi a: (P + I)*(P - I) - P*P + P > 0")).matrices["a"].entries


@pytest.mark.parametrize(
    ("dims", "message"),
    [
        ({"n": 2}, "no value for the dim m"),
        ({"n": 2, "m": 1, "N": 2}, "no dim N. Did you mean n?"),
        ({"n": -1, "m": 1}, "cannot be -1"),
        ({"n": 2.5, "m": 1}, "cannot be 2.5"),
        ({"n": 2, "m": 0}, "divides by zero at these sizes"),
    ],
)
def test_invalid_dims_are_refused(write, dims, message):
    with pytest.raises(InputError, match=re.escape(message)):
        generate_source(write(HEAD + "lmi a: P > I/m"), dims)


def test_a_mutated_spec_compiles_or_is_refused(write):
    text = HEAD + "search t in (0, 1]\nlet N = A*P + B*K\nminimize x/t\nlmi a: [P - t^2*I, N; *, diag(P)] > 0\n"
    tokens, choice = (
        re.findall(r"\w+|[\s\S]", text + "lmi b: trace(inv(A)*P) == x\noutput G = K*inv(P)"),
        random.Random(0),
    )
    compiled = 0
    for _ in range(300):
        mutant = list(tokens)
        mutant[choice.randrange(len(mutant))] = choice.choice([*tokens, "", "0", "'"])
        with contextlib.suppress(InputError):
            compile(generate_source(write("".join(mutant), "mutant.lmi"), {"n": 2, "m": 1}), "mutant", "exec")
            compiled += 1
    assert 10 < compiled < 200
