# The least rate such that the state of x+ = A x shrinks as rate^t: the spectral radius of A.
problem decay_rate_discrete
time discrete
dim n
data A: (n, n)
var P: symmetric(n)
search rate in (0, inf)
minimize rate
lmi positive: P > 0
lmi decrease: A'*P*A < rate^2*P
