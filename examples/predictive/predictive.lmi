# Robust predictive control after Kothare, Balakrishnan and Morari: at the state x, the gain u = K x with the least
# bound gamma on the sum of |C x|^2 + |D u|^2 over all future steps, while x+ = A x + B u with A anywhere between A1 and
# A2 at each step, and |u| stays below the limit.
problem predictive
dim n, m, p
data A1, A2: (n, n)
data B: (n, m)
data C: (p, n)
data D: (m, m)
data limit: scalar
data x: (n, 1)
var Q: symmetric(n)             # the state stays in the ellipsoid x'*inv(Q)*x < 1
var Y: (m, n)
var gamma: scalar
minimize gamma

let weighted = [C*Q; D*Y]
lmi inside: [1, *; x, Q] > 0
lmi cost1: [Q, *, *; A1*Q + B*Y, Q, *; weighted, 0, gamma*I] > 0
lmi cost2: [Q, *, *; A2*Q + B*Y, Q, *; weighted, 0, gamma*I] > 0
lmi effort: [limit^2*I, *; Y', Q] > 0
output K = Y*inv(Q)

# The same of the gain as it is rounded, which is the one that runs.
ensure cost1: [Q, *, *; (A1 + B*K)*Q, Q, *; [C; D*K]*Q, 0, gamma*I] > 0
ensure cost2: [Q, *, *; (A2 + B*K)*Q, Q, *; [C; D*K]*Q, 0, gamma*I] > 0
ensure effort: K*Q*K' < limit^2*I
