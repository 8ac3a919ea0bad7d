# x+ = A x is stable for each constant A in the convex hull of N vertices. Its Lyapunov function is the same
# combination of the P[i] (de Oliveira, Bernussou and Geromel). This says nothing of an A that moves.
problem polytopic_stability_dependent_discrete
time discrete
dim n, N
data A[N]: (n, n)
var P[N]: symmetric(n)
var G: (n, n)
lmi decrease: [P[i], *; G*A[i], He(G) - P[i]] > 0 for i in 1..N
