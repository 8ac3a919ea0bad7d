"""Sums cancel in any order, and only where their ranges allow it."""

import pytest

import lmigen

HEAD = "dim n, N; data A[N], B[N], Y[N, N]: (n, n); data W: symmetric(N); data V: (N, N); data a[N]: scalar\n"
BOTH = "for i in 1..N, j in 1..N"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (f"sum(Y[i, j] {BOTH}) == sum(Y[j, i] {BOTH})", "proved"),
        (f"sum(W[i, j]*A[i]*B[j] {BOTH}) == sum(W[i, j]*A[j]*B[i] {BOTH})", "proved"),
        (f"sum(a[i] for i in 1..N)^2 == sum(a[i]*a[j] {BOTH})", "proved"),
        ("trace(sum(A[i] for i in 1..N)) == sum(trace(A[i]) for i in 1..N)", "proved"),
        ("kron(V, sum(A[i] for i in 1..N)) == sum(kron(V, A[i]) for i in 1..N)", "proved"),
        (f"sum(V[i, j]*A[i]*B[j] {BOTH}) == sum(V[i, j]*A[j]*B[i] {BOTH})", "refuted"),
        ("sum(Y[i, j] for i in 1..N, j in 1..i) == sum(Y[j, i] for i in 1..N, j in 1..i)", "refuted"),
        ("sum(Y[i, j] for i in 1..N, j in 2..N) == sum(Y[j, i] for i in 1..N, j in 2..N)", "refuted"),
        ("sum(a[i] for i in 1..N)^2 == sum(a[i]^2 for i in 1..N)", "refuted"),
        ("sum(A[i] for i in 1..N)^2 == sum(A[i]^2 for i in 1..N)", "refuted"),
        (f"sum(A[i] {BOTH}) == sum(A[i] for i in 1..N)", "refuted"),
        ("1/sum(a[i] for i in 1..N) == sum(1/a[i] for i in 1..N)", "refuted"),
    ],
)
def test_claims_about_sums(write, claim, verdict):
    assert lmigen.verify(write(f"{HEAD}claim c: {claim}")).claims["c"].verdict == verdict
