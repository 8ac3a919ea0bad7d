"""Writing an error's hint in place of what it underlines repairs the spec, and changes nothing else."""

import re

import pytest

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.pipeline import check_spec

HEAD = """dim n, m
data A, C: (n, n)
data B: (n, m)
data Q: symmetric(n)
data t: scalar
var P: symmetric(n)
var K: (m, n)
"""


def repaired(write, text):
    """The text with each replacement that its error offers."""
    with pytest.raises(InputError) as caught:
        check_spec(write(HEAD + text))
    message, line, marks = str(caught.value).splitlines()
    hint = re.search(
        r"(?:Did you mean|, (?:or )?write|a transpose as) (.+?)(?: in place of (.+?))?(\?.*|\.?)$", message
    )
    if hint is None:
        return []
    if hint[2]:
        return [" ".join(text.split()).replace(hint[2], hint[1])]
    before, after = line[4 : marks.index("^")], line[len(marks) :]
    return [text.replace(line[4:], before + new + after) for new in hint[1].split(" or ")]


@pytest.mark.parametrize(
    ("faulty", "meant"),
    [
        ("lmi a: [A'*P + P*A + Q*C, P; *, -I] < 0", "lmi a: [A'*P + P*A + He(Q*C), P; *, -I] < 0"),
        ("lmi a: Q - P*A < P", "lmi a: Q - He(P*A) < P"),
        ("lmi a: P > -(A + C)*P", "lmi a: P > He(-(A + C)*P)"),
        ("lmi a: P > (A)*(P)", "lmi a: P > He((A)*(P))"),
        ("lmi a: 2*(Q + B*K)/t > 0", "lmi a: 2*(Q + He(B*K))/t > 0"),
        ("lmi a: P + A > 0", "lmi a: P + He(A) > 0"),
        ("lmi a: [P, 0; 0, P + B*K] > diag(Q, Q)", "lmi a: [P, 0; 0, P + He(B*K)] > diag(Q, Q)"),
        ("let M = A*P\nlmi a: M < 0", "let M = A*P\nlmi a: He(M) < 0"),
        ("lmi a: Q + A*\n  P < 0", "lmi a: Q + He(A* P) < 0"),
        ("let M = A*B*C", "let M = C*A*B|let M = (A*B)'*C"),
        ("let M = A*(K*C)", "let M = K*C*A|let M = A*(K*C)'"),
        ("let M = A*(A + C)*K", "let M = K*A*(A + C)|let M = A*(A + C)*K'"),
        ("let M = B*(A + C)*t", "let M = (A + C)*B*t|let M = B'*(A + C)*t"),
        ("let M = (B)*(C)", "let M = C*B|let M = B'*C"),
        ("lmi a: 0.01 < P", "lmi a: 0.01*I < P"),
        ("lmi a: P - (t + 1) > 0", "lmi a: P - (t + 1)*I > 0"),
        ("lmi a: P > 1 + 1e-3", "lmi a: P > (1 + 1e-3)*I"),
        ("lmi a: [t, B'; *, P] > 0", "lmi a: [t*I, B'; *, P] > 0"),
        ("let M = A^-T", "let M = inv(A)'"),
        ("let M = Aᵀ*P", "let M = A'*P"),
        ("let M = t²", "let M = t^2"),
        ("let M = PA", "let M = P*A"),
        ("let M = blkdiag(A, P)", "let M = diag(A, P)"),
        ("minimize λ_max(P)", "minimize lambda_max(P)"),
        ("lmi a: (*)^T*P*A < P", "lmi a: (*)'*P*A < P"),
        ("let M = (A*B)^T", "let M = (A*B)'"),
        ("minimize (P) + Q", "minimize trace((P) + Q)"),
        ("var R: symetric(m + 1)", "var R: symmetric(m + 1)"),
        ("var s: scaler", "var s: scalar"),
        ("var R: (n, mm)", "var R: (n, m)"),
        ("lmi a: he(A*P) > 0", "lmi a: He(A*P) > 0"),
        ("lmi a: Q > p", "lmi a: Q > P"),
        ("ensur a: P > 0", "ensure a: P > 0"),
    ],
)
def test_a_hint_is_a_replacement(write, faulty, meant):
    assert repaired(write, faulty) == meant.split("|")
    for text in meant.split("|"):
        check_spec(write(HEAD + text))


def test_a_hint_keeps_the_quotes_of_an_include(write):
    assert repaired(write, 'include "lyapunov_discret"') == ['include "lyapunov_discrete"']


@pytest.mark.parametrize(
    "faulty", ["lmi a: (A + I)*P < 0", "lmi a: A*P + P*A < 0", "let M = K + t", "minimize K", "var R: symmetric(m, m)"]
)
def test_no_hint_where_no_replacement_is_safe(write, faulty):
    assert repaired(write, faulty) == []
