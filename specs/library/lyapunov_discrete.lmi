# Feasible exactly when x+ = A x is asymptotically stable. x'*P*x decreases at each step.
problem lyapunov_discrete
time discrete
dim n
data A: (n, n)
var P: symmetric(n)
lmi positive: P > 0
lmi decrease: A'*P*A - P < 0
