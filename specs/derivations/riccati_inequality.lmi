# The linear quadratic regulator in discrete time: no gain does better than the one that completes the square, and its
# Riccati inequality is an LMI in P.
problem riccati_inequality
dim n, m
data A: (n, n)
data B: (n, m)
data Q: symmetric(n)
data R: symmetric(m)
var P: symmetric(n)
var K: (m, n)

assume storage: P > 0
assume effort: R > 0
let Gain = -inv(R + B'*P*B)*B'*P*A
let Least = A'*P*A - A'*P*B*inv(R + B'*P*B)*B'*P*A

claim best: (A + B*K)'*P*(A + B*K) + K'*R*K >= Least given storage, effort
claim attained: (A + B*Gain)'*P*(A + B*Gain) + Gain'*R*Gain == Least given storage, effort
claim woodbury: Least == A'*inv(inv(P) + B*inv(R)*B')*A given storage, effort

chain lower_bound: Q + Least >= P given storage, effort require equivalent
step linear: [Q + A'*P*A - P, *; B'*P*A, R + B'*P*B] >= 0 by schur(2)
