# dx/dt = A x is stable while A moves, however fast, in the convex hull of N vertices: quadratic stability.
problem polytopic_stability_common_continuous
time continuous
dim n, N
data A[N]: (n, n)
var P: symmetric(n)
lmi positive: P > 0
lmi decrease: He(P*A[i]) < 0 for i in 1..N
