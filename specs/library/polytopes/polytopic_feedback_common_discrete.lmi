# A gain u = K x that stabilises x+ = A x + B u while (A, B) moves, however fast, in the convex hull of N vertices.
problem polytopic_feedback_common_discrete
time discrete
dim n, m, N
data A[N]: (n, n)
data B[N]: (n, m)
var Q: symmetric(n)
var L: (m, n)
lmi decrease: [Q, *; A[i]*Q + B[i]*L, Q] > 0 for i in 1..N
output K = L*inv(Q)
ensure decrease: [Q, *; (A[i] + B[i]*K)*Q, Q] > 0 for i in 1..N
