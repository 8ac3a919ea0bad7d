# The ellipsoid x'*inv(Q)*x <= 1 of least trace that x+ = A x + B w never leaves while |w| <= 1 at each step.
problem smallest_invariant_ellipsoid
time discrete
dim n, m
data A: (n, n)
data B: (n, m)
var Q: symmetric(n)
search share in (0, 1)
minimize trace(Q)
lmi positive: Q > 0
lmi invariant: A*Q*A'/share + B*B'/(1 - share) <= Q
