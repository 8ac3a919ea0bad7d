# The H-infinity norm of dx/dt = A x + B w, z = C x + D w, by the bounded real lemma. Infeasible if A is not stable.
problem hinf_norm_continuous
time continuous
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
data D: (p, m)
var P: symmetric(n)
var gamma: scalar
minimize gamma
lmi positive: P > 0
lmi gain: [He(P*A), *,        *;
           B'*P,    -gamma*I, *;
           C,       D,        -gamma*I] < 0

chain dissipation: He([I(n); 0]*P*[A, B]) + [C, D]'*[C, D]/gamma < diag(zeros(n, n), gamma*I(m))
step linear: gain > 0 by schur(3)
