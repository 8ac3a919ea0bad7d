# The ellipsoid x'*inv(Q)*x <= 1 of greatest volume that a gain u = K x keeps invariant for x+ = A x + B u, within
# |u[i]| <= most[i] and |F x| <= 1 row by row (Boyd, El Ghaoui, Feron and Balakrishnan).
problem largest_invariant_ellipsoid
time discrete
dim n, m, p
data A: (n, n)
data B: (n, m)
data F: (p, n)
data most: (m, 1)
var Q: symmetric(n)
var Y: (m, n)
maximize logdet(Q)
lmi invariant: [Q, *; A*Q + B*Y, Q] > 0
lmi inputs: [most[i]^2, Y[i, :]; *, Q] > 0 for i in 1..m
lmi states: F[k, :]*Q*F[k, :]' <= 1 for k in 1..p
output K = Y*inv(Q)
ensure invariant: (A + B*K)*Q*(A + B*K)' < Q
ensure inputs: K[i, :]*Q*K[i, :]' <= most[i]^2 for i in 1..m
