# The H2 norm of dx/dt = A x + B w, z = C x + D w. Infeasible if A is not stable, or if D is not zero.
# norm*P bounds the controllability Gramian, so that the objective is the norm and not its square.
problem h2_norm_continuous
time continuous
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
data D: (p, m)
var P: symmetric(n)
var norm: scalar
minimize norm
lmi positive: P > 0
lmi gramian: [He(A*P), B; *, -norm*I] < 0
lmi energy: trace(C*P*C') < norm
lmi strictly_proper: D == 0
