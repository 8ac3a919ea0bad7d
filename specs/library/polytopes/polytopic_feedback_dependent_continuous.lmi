# A gain u = K x that stabilises dx/dt = A x + B u for each constant (A, B) in the convex hull of N vertices, with a
# Lyapunov function that depends on the plant. This says nothing of a plant that moves. `step` is a time.
problem polytopic_feedback_dependent_continuous
time continuous
dim n, m, N
data A[N]: (n, n)
data B[N]: (n, m)
var Q[N]: symmetric(n)
var G: (n, n)
var L: (m, n)
search step in (0, inf)
lmi positive: Q[i] > 0 for i in 1..N
lmi decrease: [0, Q[i]; Q[i], 0] + He([A[i]*G + B[i]*L; -G]*[I(n), step*I(n)]) < 0 for i in 1..N
output K = L*inv(G)
ensure decrease: [0, Q[i]; Q[i], 0] + He([A[i] + B[i]*K; -I(n)]*[G, step*G]) < 0 for i in 1..N
