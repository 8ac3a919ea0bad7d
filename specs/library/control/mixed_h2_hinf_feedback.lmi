# A gain u = K x for dx/dt = A x + B1 w + B u. The H-infinity norm from w to C1 x + D11 w + D12 u is below gamma, and
# `cost` bounds the squared H2 norm from w to C2 x + D22 u. A common Lyapunov function makes the bound conservative.
problem mixed_h2_hinf_feedback
time continuous
dim n, m, q, p1, p2
data A: (n, n)
data B1: (n, q)
data B: (n, m)
data C1: (p1, n)
data D11: (p1, q)
data D12: (p1, m)
data C2: (p2, n)
data D22: (p2, m)
data gamma: scalar
var Q: symmetric(n)
var Y: (m, n)
var Z: symmetric(p2)
minimize trace(Z)
lmi gain: [He(A*Q + B*Y), *, *; B1', -I, *; C1*Q + D12*Y, D11, -gamma^2*I] < 0
lmi energy: [Z, C2*Q + D22*Y; *, Q] > 0
output K = Y*inv(Q)
output cost = trace(Z)
ensure gain: [He((A + B*K)*Q), *, *; B1', -I, *; (C1 + D12*K)*Q, D11, -gamma^2*I] < 0
ensure bound: trace((C2 + D22*K)*Q*(C2 + D22*K)') <= cost
