# dx/dt = A x is stable for each constant A in the convex hull of N vertices. Its Lyapunov function is the same
# combination of the P[i] (Peaucelle, Arzelier, Bachelier and Bernussou). This says nothing of an A that moves.
problem polytopic_stability_dependent_continuous
time continuous
dim n, N
data A[N]: (n, n)
var P[N]: symmetric(n)
var F, G: (n, n)
lmi positive: P[i] > 0 for i in 1..N
lmi decrease: [0, P[i]; P[i], 0] + He([F; G]*[A[i], -I]) < 0 for i in 1..N
