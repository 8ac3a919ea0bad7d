# One step of Kothare, Balakrishnan and Morari's controller. From the state x, the gain u = K x keeps the sum of
# x'*W*x + u'*R*u below `cost`, and |u[j]| <= most[j] and |F x| <= 1 row by row from the next step on, while the plant
# x+ = A x + B u moves in the convex hull of N vertices. W and R are positive definite. Solve again at each new state.
problem robust_predictive_control
time discrete
dim n, m, p, N
data A[N]: (n, n)
data B[N]: (n, m)
data W: symmetric(n)
data R: symmetric(m)
data F: (p, n)
data most: (m, 1)
data x: (n, 1)
var Q: symmetric(n)
var Y: (m, n)
var cost: scalar
minimize cost
let next[i] = A[i]*Q + B[i]*Y for i in 1..N
lmi weights: diag(W, R) > 0
lmi inside: [1, *; x, Q] >= 0
lmi decrease: [Q, *, *, *; next[i], Q, *, *; W*Q, 0, cost*W, *; R*Y, 0, 0, cost*R] > 0 for i in 1..N
lmi inputs: [most[j]^2, Y[j, :]; *, Q] > 0 for j in 1..m
lmi states: [1, F[k, :]*next[i]; *, Q] > 0 for i in 1..N, k in 1..p
output K = Y*inv(Q)
let loop[i] = (A[i] + B[i]*K)*Q for i in 1..N
ensure decrease: [Q - Q*(W + K'*R*K)*Q/cost, *; loop[i], Q] > 0 for i in 1..N
ensure inputs: K[j, :]*Q*K[j, :]' <= most[j]^2 for j in 1..m
ensure states: [1, F[k, :]*loop[i]; *, Q] > 0 for i in 1..N, k in 1..p
