# Feasible when dx/dt = A x + B u, y = C x + D u is passive: x'*P*x/2 grows no faster than u'*y.
# For a minimal realisation, only then.
problem passivity_continuous
time continuous
dim n, m
data A: (n, n)
data B: (n, m)
data C: (m, n)
data D: (m, m)
var P: symmetric(n)
lmi positive: P > 0
lmi passive: [He(P*A), P*B - C';
              *,       -He(D)] <= 0

claim supply_less_growth: passive == He([0; I(m)]*[C, D]) - He([I(n); 0]*P*[A, B])
