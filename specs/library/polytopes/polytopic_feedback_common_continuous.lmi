# A gain u = K x that stabilises dx/dt = A x + B u while (A, B) moves, however fast, in the convex hull of N vertices.
problem polytopic_feedback_common_continuous
time continuous
dim n, m, N
data A[N]: (n, n)
data B[N]: (n, m)
var Q: symmetric(n)
var L: (m, n)
lmi positive: Q > 0
lmi decrease: He(A[i]*Q + B[i]*L) < 0 for i in 1..N
output K = L*inv(Q)
ensure decrease: He((A[i] + B[i]*K)*Q) < 0 for i in 1..N
