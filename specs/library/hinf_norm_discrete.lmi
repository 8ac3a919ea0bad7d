# The H-infinity norm of x+ = A x + B w, z = C x + D w, by the bounded real lemma. Infeasible if A is not stable.
problem hinf_norm_discrete
time discrete
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
data D: (p, m)
var P: symmetric(n)
var gamma: scalar
minimize gamma
lmi gain: [P,   *,       *, *;
           0,   gamma*I, *, *;
           P*A, P*B,     P, *;
           C,   D,       0, gamma*I] > 0

chain dissipation: [A, B]'*P*[A, B] + [C, D]'*[C, D]/gamma < diag(P, gamma*I(m))
step linear: gain > 0 by schur(3, 4)
