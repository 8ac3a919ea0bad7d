# The H2 norm of x+ = A x + B w, z = C x + D w. Infeasible if A is not stable.
# norm*P bounds the controllability Gramian, so that the objective is the norm and not its square.
problem h2_norm_discrete
time discrete
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
data D: (p, m)
var P: symmetric(n)
var Z: symmetric(p)
var norm: scalar
minimize norm
lmi positive: P > 0
lmi gramian: [P - A*P*A', B; *, norm*I] > 0
lmi covariance: [Z - C*P*C', D; *, norm*I] > 0
lmi energy: trace(Z) < norm
