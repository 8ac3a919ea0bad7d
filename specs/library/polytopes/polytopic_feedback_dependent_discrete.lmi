# A gain u = K x that stabilises x+ = A x + B u for each constant (A, B) in the convex hull of N vertices, with a
# Lyapunov function that depends on the plant (de Oliveira, Bernussou and Geromel). This says nothing of one that moves.
problem polytopic_feedback_dependent_discrete
time discrete
dim n, m, N
data A[N]: (n, n)
data B[N]: (n, m)
var Q[N]: symmetric(n)
var G: (n, n)
var L: (m, n)
lmi decrease: [Q[i], A[i]*G + B[i]*L; *, He(G) - Q[i]] > 0 for i in 1..N
output K = L*inv(G)
ensure decrease: [Q[i], (A[i] + B[i]*K)*G; *, He(G) - Q[i]] > 0 for i in 1..N
