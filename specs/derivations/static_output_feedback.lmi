# Static output feedback u = K y. The change of variables of state feedback gives an LMI that is only necessary. An
# equality constraint on Q makes a sufficient one, with K = N*inv(M).
problem static_output_feedback
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
var Q: symmetric(n)
var K, N: (m, p)
var L: (m, n)
var M: (p, p)

chain relaxed: He(A*Q + B*K*C*Q) < 0 require necessary
step state_feedback: He(A*Q + B*L) < 0 by substitution(L = K*C*Q)

assume commutes: C*Q == M*C
chain constrained: He(A*Q + B*K*C*Q) < 0 require sufficient
step linear: He(A*Q + B*N*C) < 0 by restriction(K = N*inv(M)) given commutes
