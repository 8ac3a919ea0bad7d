# Feasible when x+ = A x + B u, y = C x + D u is passive: x'*P*x/2 grows by no more than u'*y at each step.
# For a minimal realisation, only then.
problem passivity_discrete
time discrete
dim n, m
data A: (n, n)
data B: (n, m)
data C: (m, n)
data D: (m, m)
var P: symmetric(n)
lmi positive: P > 0
lmi passive: [A'*P*A - P, A'*P*B - C';
              *,          B'*P*B - He(D)] <= 0

claim supply_less_growth: passive == He([0; I(m)]*[C, D]) - [A, B]'*P*[A, B] + diag(P, zeros(m, m))
