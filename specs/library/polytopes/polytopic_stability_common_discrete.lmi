# x+ = A x is stable while A moves, however fast, in the convex hull of N vertices: quadratic stability.
problem polytopic_stability_common_discrete
time discrete
dim n, N
data A[N]: (n, n)
var P: symmetric(n)
lmi positive: P > 0
lmi decrease: A[i]'*P*A[i] < P for i in 1..N
