# The bounded real lemma in discrete time, from the dissipation inequality to an LMI for state feedback.
# The plant is x+ = A x + B1 w + B u, z = C x + D w + E u, and the gain is K = L*inv(Q).
problem bounded_real
dim n, m, mw, pz
data A: (n, n)
data B1: (n, mw)
data B: (n, m)
data C: (pz, n)
data D: (pz, mw)
data E: (pz, m)
var P, Q: symmetric(n)
var K, L: (m, n)
var gamma: scalar

assume storage: P > 0
assume level: gamma > 0
let Next = [A + B*K, B1]
let Out = [C + E*K, D]

chain design: Next'*P*Next + Out'*Out/gamma < diag(P, gamma*I(mw)) given storage, level require equivalent
step lifted: [diag(P, gamma*I(mw)), *, *; Next, inv(P), *; Out, 0, gamma*I] > 0 by schur(3, 4)
step turned: [inv(P),             *,       *,      *;
              0,                  gamma*I, *,      *;
              (A + B*K)*inv(P),   B1,      inv(P), *;
              (C + E*K)*inv(P),   D,       0,      gamma*I] > 0
    by congruence(diag(inv(P), I(mw), I(n), I(pz)))
step linear: [Q,         *,       *, *;
              0,         gamma*I, *, *;
              A*Q + B*L, B1,      Q, *;
              C*Q + E*L, D,       0, gamma*I] > 0
    by substitution(Q = inv(P), L = K*inv(P)) undo(P = inv(Q), K = L*inv(Q))
