# Feasible exactly when dx/dt = A x is asymptotically stable. x'*P*x decreases along each trajectory.
problem lyapunov_continuous
time continuous
dim n
data A: (n, n)
var P: symmetric(n)
lmi positive: P > 0
lmi decrease: He(P*A) < 0
