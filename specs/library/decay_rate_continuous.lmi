# The greatest rate such that the state of dx/dt = A x shrinks as exp(-rate*t). It is negative if A is unstable.
problem decay_rate_continuous
time continuous
dim n
data A: (n, n)
var P: symmetric(n)
search rate in (-inf, inf)
maximize rate
lmi positive: P > 0
lmi decrease: He(P*A) + 2*rate*P < 0
