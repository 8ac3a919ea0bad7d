"""A spec past a limit is refused, and a mutated one is handled or refused: never a traceback or a hang."""

import contextlib
import random
import re

import pytest

import lmigen
from lmigen import InputError
from lmigen.lmi.compiler import limits

HEAD = "dim n\ndata A, B: (n, n)\nvar P: symmetric(n)\n"
DOUBLING = "".join(f"let x{k + 1} = x{k} + x{k}\n" for k in range(20))
WIDE = "[" + ", ".join(["A"] * 100) + "]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * limits.MAX_CHARACTERS, "more than 200000 characters"),
        ("#" * 9 * limits.MAX_CHARACTERS, "more than 200000 characters"),
        ("dim m\n" * limits.MAX_STATEMENTS, "more than 5000 statements"),
        ("let x = " + "[" * 2000 + "A" + "]" * 2000, "nested more than"),
        ("let x = " + " + ".join(["A"] * 501), "too large"),
        ("let x0 = A\n" + DOUBLING, "too large"),
        ("let x = A^65", "at most 64"),
        ("lmi a: He((A^64)^4) > P", "more than 200 factors"),
        ("lmi a: He((A + B + A' + B' + P)^6) > 0", "more than 4000 terms"),
        (f"let x = {WIDE}\nlmi a: [x, x] == 0", "more than 100 blocks"),
        ("data C: (1000001, 1)", "above 1000000"),
    ],
    ids=lambda value: value[:20],
)
def test_past_a_limit(write, text, message):
    with pytest.raises(InputError, match=message):
        lmigen.check(write(HEAD + text))


def test_small_statements_add_up(write, monkeypatch):
    spec = write(HEAD + "".join(f"lmi a{k}: He((A + B)^3) > P\n" for k in range(30)))
    lmigen.check(spec)
    monkeypatch.setattr("lmigen.lmi.compiler.prove.expand.MAX_TOTAL_TERMS", 500)
    with pytest.raises(InputError, match="expansion past 500 terms"):
        lmigen.check(spec)
    monkeypatch.setattr(limits, "MAX_TOTAL_OPERATIONS", 100)
    with pytest.raises(InputError, match="more than 100 operations"):
        lmigen.check(spec)


def test_too_many_includes(write):
    for k in range(limits.MAX_FILES + 1):
        first = write(f'include "{k - 1}.lmi"' if k else HEAD, f"{k}.lmi")
    with pytest.raises(InputError, match="more than 100 files"):
        lmigen.check(first)


SOUND = """problem every_statement
dim n, m
data A: (n, n)
data B: (n, m)
data Z: (m, n)
var P: symmetric(n)
var K, L: (m, n)
search a in (0, 1]
let H = diag(P, -I(m))
minimize trace(P)/a^2
lmi gain: [P, *; A*P + B*L, P] > 0
output G = L*inv(P)
assume same: K == G
claim back: K*P == L given same
chain design: P - (A + B*K)*P*(A + B*K)' > 0
step one: [inv(P), *; A + B*K, P] > 0 by schur(1)
step two: [P, *; (A + B*K)*P, P] > 0 by congruence(diag(P, I))
step three: gain > 0 by substitution(L = K*P) undo(K = G)
chain robust: P > Z'*Z
step four: (1 - a)*H > 0 by slemma(Z, H, a)
step five: (1 - a)*diag(-I(m), P) > 0 by reorder(2, 1)
"""
ODD = ["", "0", "'", "1e400", "99999", "\0", "\ufeff", "≻", "²", "٣", '"', "#", "\\", "*", "((", "zeros(0, 0)", "I"]


def mutated(chance):
    tokens = re.findall(r"\w+|\S|\n| +", SOUND)
    at = chance.choice([index for index, token in enumerate(tokens) if token.strip(" ")])
    kind = chance.randrange(5)
    if kind == 0:
        tokens[at] = chance.choice(ODD + tokens[:40])
    elif kind == 1:
        tokens[at:at] = tokens[at : at + chance.randrange(12)]
    elif kind == 2:
        del tokens[at : at + chance.choice([1, 2, 5, 1000])]
    else:  # an operand for another, which mostly parses and so reaches the later stages
        at = chance.choice([index for index, token in enumerate(tokens) if len(token) == 1 and token.isalnum()])
        tokens[at] = chance.choice([*"ABZPKLHGIanm012", "(P - P)", "inv(A)", "(-P)", "zeros(n, n)", "I(0)"])
    return "".join(tokens)


def test_mutated_specs(write):
    assert lmigen.verify(write(SOUND)).status == "verified"
    chance, statuses = random.Random(0), []
    for _ in range(200):
        spec = write(mutated(chance), "mutant.lmi")
        with contextlib.suppress(InputError):
            statuses.append(lmigen.verify(spec).status)
            lmigen.show(spec)
    assert {"verified", "refuted"} <= set(statuses)
    assert len(statuses) < 100
